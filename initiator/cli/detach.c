/* holdfast detach: takes a block device away. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/teardown.h"
#include "client/detach.h"
#include "os/progress.h"

/* `*found` is false for a device that is not attached: the command has nothing left to do. */
static enum hf_status find_by_path(const char *path, struct attachment *attachment, bool *found,
                                   struct hf_error *error)
{
    struct stat node;
    char device[DEVICE_PATH_SIZE];
    if (stat(path, &node) != 0) {
        /* Our own links go with the device. */
        if (errno == ENOENT && strncmp(path, "/dev/disk/", strlen("/dev/disk/")) == 0)
            return HF_OK;
        return error_set(error, HF_ERR_NOT_FOUND, "cannot detach %s: %s", path, strerror(errno));
    }
    if (!S_ISBLK(node.st_mode) || !sysfs_device_path(node.st_rdev, device))
        return error_set(error, HF_ERR_USAGE,
                         "%s is not a block device; for a folder, use \"holdfast umount\"", path);
    *found = attachment_of(device, attachment);
    if (!*found && sysfs_number(device, "size") != 0)
        return error_set(error, HF_ERR_USAGE, "%s was not attached by Holdfast", path);
    return HF_OK;
}

static enum hf_status detach(const struct teardown *teardown, const struct attachment *attachment,
                             struct hf_error *error)
{
    return teardown->forced ? detach_by_force(attachment, teardown->patience, error)
                            : detach_device(attachment, teardown->patience, error);
}

static enum hf_status detach_lun(const struct invocation *invocation, struct teardown *teardown,
                                 bool *found, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    if (status == HF_OK)
        status = attachments_list(destination.id, &list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        if (list.items[i].lun != destination.lun)
            continue;
        *found = true;
        status = teardown_run(teardown, &list.items[i], detach, error);
    }
    return status;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    struct teardown teardown;
    enum hf_status status = teardown_parse(invocation, &teardown, error);
    if (status != HF_OK)
        return status;

    const char *operand = invocation->operands[0];
    struct attachment attachment;
    bool found = false;
    if (operand[0] != '/' && operand[0] != '.') {
        status = detach_lun(invocation, &teardown, &found, error);
    } else {
        status = find_by_path(operand, &attachment, &found, error);
        if (status == HF_OK && found)
            status = teardown_run(&teardown, &attachment, detach, error);
    }
    if (status == HF_OK && !found)
        notice("that is not attached");
    return status;
}

const struct command detach_command = {
    .name = "detach",
    .operands = "DEVICE|LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "remove a LUN's block device",
    .description = "Flushes and removes the device, and refuses while it is mounted or open. A\n"
                   "login that attach or mount started ends with its last device. Needs root.\n",
    .examples = "holdfast detach /dev/nbd0\n",
    .options =
        (const struct command_option[]){
            {.name = "force", .letter = 'f', .help = "even if it is in use or the target is gone"},
            {0},
        },
    .flags = COMMAND_NAMES_LOGIN,
    .run = run,
};
