/* The files ID.notes and NAME.wwids in the state folder. */
#include "config/known_disks.h"

#include <string.h>

#include "config/folders.h"
#include "os/files.h"

enum {
    FORMAT_VERSION = 1
};

static bool is_well_formed(json_t *luns)
{
    const char *number;
    json_t *text;
    json_object_foreach(luns, number, text) {
        if (!json_is_string(text) || !*number || number[strspn(number, "0123456789")])
            return false;
    }
    return json_is_object(luns);
}

/* What is stored for another `target` than the one given does not count. */
static enum hf_status load(const char *stem, const char *kind, const char *target, json_t **luns,
                           struct hf_error *error)
{
    char path[PATH_MAX];
    json_auto_t *state = NULL;
    enum hf_status status = folder_file(FOLDER_STATE, path, error, "%s.%s", stem, kind);
    if (status == HF_OK)
        status = state_load(path, FORMAT_VERSION, &state, error);
    if (status != HF_OK && status != HF_ERR_NOT_FOUND)
        return status;
    const char *stored = json_string_value(json_object_get(state, "target"));
    if (state && (!is_well_formed(json_object_get(state, "luns")) || (target && !stored)))
        return error_set(error, HF_ERR_SYSTEM, "cannot read %s: its list of LUNs is damaged", path);
    const bool counts = state && (!target || strcasecmp(stored, target) == 0);
    *luns = counts ? json_incref(json_object_get(state, "luns")) : json_object();
    return *luns ? HF_OK : error_no_memory(error);
}

static enum hf_status store(const char *stem, const char *kind, const char *target, json_t *luns,
                            struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = folder_prepare(FOLDER_STATE, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_STATE, path, error, "%s.%s", stem, kind);
    if (status != HF_OK)
        return status;
    json_auto_t *state = target ? json_pack("{s:s, s:O}", "target", target, "luns", luns)
                                : json_pack("{s:O}", "luns", luns);
    return state ? state_store(path, FORMAT_VERSION, state, error) : error_no_memory(error);
}

enum hf_status known_disks_give(json_t *luns, known_disk_fn *give, struct hf_target *target,
                                struct hf_error *error)
{
    const char *number;
    json_t *text;
    json_object_foreach(luns, number, text) {
        if (give(target, strtoull(number, NULL, 10), json_string_value(text)) == HF_ERR_SYSTEM)
            return error_no_memory(error);
    }
    return HF_OK;
}

enum hf_status disk_notes_load(const char *login_id, json_t **notes, struct hf_error *error)
{
    return load(login_id, "notes", NULL, notes, error);
}

enum hf_status disk_notes_store(const char *login_id, json_t *notes, struct hf_error *error)
{
    return store(login_id, "notes", NULL, notes, error);
}

enum hf_status saved_wwids_load(const struct destination *destination, json_t **wwids,
                                struct hf_error *error)
{
    return load(destination->saved_name, "wwids", destination->target_name, wwids, error);
}

enum hf_status saved_wwids_add(const struct destination *destination, json_t *seen,
                               struct hf_error *error)
{
    json_auto_t *wwids = NULL;
    const enum hf_status status = saved_wwids_load(destination, &wwids, error);
    if (status != HF_OK)
        return status;
    const size_t before = json_object_size(wwids);
    const char *number;
    json_t *wwid;
    json_object_foreach(seen, number, wwid) {
        if (!json_object_get(wwids, number) && json_object_set(wwids, number, wwid) < 0)
            return error_no_memory(error);
    }
    return json_object_size(wwids) == before
               ? HF_OK
               : store(destination->saved_name, "wwids", destination->target_name, wwids, error);
}

enum hf_status saved_wwids_forget(const char *saved_name, struct hf_error *error)
{
    char path[PATH_MAX];
    const enum hf_status status = folder_file(FOLDER_STATE, path, error, "%s.wwids", saved_name);
    return status == HF_OK ? file_remove(path, error) : status;
}

enum hf_status saved_wwids_refuse(const struct destination *destination, const char *lun,
                                  const char *wwid, struct hf_error *error)
{
    const char *name = destination->saved_name;
    return error_set(error, HF_ERR_WRONG_DISK,
                     "%s/%s has been the disk %s, and another answers there now; to use that one, "
                     "log out and run 'holdfast save %s %s --new-disks'",
                     name, lun, wwid, name, name);
}
