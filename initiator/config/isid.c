/*
 * A path keeps the ISID that is stored under its name, in whatever order the paths are given. A
 * configured path with a new name is taken to be an old one that moved or is spelled another way,
 * and inherits the first ISID that no configured path has a claim to. So a login with one path has
 * the same ISID whatever its portal is called.
 */
#include "config/isid.h"

#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "config/folders.h"
#include "os/files.h"

enum {
    FORMAT_VERSION = 1,
    MAX_STORED_PATHS = 128,
    ISID_BYTES = 6,
    ISID_DIGITS = 2 * ISID_BYTES,
    ISID_TYPE_RANDOM = 0x80, /* RFC 7143 11.12.5 */
    ISID_QUALIFIER = 4,
};

struct stored_path {
    char *name;
    uint8_t isid[ISID_BYTES];
    bool in_use;
    unsigned path_index; /* of the path that uses it */
};

struct isid_store {
    const struct destination *destination;
    char *file;
    struct stored_path paths[MAX_STORED_PATHS];
    size_t count;
};

static bool parse_path(const json_t *entry, struct stored_path *path, const char **name)
{
    const char *digits = json_string_value(json_object_get(entry, "isid"));
    *name = json_string_value(json_object_get(entry, "path"));
    if (!*name || !digits || strlen(digits) != ISID_DIGITS ||
        strspn(digits, "0123456789abcdef") != ISID_DIGITS)
        return false;
    uint8_t number[sizeof(uint64_t)];
    put_be64(number, strtoull(digits, NULL, 16));
    memcpy(path->isid, number + sizeof(number) - ISID_BYTES, ISID_BYTES);
    return true;
}

static enum hf_status load(struct isid_store *store, struct hf_error *error)
{
    json_auto_t *state = NULL;
    const enum hf_status status = state_load(store->file, FORMAT_VERSION, &state, error);
    if (status != HF_OK)
        return status == HF_ERR_NOT_FOUND ? HF_OK : status;

    json_t *paths = json_object_get(state, "paths");
    bool valid = json_is_array(paths) && json_array_size(paths) <= MAX_STORED_PATHS;
    for (; valid && store->count < json_array_size(paths); store->count++) {
        struct stored_path *path = &store->paths[store->count];
        const char *name = NULL;
        valid = parse_path(json_array_get(paths, store->count), path, &name);
        path->name = valid ? strdup(name) : NULL;
        if (valid && !path->name)
            return error_no_memory(error);
    }
    return valid ? HF_OK
                 : error_set(error, HF_ERR_SYSTEM, "cannot read %s: its list of paths is damaged",
                             store->file);
}

static enum hf_status save(const struct isid_store *store, struct hf_error *error)
{
    json_auto_t *state =
        json_pack("{s:s, s:s, s:[]}", "initiator_name", store->destination->initiator_name,
                  "target", store->destination->target_name, "paths");
    for (size_t i = 0; i < store->count; i++) {
        const struct stored_path *path = &store->paths[i];
        json_t *entry = json_pack("{s:s, s:o}", "path", path->name, "isid", isid_json(path->isid));
        if (json_array_append_new(json_object_get(state, "paths"), entry) < 0)
            return error_no_memory(error);
    }
    const enum hf_status status = folder_prepare(FOLDER_STATE, error);
    return status == HF_OK ? state_store(store->file, FORMAT_VERSION, state, error) : status;
}

json_t *isid_json(const uint8_t isid[6])
{
    return json_sprintf("%04x%08x", get_be16(isid), get_be32(isid + 2));
}

enum hf_status isid_store_open(const struct destination *destination, struct isid_store **store,
                               struct hf_error *error)
{
    char file[PATH_MAX];
    enum hf_status status = folder_file(FOLDER_STATE, file, error, "%s.isid", destination->id);
    if (status != HF_OK)
        return status;
    struct isid_store *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->destination = destination;
    made->file = strdup(file);
    status = made->file ? load(made, error) : error_no_memory(error);
    if (status == HF_OK)
        *store = made;
    else
        isid_store_free(made);
    return status;
}

void isid_store_free(struct isid_store *store)
{
    if (!store)
        return;
    for (size_t i = 0; i < store->count; i++)
        free(store->paths[i].name);
    free(store->file);
    free(store);
}

/* Moves `*text` past `words`, if it begins with them and a word ends there. */
static bool skip_words(const char **text, const char *words)
{
    const size_t length = strlen(words);
    if (strncmp(*text, words, length) != 0 || ((*text)[length] && (*text)[length] != ' '))
        return false;
    *text += length + ((*text)[length] == ' ');
    return true;
}

static bool skip_source(const struct settings *settings, const char **text)
{
    if (!skip_words(text, "from"))
        return !settings_get(settings, "bind");
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *item = &settings->items[i];
        if (strcmp(item->name, "bind") == 0 && skip_words(text, item->value))
            return true;
    }
    return false;
}

