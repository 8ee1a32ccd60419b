/* Keeps the time at which a monitor first met the outage, in RUNTIME/ID.LUN.outage. */
#include "fence/outage.h"

#include <inttypes.h>
#include <string.h>

#include "cli/output.h"
#include "config/folders.h"
#include "fence/watchdog.h"
#include "os/files.h"
#include "os/progress.h"

/* Long enough for a target to restart or fail over. */
#define PATIENCE (120 * SECOND)

enum {
    FORMAT_VERSION = 1
};

static bool was_in_order(const struct disks *disks)
{
    for (size_t i = 0; i < disks->count; i++) {
        if (watchdog_last_state(disks->items[i]) != HF_PR_REGISTERED)
            return false;
    }
    return true;
}

/* NEVER when the beginning cannot be stored, since the outage could then be excused for ever. */
static uint64_t duration(const char *path)
{
    const uint64_t now = clock_now();
    json_auto_t *record = NULL;
    if (state_load(path, FORMAT_VERSION, &record, NULL) == HF_OK)
        return now - MIN(now, number_at(record, "since_us"));
    record = json_pack("{s:I}", "since_us", (json_int_t)now);
    return record && state_store(path, FORMAT_VERSION, record, NULL) == HF_OK ? 0 : NEVER;
}

/* The disks are sorted only once they have answered, so the file goes by the lowest name. */
static enum hf_status find_file(const struct disks *disks, char path[PATH_MAX])
{
    *path = '\0';
    for (size_t i = 0; i < disks->count; i++) {
        const struct destination *destination = &disks->items[i]->destination;
        char own[PATH_MAX];
        const enum hf_status status = folder_file(
            FOLDER_RUNTIME, own, NULL, "%s.%" PRIu64 ".outage", destination->id, destination->lun);
        if (status != HF_OK)
            return status;
        if (!*path || strcmp(own, path) < 0)
            memcpy(path, own, sizeof(own));
    }
    return HF_OK;
}

enum hf_status outage_excuse(const struct disks *disks, enum hf_status outcome,
                             struct hf_error *error)
{
    char path[PATH_MAX];
    if (find_file(disks, path) != HF_OK)
        return outcome;
    if (outcome != HF_ERR_UNREACHABLE && outcome != HF_ERR_TIMEOUT && outcome != HF_ERR_BUSY) {
        unlink(path);
        return outcome;
    }
    if (!was_in_order(disks))
        return outcome;
    const uint64_t lasted = duration(path);
    if (lasted == NEVER)
        return outcome;
    if (lasted >= PATIENCE)
        return error_set(error, outcome, "the disks have not answered for %s: %s",
                         format_duration(lasted).text, error->message);
    notice("%s; the monitor fails once this has lasted for %s", error->message,
           format_duration(PATIENCE).text);
    return HF_OK;
}
