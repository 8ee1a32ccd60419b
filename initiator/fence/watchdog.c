/* Records the disks that the watchdog checks, and checks them. */
#include "fence/watchdog.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "cli/output.h"
#include "config/folders.h"
#include "config/reservation_keys.h"
#include "os/files.h"
#include "os/progress.h"

#define SUFFIX ".watch"
/* Seconds. watchdog(8) counts a check that takes too long as failed. */
#define TIMEOUT "4"

enum {
    FORMAT_VERSION = 1
};

static enum hf_status find_record(const struct disk *disk, char path[PATH_MAX],
                                  struct hf_error *error)
{
    return folder_file(FOLDER_RUNTIME, path, error, "%s.%" PRIu64 SUFFIX, disk->destination.id,
                       disk->destination.lun);
}

/* The settings by which a login gets to the target and is let in. None of them is a secret. */
static bool is_needed_to_log_in(const char *name)
{
    static const char *const names[] = {
        "user", "secret-file", "target-user", "target-secret-file", "portal", "bind"};
    for (size_t i = 0; name && i < ARRAY_SIZE(names); i++) {
        if (strcmp(name, names[i]) == 0)
            return true;
    }
    return false;
}

/* Should the running login die, the check has to log in as that did. */
static enum hf_status note_way_in(const struct disk *disk, json_t *record, struct hf_error *error)
{
    json_auto_t *login = NULL;
    json_auto_t *joined = NULL;
    const enum hf_status status = access_call(disk->access, "status", NULL, &login, error)
                                      ?: access_call(disk->access, "join", NULL, &joined, error);
    if (status != HF_OK)
        return status;
    const char *saved_name = text_at(login, "saved_name");
    const int failed =
        *saved_name
            ? json_object_set_new(record, "device",
                                  json_sprintf("%s/%" PRIu64, saved_name, disk->destination.lun))
            : json_object_set(record, "settings", json_object_get(joined, "settings"));
    return failed ? error_no_memory(error) : HF_OK;
}

enum hf_status watchdog_add(const struct disk *disk, struct hf_error *error)
{
    char path[PATH_MAX];
    json_auto_t *record =
        json_pack("{s:s, s:s, s:s}", "device", disk->given, "initiator_name",
                  disk->destination.initiator_name, "wwid", text_at(disk->keys, "wwid"));
    if (!record)
        return error_no_memory(error);
    enum hf_status status = folder_prepare(FOLDER_RUNTIME, error) ?: find_record(disk, path, error);
    if (status == HF_OK && !disk->destination.saved_name)
        status = note_way_in(disk, record, error);
    return status == HF_OK ? state_store(path, FORMAT_VERSION, record, error) : status;
}

enum hf_pr_state watchdog_last_state(const struct disk *disk)
{
    char path[PATH_MAX];
    json_auto_t *record = NULL;
    json_auto_t *registrations = NULL;
    if (find_record(disk, path, NULL) != HF_OK ||
        state_load(path, FORMAT_VERSION, &record, NULL) != HF_OK ||
        registrations_load(disk->destination.id, &registrations, NULL) != HF_OK)
        return HF_PR_UNREGISTERED;
    const struct hf_lun_info lun = {.number = disk->destination.lun,
                                    .wwid = text_at(record, "wwid")};
    return registrations_get(registrations, &lun).state;
}

static enum hf_status take_settings(const json_t *pairs, struct settings *flags,
                                    struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < json_array_size(pairs) && status == HF_OK; i++) {
        const char *name = json_string_value(json_array_get(json_array_get(pairs, i), 0));
        const char *value = json_string_value(json_array_get(json_array_get(pairs, i), 1));
        if (value && is_needed_to_log_in(name))
            status = settings_add(flags, name, value, error);
    }
    return status;
}