/* A path's name is "PLACE[ from SOURCE][ session N]". */
static bool is_path_to(const struct settings *settings, const char *name, const char *place)
{
    if (!skip_words(&name, place) || !skip_source(settings, &name))
        return false;
    if (!skip_words(&name, "session"))
        return *name == '\0';
    return strtoul(name, NULL, 10) <= strtoul(settings_get(settings, "sessions") ?: "1", NULL, 10);
}

/* The library names a path by its portal, or by its URL if the target's name is another. */
static const char *place_of(const struct destination *destination, const struct hf_options *parsed)
{
    const char *target = hf_options_get(parsed, "target");
    const bool is_other = target && strcasecmp(target, destination->target_name) != 0;
    return hf_options_get(parsed, is_other ? "url" : "portal");
}

static enum hf_status find_configured(const struct destination *destination, const char *name,
                                      bool *configured, struct hf_error *error)
{
    const struct settings *settings = &destination->settings;
    *configured = is_path_to(settings, name, destination->portal);
    for (size_t i = 0; i < settings->count && !*configured; i++) {
        if (strcmp(settings->items[i].name, "portal") != 0)
            continue;
        struct hf_options *parser = hf_options_new();
        if (!parser)
            return error_no_memory(error);
        if (hf_options_set(parser, "url", settings->items[i].value, NULL) == HF_OK)
            *configured = is_path_to(settings, name, place_of(destination, parser));
        hf_options_free(parser);
    }
    return HF_OK;
}

static struct stored_path *find_own(struct isid_store *store, unsigned index, const char *name)
{
    for (size_t i = 0; i < store->count; i++) {
        struct stored_path *path = &store->paths[i];
        if (strcmp(path->name, name) == 0 && (!path->in_use || path->path_index == index))
            return path;
    }
    return NULL;
}

/* Leaves `*found` alone when every stored ISID is spoken for. */
static enum hf_status find_spare(struct isid_store *store, struct stored_path **found,
                                 struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < store->count && status == HF_OK && !*found; i++) {
        bool claimed = store->paths[i].in_use;
        if (!claimed)
            status = find_configured(store->destination, store->paths[i].name, &claimed, error);
        if (!claimed)
            *found = &store->paths[i];
    }
    return status;
}

/* Changes nothing unless the change reached the disk. */
static enum hf_status store_name(struct isid_store *store, struct stored_path *path,
                                 const char *name, struct hf_error *error)
{
    const size_t old_count = store->count;
    char *old_name = path->name;
    path->name = strdup(name);
    store->count = MAX(old_count, (size_t)(path - store->paths) + 1);
    const enum hf_status status = path->name ? save(store, error) : error_no_memory(error);
    if (status == HF_OK) {
        free(old_name);
    } else {
        free(path->name);
        path->name = old_name;
        store->count = old_count;
    }
    return status;
}

static bool is_taken(const struct isid_store *store, const uint8_t isid[ISID_BYTES])
{
    for (size_t i = 0; i < store->count; i++) {
        if (memcmp(store->paths[i].isid, isid, ISID_BYTES) == 0)
            return true;
    }
    return false;
}

/*
 * A login's ISIDs differ only in the qualifier. LIO compares the bytes before it, and under a
 * reservation lets no session write that differs there from the holder's.
 */
static enum hf_status make_isid(const struct isid_store *store, uint8_t isid[ISID_BYTES],
                                struct hf_error *error)
{
    if (store->count == 0) {
        isid[0] = ISID_TYPE_RANDOM;
        return RAND_bytes(isid + 1, ISID_BYTES - 1) == 1
                   ? HF_OK
                   : error_set(error, HF_ERR_SYSTEM, "no random numbers for an ISID");
    }
    memcpy(isid, store->paths[0].isid, ISID_BYTES);
    while (is_taken(store, isid))
        put_be16(isid + ISID_QUALIFIER, (uint16_t)(get_be16(isid + ISID_QUALIFIER) + 1));
    return HF_OK;
}

static enum hf_status assign(struct isid_store *store, unsigned index, const char *name,
                             struct stored_path **path, struct hf_error *error)
{
    const bool full = store->count == MAX_STORED_PATHS;
    bool inherits = index == 0 || full;
    enum hf_status status =
        inherits ? HF_OK : find_configured(store->destination, name, &inherits, error);
    if (status == HF_OK && inherits)
        status = find_spare(store, path, error);
    if (status != HF_OK)
        return status;

    if (!*path) {
        if (full)
            return error_set(error, HF_ERR_USAGE, "a target may have at most %d paths",
                             MAX_STORED_PATHS);
        *path = &store->paths[store->count];
        status = make_isid(store, (*path)->isid, error);
    }
    return status == HF_OK ? store_name(store, *path, name, error) : status;
}

enum hf_status isid_store_get(void *store, unsigned path_index, const char *path_name,
                              uint8_t isid[6], struct hf_error *error)
{
    struct stored_path *path = find_own(store, path_index, path_name);
    if (!path) {
        const enum hf_status status = assign(store, path_index, path_name, &path, error);
        if (status != HF_OK)
            return status;
    }
    path->in_use = true;
    path->path_index = path_index;
    memcpy(isid, path->isid, ISID_BYTES);
    return HF_OK;
}
