/* Keeps a list of settings. */
#include "config/settings.h"

#include <string.h>

#include "config/secret.h"

static void remove_before(struct settings *settings, const char *name, size_t end)
{
    size_t kept = 0;
    for (size_t i = 0; i < settings->count; i++) {
        struct setting *item = &settings->items[i];
        if (i < end && strcmp(item->name, name) == 0) {
            free(item->name);
            secret_free(&item->value);
        } else {
            settings->items[kept++] = *item;
        }
    }
    settings->count = kept;
}

void settings_remove(struct settings *settings, const char *name)
{
    remove_before(settings, name, settings->count);
}

void settings_remove_at(struct settings *settings, size_t index)
{
    struct setting *item = &settings->items[index];
    free(item->name);
    secret_free(&item->value);
    memmove(item, item + 1, (--settings->count - index) * sizeof(*item));
}

enum hf_status settings_append(struct settings *settings, const char *name, const char *value,
                               struct hf_error *error)
{
    if (settings->count == MAX_SETTINGS)
        return error_set(error, HF_ERR_USAGE, "more than %d options were given", MAX_SETTINGS);
    struct setting *items = reallocarray(settings->items, settings->count + 1, sizeof(*items));
    if (!items)
        return error_no_memory(error);
    settings->items = items;

    struct setting item = {strdup(name), strdup(value)};
    if (!item.name || !item.value) {
        free(item.name);
        secret_free(&item.value);
        return error_no_memory(error);
    }
    items[settings->count++] = item;
    return HF_OK;
}

static bool has_pair(const struct settings *settings, const char *name, const char *value)
{
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *item = &settings->items[i];
        if (strcmp(item->name, name) == 0 && strcmp(item->value, value) == 0)
            return true;
    }
    return false;
}

/* The library takes several words for each, and the programs compare with one. */
static const char *as_yes_or_no(const char *value)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(value, words[i]) == 0)
            return words[i % 2];
    }
    return value;
}

enum hf_status settings_add(struct settings *settings, const char *name, const char *value,
                            struct hf_error *error)
{
    const struct setting_type *type = setting_type_find(name);
    const bool repeats = type && (type->flags & SETTING_REPEATS);
    if (type && !type->value)
        value = as_yes_or_no(value);
    /* A portal that is both saved and given is one path. For "set", the order matters. */
    if (repeats && strcmp(name, "set") != 0 && has_pair(settings, name, value))
        return HF_OK;
    const enum hf_status status = settings_append(settings, name, value, error);
    if (status == HF_OK && !repeats)
        remove_before(settings, settings->items[settings->count - 1].name, settings->count - 1);
    return status;
}

const char *settings_get(const struct settings *settings, const char *name)
{
    for (size_t i = settings->count; i-- > 0;) {
        if (strcmp(settings->items[i].name, name) == 0)
            return settings->items[i].value;
    }
    return NULL;
}

enum hf_status settings_merge(struct settings *settings, const struct settings *from,
                              struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < from->count && status == HF_OK; i++)
        status = settings_add(settings, from->items[i].name, from->items[i].value, error);
    return status;
}

void settings_clear(struct settings *settings)
{
    for (size_t i = 0; i < settings->count; i++) {
        free(settings->items[i].name);
        secret_free(&settings->items[i].value);
    }
    free(settings->items);
    *settings = (struct settings){0};
}
