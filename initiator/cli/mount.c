/* holdfast mount: attaches a LUN, and mounts its file system. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/escape.h"
#include "cli/command.h"
#include "cli/output.h"
#include "client/attach.h"
#include "client/attach_lock.h"
#include "client/btrfs_members.h"
#include "config/other_initiator.h"
#include "device/contents.h"
#include "device/mounts.h"
#include "os/files.h"
#include "os/progress.h"

enum {
    MAX_PARTITION = 255,
    OPTIONS_SIZE = 4096, /* the kernel's limit too */
};

struct order {
    char folder[PATH_MAX];
    const char *type; /* NULL to find out */
    char options[OPTIONS_SIZE];
    uint64_t partition;
};

static enum hf_status add_option(struct order *order, const char *option, struct hf_error *error)
{
    size_t used = strlen(order->options);
    size_t room = sizeof(order->options) - used;
    if ((size_t)snprintf(order->options + used, room, "%s%s", used ? "," : "", option) >= room)
        return error_set(error, HF_ERR_USAGE, "the mount options are too long");
    return HF_OK;
}

static enum hf_status parse_order(const struct invocation *invocation, struct order *order,
                                  struct hf_error *error)
{
    const char *folder = invocation->operands[1];
    struct stat found;
    if (!realpath(folder, order->folder))
        return error_set(error, errno == ENOENT ? HF_ERR_NOT_FOUND : HF_ERR_USAGE,
                         "cannot mount on %s: %s", folder, strerror(errno));
    /* A file system that was cut off may fail stat(); what is mounted there is looked at later. */
    if (stat(order->folder, &found) == 0 && !S_ISDIR(found.st_mode))
        return error_set(error, HF_ERR_USAGE, "cannot mount on %s: it is not a folder", folder);

    order->type = option_value(invocation, "type");
    if (order->type && strcmp(order->type, "holdfast") == 0)
        return error_set(error, HF_ERR_USAGE, "-t takes the type of the file system, such as ext4");
    if (order->type && strcmp(order->type, "auto") == 0)
        order->type = NULL;
    enum hf_status status =
        option_number(invocation, "partition", 1, MAX_PARTITION, &order->partition, error);
    for (size_t i = 0; status == HF_OK && i < invocation->options.count; i++) {
        const struct setting *option = &invocation->options.items[i];
        if (strcmp(option->name, "options") == 0)
            status = add_option(order, option->value, error);
    }
    return status;
}

/* Mounting over other file systems is allowed, as autofs needs it. */
static enum hf_status check_folder(const struct volume *volume, const char *folder, bool *is_done,
                                   struct hf_error *error)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    enum hf_status status = mounts_list(&mounts, error);
    const struct mounted *mounted = mounts_at(&mounts, folder);
    struct attachment other;
    if (status != HF_OK || !mounted)
        return status;
    *is_done = mount_has_device(mounted, volume->device);
    if (*is_done || !attachment_of(mounted->device, &other))
        return HF_OK;
    return error_set(error, HF_ERR_BUSY, "%s is mounted on %s; run \"holdfast umount\" on it first",
                     mounted->device, folder);
}

static enum hf_status mount_btrfs(const struct volume *volume, struct order *order,
                                  struct hf_error *error)
{
    AUTO_BTRFS_MEMBERS struct btrfs_members members = {0};
    enum hf_status status = btrfs_members_attach(volume, &members, error);
    for (size_t i = 0; status == HF_OK && i < members.count; i++) {
        char option[DEVICE_PATH_SIZE + 8];
        snprintf(option, sizeof(option), "device=%s", members.others[i].volume.device);
        status = add_option(order, option, error);
    }
    if (status == HF_OK) {
        AUTO_CLOSE const int log = btrfs_log_open();
        status = mount_device(volume->device, order->folder, "btrfs", order->options, error);
        if (status != HF_OK)
            btrfs_members_explain(&members, volume->name, log, error);
    }
    if (status == HF_OK)
        return HF_OK;
    btrfs_members_undo(&members);
    return error->status;
}

static enum hf_status mount_volume(const struct volume *volume, struct order *order,
                                   struct hf_error *error)
{
    bool is_done = false;
    enum hf_status status = check_folder(volume, order->folder, &is_done, error);
    if (status == HF_OK && !is_done && sysfs_number(volume->device, "ro") != 0) {
        notice("the LUN is read-only, and is mounted so");
        status = add_option(order, "ro", error);
    }
    if (status != HF_OK || is_done)
        return status;

    char found[FILE_SYSTEM_NAME_SIZE];
    status = contents_file_system(volume->device, volume->name, found, error);
    if (status == HF_ERR_NOT_FOUND)
        error_set(error, status,
                  "%s; Holdfast never formats a disk: run mkfs on the device that \"holdfast "
                  "attach\" prints",
                  error->message);
    const char *type = order->type ? order->type : found;
    if (status == HF_OK && strcmp(found, "btrfs") == 0 && strcmp(type, found) == 0)
        return mount_btrfs(volume, order, error);
    if (status == HF_OK)
        return mount_device(volume->device, order->folder, type, order->options, error);
    /* The kernel may know a type that libblkid does not; if not, libblkid's reason is the better.
     */
    if (order->type &&
        mount_device(volume->device, order->folder, order->type, order->options, NULL) == HF_OK)
        return HF_OK;
    return status;
}

static enum hf_status report(const struct volume *volume, const char *folder,
                             struct hf_error *error)
{
    char shown[PATH_MAX];
    json_auto_t *result =
        json_pack("{s:s, s:I, s:s, s:s}", "url", volume->destination->url, "lun",
                  (json_int_t)volume->destination->lun, "device", volume->device, "mount_point",
                  escape_text(shown, sizeof(shown), folder, strlen(folder)));
    return print_json(result, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    struct order order = {0};
    enum hf_status status = attach_check_privilege("mount", error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    if (status == HF_OK)
        status = parse_order(invocation, &order, error);
    if (status == HF_OK)
        status = attach_lock_take(&lock, destination.id, error);
    if (status != HF_OK)
        return status;

    json_auto_t *login = NULL;
    struct volume volume = {.destination = &destination, .lun = destination.lun};
    other_initiator_warn(&destination);
    status = attach_log_in(&destination, &login, error);
    if (status == HF_OK)
        status = volume_attach(&volume, login, (uint32_t)order.partition, error);
    if (status == HF_OK)
        status = mount_volume(&volume, &order, error);
    if (status != HF_OK) {
        volume_undo(&volume);
        attach_release_login(&destination);
        return status;
    }
    return invocation->json ? report(&volume, order.folder, error) : HF_OK;
}

const struct command mount_command = {
    .name = "mount",
    .operands = "LUN DIR",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "mount the file system on a LUN",
    .description = "Logs in and attaches if need be, and mounts. Where the kernel has no NBD\n"
                   "driver it goes through FUSE and a loop device. For a btrfs of several LUNs\n"
                   "it attaches the others too. It never formats a disk. Needs root.\n",
    .examples = "holdfast mount iscsi://nas/iqn.2026-01.com.example:disks/1 /mnt\n"
                "holdfast mount data /srv --partition 2 -o noatime\n",
    .options =
        (const struct command_option[]){
            {.name = "type", .letter = 't', .value = "TYPE", .help = "the file system's type"},
            {.name = "options",
             .letter = 'o',
             .value = "OPTIONS",
             .help = "as for mount(8)",
             .repeats = true},
            {.name = "partition", .value = "N", .help = "mount that partition of the LUN"},
            {0},
        },
    .flags = COMMAND_REPORTS | COMMAND_SERVES,
    .run = run,
};
