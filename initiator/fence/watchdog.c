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

enum hf_status watchdog_add(const struct disk *disk, struct hf_error *error)
{
    const struct destination *destination = &disk->destination;
    char path[PATH_MAX];
    enum hf_status status = folder_prepare(FOLDER_RUNTIME, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_RUNTIME, path, error, "%s.%" PRIu64 SUFFIX, destination->id,
                             destination->lun);
    if (status != HF_OK)
        return status;
    json_auto_t *record = json_pack("{s:s, s:s}", "device", disk->given, "initiator_name",
                                    destination->initiator_name);
    return record ? state_store(path, FORMAT_VERSION, record, error) : error_no_memory(error);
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
        status = settings_add(&flags, "initiator-name", text_at(record, "initiator_name"), error);
    if (status == HF_OK)
        status = settings_add(&flags, "timeout", TIMEOUT, error);
    return status == HF_OK ? disks_add(disks, text_at(record, "device"), &flags, error) : status;
}

static bool is_of_login(const char *record_name, const char *login_id)
{
    return *login_id && strncmp(record_name, login_id, strlen(login_id)) == 0;
}

/* An outage is no loss of the key: rebooting every node for it would only add to the harm. */
static enum watchdog_verdict check_disk(struct disks *disks, const char *record_name,
                                        char silent_login[LOGIN_ID_SIZE])
{
    struct hf_error error;
    if (is_of_login(record_name, silent_login))
        return WATCHDOG_UNKNOWN;
    enum hf_status status = add_recorded(disks, record_name, &error);
    struct disk *disk = status == HF_OK ? disks->items[disks->count - 1] : NULL;
    if (disk)
        status = disk_open(disks, disk, &error) ?: disk_read_keys(disk, &error);
    if (!disk || status != HF_OK) {
        notice("%s", error.message);
        if (disk && (status == HF_ERR_TIMEOUT || status == HF_ERR_UNREACHABLE))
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
