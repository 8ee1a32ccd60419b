/* Parses reservation keys, and stores this node's registration on each device. */
#include "config/reservation_keys.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "config/folders.h"
#include "os/files.h"

enum {
    FORMAT_VERSION = 1,
    KEY_DIGITS = 16,
    NUMBER_NAME_SIZE = 32,
};

static const char *const state_names[] = {
    [HF_PR_UNREGISTERED] = "unregistered",
    [HF_PR_REGISTERED] = "registered",
    [HF_PR_FENCED] = "fenced",
    [HF_PR_VANISHED] = "vanished",
};

enum hf_status key_parse(const char *text, uint64_t *key, struct hf_error *error)
{
    const char *digits = strncasecmp(text, "0x", 2) == 0 ? text + 2 : text;
    if (!*digits || digits[strspn(digits, "0123456789abcdefABCDEF")])
        return error_set(error, HF_ERR_USAGE,
                         "'%s' is no key: a key is a hexadecimal number, such as 0x6c9d0001", text);
    if (strlen(digits + strspn(digits, "0")) > KEY_DIGITS)
        return error_set(error, HF_ERR_USAGE, "the key %s is longer than 64 bits", text);
    *key = strtoull(digits, NULL, 16);
    return HF_OK;
}

struct key_text key_format(uint64_t key)
{
    struct key_text result;
    snprintf(result.text, sizeof(result.text), "0x%" PRIx64, key);
    return result;
}

bool key_from_json(const json_t *value, uint64_t *key)
{
    return json_is_string(value) && key_parse(json_string_value(value), key, NULL) == HF_OK;
}

json_t *key_to_json(uint64_t key)
{
    return json_string(key_format(key).text);
}

const char *registration_state_name(enum hf_pr_state state)
{
    return state_names[state];
}

const char *finding_name(uint32_t finding)
{
    static const char *const names[] = {"reservation-gone", "locked-out", "path-set-aside",
                                        "paths-differ",     "has-abort",  "lacks-abort",
                                        "abort-pending"};
    for (size_t bit = 0; bit < ARRAY_SIZE(names); bit++) {
        if (finding == 1U << bit)
            return names[bit];
    }
    return NULL;
}

static bool parse_state(const char *name, enum hf_pr_state *state)
{
    for (size_t i = 0; i < ARRAY_SIZE(state_names); i++) {
        if (strcmp(name, state_names[i]) == 0) {
            *state = (enum hf_pr_state)i;
            return true;
        }
    }
    return false;
}

static bool parse_number(const json_t *value, uint32_t *number)
{
    *number = (uint32_t)json_integer_value(value);
    return json_is_integer(value);
}

json_t *history_to_json(const struct hf_pr_history *history)
{
    json_t *keys = json_array();
    for (uint32_t i = 0; keys && i < history->count; i++) {
        const struct hf_pr_key_history *entry = &history->keys[i];
        json_t *item =
            json_pack("{s:o, s:I, s:I, s:b, s:b, s:i}", "key", key_to_json(entry->key), "listed",
                      (json_int_t)entry->listed, "awaited", (json_int_t)entry->awaited, "seen",
                      entry->seen, "unanswered", entry->unanswered, "uncounted", entry->uncounted);
        if (json_array_append_new(keys, item) < 0)
            json_decrefp(&keys);
    }
    return json_pack("{s:I, s:b, s:b, s:o}", "generation", (json_int_t)history->generation,
                     "reserved", history->reserved, "restarted", history->restarted, "keys", keys);
}

void history_from_json(const json_t *value, struct hf_pr_history *history)
{
    *history = (struct hf_pr_history){
        .size = sizeof(*history),
        .reserved = json_is_true(json_object_get(value, "reserved")),
        .restarted = json_is_true(json_object_get(value, "restarted")),
    };
    parse_number(json_object_get(value, "generation"), &history->generation);
    const json_t *keys = json_object_get(value, "keys");
    for (size_t i = 0; i < json_array_size(keys) && history->count < HF_PR_HISTORY_KEYS; i++) {
        const json_t *item = json_array_get(keys, i);
        struct hf_pr_key_history entry = {
            .seen = json_is_true(json_object_get(item, "seen")),
            .unanswered = json_is_true(json_object_get(item, "unanswered")),
            .uncounted = (uint8_t)json_integer_value(json_object_get(item, "uncounted")),
        };
        if (key_from_json(json_object_get(item, "key"), &entry.key) &&
            parse_number(json_object_get(item, "listed"), &entry.listed) &&
            parse_number(json_object_get(item, "awaited"), &entry.awaited))
            history->keys[history->count++] = entry;
    }
}