static enum hf_status add_recorded(struct disks *disks, const char *name, struct hf_error *error)
{
    char path[PATH_MAX];
    json_auto_t *record = NULL;
    AUTO_SETTINGS struct settings flags = {0};
    enum hf_status status = folder_file(FOLDER_RUNTIME, path, error, "%s", name);
    if (status == HF_OK)
        status = state_load(path, FORMAT_VERSION, &record, error);
    if (status == HF_OK)
        status = take_settings(json_object_get(record, "settings"), &flags, error);
    if (status == HF_OK)
        status = settings_add(&flags, "initiator-name", text_at(record, "initiator_name"), error);
    if (status == HF_OK)
        status = settings_add(&flags, "timeout", TIMEOUT, error);
    return status == HF_OK ? disks_add(disks, text_at(record, "device"), &flags, error) : status;
}

static enum watchdog_verdict ask_disk(struct disks *disks, struct disk *disk,
                                      char silent_login[LOGIN_ID_SIZE])
{
    if (strcmp(disk->destination.id, silent_login) == 0)
        return WATCHDOG_UNKNOWN;
    struct hf_error error;
    const enum hf_status status = disk_open(disks, disk, &error) ?: disk_read_keys(disk, &error);
    if (status != HF_OK) {
        notice("%s", error.message);
        if (status == HF_ERR_TIMEOUT || status == HF_ERR_UNREACHABLE)
            memcpy(silent_login, disk->destination.id, LOGIN_ID_SIZE);
        return WATCHDOG_UNKNOWN;
    }
    /* A node without a key has given it up on purpose. */
    if (disk_has_own_key(disk) || result_own_key(disk->keys) == 0)
        return WATCHDOG_FINE;
    notice("%s: this node has lost its key %s", disk->label,
           key_format(result_own_key(disk->keys)).text);
    return WATCHDOG_KEY_LOST;
}

/* An outage is no loss of the key: rebooting every node for it would only add to the harm. */
static enum watchdog_verdict check_disk(struct disks *disks, const char *record_name,
                                        char silent_login[LOGIN_ID_SIZE])
{
    struct hf_error error;
    if (add_recorded(disks, record_name, &error) != HF_OK) {
        notice("%s", error.message);
        return WATCHDOG_UNKNOWN;
    }
    struct disk *disk = disks->items[disks->count - 1];
    const enum watchdog_verdict verdict = ask_disk(disks, disk, silent_login);
    if (verdict != WATCHDOG_UNKNOWN)
        return verdict;
    const enum hf_pr_state state = watchdog_last_state(disk);
    if (state != HF_PR_FENCED && state != HF_PR_VANISHED)
        return WATCHDOG_UNKNOWN;
    notice("%s: this node had lost its key before the disk stopped answering", disk->label);
    return WATCHDOG_KEY_LOST;
}

static int is_record(const struct dirent *entry)
{
    const char *suffix = strrchr(entry->d_name, '.');
    return suffix && strcmp(suffix, SUFFIX) == 0;
}

/* Sorted, so that the records of one login are adjacent. Returns -1 after a message. */
static int list_records(struct dirent ***records)
{
    char folder[PATH_MAX];
    struct hf_error error;
    if (folder_file(FOLDER_RUNTIME, folder, &error, "%s", "") == HF_OK) {
        const int count = scandir(folder, records, is_record, alphasort);
        if (count >= 0 || errno == ENOENT)
            return MAX(count, 0);
        error_from_errno(&error, errno, "cannot read %s", folder);
    }
    notice("%s", error.message);
    return -1;
}

enum watchdog_verdict watchdog_check(void)
{
    struct dirent **records = NULL;
    const int count = list_records(&records);
    enum watchdog_verdict verdict = count < 0 ? WATCHDOG_UNKNOWN : WATCHDOG_FINE;
    char silent_login[LOGIN_ID_SIZE] = "";
    AUTO_DISKS struct disks disks = {0};
    for (int i = 0; i < count; i++) {
        if (verdict != WATCHDOG_KEY_LOST)
            verdict = check_disk(&disks, records[i]->d_name, silent_login) ?: verdict;
        free(records[i]);
    }
    free((void *)records);
    return verdict;
}
