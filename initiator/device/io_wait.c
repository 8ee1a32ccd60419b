/* Waits for a helper process while I/O moves, and names a device's user. */
#include "device/io_wait.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "device/mounts.h"
#include "device/stack.h"
#include "device/udev.h"
#include "os/files.h"
#include "os/progress.h"

enum {
    SLICE_MS = 50
};

static uint64_t completions(const struct device_work *work)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < work->count; i++)
        sum += device_completions(work->devices[i].device);
    return sum;
}

enum hf_status device_work_run(const struct device_work *work, helper_fn *run, uint64_t *value,
                               struct hf_error *error)
{
    struct helper helper;
    enum hf_status status = helper_start(&helper, run, work, -1, error);
    if (status != HF_OK)
        return status;

    const char *device = work->devices[0].device;
    struct wait wait = wait_begin(NEVER);
    uint64_t seen = completions(work);
    uint64_t moved = clock_now();
    uint64_t looked = moved;
    while (!helper_is_done(&helper, work->context ? 0 : SLICE_MS)) {
        if (work->context)
            hf_context_dispatch(work->context, SLICE_MS);
        else
            wait_continues(&wait, "%s to be written out", device);
        if (clock_now() - looked < SLICE_MS * MILLISECOND)
            continue;
        looked = clock_now();
        uint64_t count = completions(work);
        moved = count != seen ? looked : moved;
        seen = count;
        if (looked - moved > work->patience) {
            helper_abandon(&helper);
            return error_set(error, HF_ERR_TIMEOUT,
                             "%s could not be written out, as the target does not answer", device);
        }
    }
    return helper_finish(&helper, value, error);
}

void warn_unflushed(const char *what, uint64_t flush_code)
{
    if (flush_code != 0)
        notice("warning: the last flush of %s failed, so recent writes may be lost: %s", what,
               strerror((int)flush_code));
}

bool device_goes_away(const struct attachment *attachment, uint64_t patience)
{
    struct wait wait = wait_begin(MAX(patience, BRIEF_USE));
    uint64_t excused = clock_now();
    while (attachment_exists(attachment)) {
        if (udev_is_busy())
            excused = clock_now();
        if (clock_now() - excused > BRIEF_USE ||
            !wait_continues(&wait, "%s to be closed", attachment->device))
            return false;
        wait_pause(&wait);
    }
    return true;
}

/* By the link's text: stat() could hang on a descriptor of any stalled file system. */
static long find_opener(const char *device)
{
    CLEANUP(globfree) glob_t links = {0};
    glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links);
    for (size_t i = 0; i < links.gl_pathc; i++) {
        char file[DEVICE_PATH_SIZE] = "";
        if (readlink(links.gl_pathv[i], file, sizeof(file) - 1) > 0 && device_is_on(file, device))
            return strtol(links.gl_pathv[i] + strlen("/proc/"), NULL, 10);
    }
    return 0;
}

enum hf_status device_in_use(const char *device, struct hf_error *error)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    const struct mounted *mounted =
        mounts_list(&mounts, NULL) == HF_OK ? mounts_of(&mounts, device) : NULL;
    if (mounted)
        return error_set(
            error, HF_ERR_BUSY,
            "%s is mounted on %s; run \"holdfast umount\" on that first, or use --force",
            device_is_on(mounted->device, device) ? mounted->device : device, mounted->folder);

    char holder[PATH_MAX];
    if (stack_name_holder(device, holder, sizeof(holder)))
        return error_set(error, HF_ERR_BUSY,
                         "%s is in use by %s; stop that first, or use --force, which writes it out "
                         "and stops it",
                         device, holder);

    long pid = find_opener(device);
    char path[48];
    AUTO_FREE char *name = NULL;
    size_t length;
    snprintf(path, sizeof(path), "/proc/%ld/comm", pid);
    if (pid != 0 && file_read(path, KIB, &name, &length, NULL) == HF_OK)
        return error_set(error, HF_ERR_BUSY,
                         "%s is open in process %ld (%.*s); end that first, or use --force", device,
                         pid, (int)strcspn(name, "\n"), name);
    return error_set(error, HF_ERR_BUSY,
                     "%s is in use, perhaps by ZFS or a mount in a container; "
                     "end that first, or use --force",
                     device);
}
