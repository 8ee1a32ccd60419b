/* holdfast detach: takes a block device away. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/teardown.h"
#include "client/detach.h"
#include "client/forced_detach.h"
#include "client/local_name.h"
#include "os/progress.h"
#include "service/login_lock.h"

/* Finds nothing for a device that is not attached: the command has nothing left to do. */
static enum hf_status find_by_path(const char *path, struct attachments *list,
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
    struct attachment found;
    const bool is_device = S_ISBLK(node.st_mode) && sysfs_device_path(node.st_rdev, device);
    if (!is_device && local_name_attachment(path, &found, NULL) != HF_OK)
        return error_set(error, HF_ERR_USAGE,
                         "%s is not a block device, nor the mount point of a LUN", path);
    if (is_device && !attachment_of(device, &found))
        return sysfs_number(device, "size") == 0
                   ? HF_OK
                   : error_set(error, HF_ERR_USAGE, "%s was not attached by Holdfast", path);
    list->items = malloc(sizeof(found));
    if (!list->items)
        return error_no_memory(error);
    list->items[list->count++] = found;
    return HF_OK;
}

static enum hf_status find_by_name(const struct invocation *invocation, struct attachments *list,
                                   struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    return status != HF_OK ? status : attachments_of(&destination, list, error);
}

/* /sys also shows the devices of other containers, whose logins have no lock here. */
static bool has_login_here(const struct attachment *attachment, const void *unused)
{
    (void)unused;
    const struct lock_holder login = lock_holder(attachment->login_id);
    return login.alive || login.url[0];
}

static enum hf_status find_all(struct attachments *list, struct hf_error *error)
{
    const enum hf_status status = attachments_list(NULL, list, error);
    attachments_keep(list, has_login_here, NULL);
    return status;
}

static enum hf_status find_devices(const struct invocation *invocation, struct attachments *list,
                                   struct hf_error *error)
{
    if (option_given(invocation, "all") == (invocation->operand_count > 0))
        return error_set(error, HF_ERR_USAGE,
                         "detach takes either a device, a LUN or a target, or else --all");
    if (invocation->operand_count == 0)
        return find_all(list, error);
    const char *operand = invocation->operands[0];
    return operand[0] == '/' || operand[0] == '.' ? find_by_path(operand, list, error)
                                                  : find_by_name(invocation, list, error);
}

static enum hf_status detach_one(const struct teardown *teardown, const struct attachments *one,
                                 struct hf_error *error)
{
    return attachment_exists(one->items) ? detach_device(one->items, teardown->patience, error)
                                         : HF_OK;
}

static enum hf_status force(const struct teardown *teardown, const struct attachments *devices,
                            struct hf_error *error)
{
    return detach_by_force(devices, teardown->patience, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    struct teardown teardown;
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = teardown_parse(invocation, &teardown, error);
    if (status == HF_OK)
        status = find_devices(invocation, &list, error);
    if (status == HF_OK && list.count == 0)
        notice(invocation->operand_count ? "that is not attached" : "nothing is attached");
    if (status != HF_OK || list.count == 0)
        return status;
    if (teardown.forced)
        return teardown_run(&teardown, &list, force, error);

    status = detach_check_unused(&list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++)
        status =
            teardown_run(&teardown, &(struct attachments){&list.items[i], 1}, detach_one, error);
    return status;
}

const struct command detach_command = {
    .name = "detach",
    .operands = "[DEVICE|LUN|TARGET]",
    .max_operands = 1,
    .summary = "remove the block devices of a LUN or a target",
    .description =
        "Flushes and removes the devices, and refuses while one is in use. With --force\n"
        "it first unmounts and stops what is built on them: file systems, LVM, LUKS and\n"
        "md. A login that attach or mount started ends with its last device. Needs root.\n",
    .examples = "holdfast detach /dev/nbd0\n"
                "holdfast detach --force data\n",
    .options =
        (const struct command_option[]){
            {.name = "all", .help = "the devices of every target"},
            {.name = "force", .letter = 'f', .help = "even if in use, or the target is gone"},
            {0},
        },
    .flags = COMMAND_NAMES_LOGIN,
    .run = run,
};