/* Not json_unpack(), which allocates: a lack of memory must not pass for damage, or for no key. */
static bool parse_registration(const json_t *stored, struct hf_pr_standing *registration)
{
    const char *state = json_string_value(json_object_get(stored, "state"));
    const json_t *notes = json_object_get(stored, "notes");
    for (size_t i = 0; i < ARRAY_SIZE(registration->notes); i++) {
        if (!parse_number(json_array_get(notes, i), &registration->notes[i]))
            return false;
    }
    return state && parse_state(state, &registration->state) &&
           parse_number(json_object_get(stored, "flags"), &registration->flags) &&
           key_from_json(json_object_get(stored, "key"), &registration->key) &&
           registration->key != 0;
}

static bool is_sound(json_t *registrations)
{
    const char *device = NULL;
    json_t *stored = NULL;
    json_object_foreach(registrations, device, stored) {
        if (!parse_registration(stored, &(struct hf_pr_standing){0}))
            return false;
    }
    return json_is_object(registrations);
}

static enum hf_status file_of(const char *login_id, char path[PATH_MAX], struct hf_error *error)
{
    return folder_file(FOLDER_STATE, path, error, "%s.keys", login_id);
}

enum hf_status registrations_load(const char *login_id, json_t **registrations,
                                  struct hf_error *error)
{
    char path[PATH_MAX];
    json_auto_t *state = NULL;
    enum hf_status status = file_of(login_id, path, error);
    if (status == HF_OK)
        status = state_load(path, FORMAT_VERSION, &state, error);
    if (status == HF_ERR_NOT_FOUND) {
        *registrations = json_object();
        return *registrations ? HF_OK : error_no_memory(error);
    }
    if (status != HF_OK)
        return status;
    /* Passing over a damaged entry could let a fenced node write. */
    if (!is_sound(json_object_get(state, "devices")))
        return error_set(error, HF_ERR_SYSTEM,
                         "%s is damaged; it holds this node's reservation keys, so remove it and "
                         "register again",
                         path);
    *registrations = json_incref(json_object_get(state, "devices"));
    return HF_OK;
}

enum hf_status registrations_store(const char *login_id, json_t *registrations,
                                   struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = folder_prepare(FOLDER_STATE, error);
    if (status == HF_OK)
        status = file_of(login_id, path, error);
    if (status != HF_OK)
        return status;
    if (json_object_size(registrations) == 0)
        return file_remove(path, error);
    json_auto_t *state = json_pack("{s:O}", "devices", registrations);
    return state ? state_store(path, FORMAT_VERSION, state, error) : error_no_memory(error);
}

static const char *name_of(const struct hf_lun_info *lun, char by_number[NUMBER_NAME_SIZE])
{
    snprintf(by_number, NUMBER_NAME_SIZE, "lun %" PRIu64, lun->number);
    return *lun->wwid ? lun->wwid : by_number;
}

struct hf_pr_standing registrations_get(const json_t *registrations, const struct hf_lun_info *lun)
{
    char by_number[NUMBER_NAME_SIZE];
    struct hf_pr_standing registration = {0};
    json_t *stored = json_object_get(registrations, name_of(lun, by_number));
    if (stored)
        parse_registration(stored, &registration);
    return registration;
}

void registrations_get_history(const json_t *registrations, const struct hf_lun_info *lun,
                               struct hf_pr_history *history)
{
    char by_number[NUMBER_NAME_SIZE];
    const json_t *stored = json_object_get(registrations, name_of(lun, by_number));
    history_from_json(json_object_get(stored, "history"), history);
}

enum hf_status registrations_set(json_t *registrations, const struct hf_lun_info *lun,
                                 const struct hf_pr_standing *registration,
                                 const struct hf_pr_history *history, struct hf_error *error)
{
    char by_number[NUMBER_NAME_SIZE];
    const char *name = name_of(lun, by_number);
    const uint32_t *notes = registration->notes;
    json_t *stored = json_pack(
        "{s:s, s:o, s:I, s:[IIII], s:o}", "state", registration_state_name(registration->state),
        "key", key_to_json(registration->key), "flags", (json_int_t)registration->flags, "notes",
        (json_int_t)notes[0], (json_int_t)notes[1], (json_int_t)notes[2], (json_int_t)notes[3],
        "history", history_to_json(history));
    return json_object_set_new(registrations, name, stored) == 0 ? HF_OK : error_no_memory(error);
}

void registrations_remove(json_t *registrations, const struct hf_lun_info *lun)
{
    char by_number[NUMBER_NAME_SIZE];
    json_object_del(registrations, name_of(lun, by_number));
}
