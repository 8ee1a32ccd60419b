/* holdfast umount: unmounts a file system, and detaches its LUN. */
#include <errno.h>
#include <string.h>

#include "cli/command.h"
#include "cli/teardown.h"
#include "client/detach.h"
#include "config/folders.h"
#include "device/mounts.h"
#include "os/progress.h"

/* The path is first taken as typed, since looking into a stalled file system may hang or fail. */
static enum hf_status find_mount(const struct mounts *mounts, const char *typed,
                                 const struct mounted **mounted, struct hf_error *error)
{
    char folder[PATH_MAX];
    enum hf_status status = path_absolute(typed, folder, error);
    if (status != HF_OK)
        return status;
    for (size_t end = strlen(folder); end > 1 && folder[end - 1] == '/'; end--)
        folder[end - 1] = '\0';
    *mounted = mounts_at(mounts, folder);
    if (*mounted)
        return HF_OK;
    if (!realpath(typed, folder))
        return error_set(error, HF_ERR_NOT_FOUND, "cannot unmount %s: %s", typed, strerror(errno));
    *mounted = strncmp(folder, "/dev/", strlen("/dev/")) == 0 && mounts_of(mounts, folder)
                   ? mounts_of(mounts, folder)
                   : mounts_at(mounts, folder);
    return HF_OK;
}

static enum hf_status unmount(const struct teardown *teardown, const struct attachments *devices,
                              struct hf_error *error)
{
    /* Another command may have unmounted it while this one waited for the lock. */
    AUTO_MOUNTS struct mounts mounts = {0};
    enum hf_status status = mounts_list(&mounts, error);
    const struct mounted *mounted = mounts_at(&mounts, teardown->folder);
    if (status != HF_OK || !mounted || !attachment_exists(devices->items) ||
        !mount_is_on(mounted, devices->items->device))
        return status;
    return detach_mount(devices, teardown->folder, teardown->forced, teardown->patience, error);
}

static bool is_beneath(const struct attachment *attachment, const void *mounted)
{
    return mount_is_on(mounted, attachment->device);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    const char *typed = invocation->operands[0];
    AUTO_MOUNTS struct mounts mounts = {0};
    const struct mounted *mounted = NULL;
    struct teardown teardown;
    enum hf_status status = teardown_parse(invocation, &teardown, error);
    if (status == HF_OK)
        status = mounts_list(&mounts, error);
    if (status == HF_OK)
        status = find_mount(&mounts, typed, &mounted, error);
    if (status != HF_OK)
        return status;
    if (!mounted) {
        notice("nothing is mounted on %s", typed);
        return HF_OK;
    }

    AUTO_ATTACHMENTS struct attachments devices = {0};
    status = attachments_list(NULL, &devices, error);
    if (status != HF_OK)
        return status;
    attachments_keep(&devices, is_beneath, mounted);
    if (devices.count == 0)
        return error_set(error, HF_ERR_USAGE, "what is mounted on %s is not a LUN; use umount(8)",
                         typed);
    teardown.folder = mounted->folder;
    return teardown_run(&teardown, &devices, unmount, error);
}

const struct command umount_command = {
    .name = "umount",
    .operands = "DIR",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "unmount a LUN and detach it",
    .description =
        "Unmounts, flushes, and detaches each of the file system's devices that has no\n"
        "other use. A login that mount started ends with its last device. During an\n"
        "outage it waits for the target; with --force, only for --timeout. Needs root.\n",
    .examples = "holdfast umount /mnt\n",
    .options =
        (const struct command_option[]){
            {.name = "force", .letter = 'f', .help = "even if it is busy or the target is gone"},
            {0},
        },
    .flags = COMMAND_NAMES_LOGIN,
    .run = run,
};
