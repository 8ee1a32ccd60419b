/* Attaches a LUN through the kernel's NBD driver, or else through FUSE. */
#include "client/attach.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/control_client.h"
#include "client/detach.h"
#include "client/launch.h"
#include "client/login_status.h"
#include "device/disconnect.h"
#include "device/fuse_disk.h"
#include "device/loop_device.h"
#include "device/lvm.h"
#include "device/nbd_device.h"
#include "device/systemd.h"
#include "device/udev.h"
#include "os/progress.h"

#define UDEV_LIMIT (60 * SECOND)

enum hf_status attach_check_privilege(const char *command, struct hf_error *error)
{
    if (geteuid() == 0)
        return HF_OK;
    return error_set(error, HF_ERR_PERMISSION,
                     "%s needs root; without it, \"holdfast login\" serves the LUN at an NBD URI",
                     command);
}

static void name_volume(struct volume *volume, uint32_t partition)
{
    char part[32] = "";
    if (partition != 0)
        snprintf(part, sizeof(part), "partition %" PRIu32 " of ", partition);
    snprintf(volume->name, sizeof(volume->name), "%sLUN %" PRIu64 " of %s", part, volume->lun,
             volume->destination->target_name);
}

static void outlast_mounts(pid_t pid, const char *description)
{
    struct hf_error warning;
    if (systemd_outlast_mounts(pid, description, &warning) != HF_OK)
        notice("warning: %s", warning.message);
}

enum hf_status attach_log_in(const struct destination *destination, json_t **login,
                             struct hf_error *error)
{
    enum hf_status status = launch_ensure(destination, LAUNCH_ON_DEMAND, login, error);
    if (status == HF_OK)
        outlast_mounts((pid_t)number_at(*login, "pid"), "Holdfast iSCSI login");
    return status;
}

void attach_release_login(const struct destination *destination)
{
    struct hf_error error;
    if (launch_release(destination->id, &error) != HF_OK)
        notice("warning: %s", error.message);
}

/* Tries again while the service is busy, and passes its warning on. */
static enum hf_status ask(const struct volume *volume, const char *request, json_t **result,
                          struct hf_error *error)
{
    const struct destination *destination = volume->destination;
    json_auto_t *arguments = json_pack("{s:I}", "lun", (json_int_t)volume->lun);
    if (!arguments)
        return error_no_memory(error);
    struct wait wait = wait_begin(destination->timeout);
    enum hf_status status;
    while ((status = client_call(destination->id, request, arguments, 2 * destination->timeout,
                                 result, NULL, error)) == HF_ERR_BUSY &&
           wait_continues(&wait, "the LUN's earlier device"))
        wait_pause(&wait);
    const char *warning =
        status == HF_OK ? json_string_value(json_object_get(*result, "warning")) : NULL;
    if (warning)
        notice("warning: %s", warning);
    return status;
}

/* Two ways to one disk would be two caches of it, each blind to the other. */
static enum hf_status find_other_way(const struct volume *volume, enum attachment_kind kind,
                                     struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(volume->destination->id, &list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        if (list.items[i].lun == volume->lun && list.items[i].kind == kind)
            status = error_set(error, kind == ATTACHMENT_FUSE ? HF_ERR_UNSUPPORTED : HF_ERR_BUSY,
                               "the LUN is already attached as %s", list.items[i].device);
    }
    return status;
}

/* Not read back from /sys: if that failed, nothing could undo the attach. */
static void note_device(struct volume *volume, enum attachment_kind kind, const char *device,
                        bool is_new)
{
    volume->is_new = is_new;
    volume->attachment = (struct attachment){.kind = kind, .lun = volume->lun};
    memcpy(volume->attachment.login_id, volume->destination->id, LOGIN_ID_SIZE);
    snprintf(volume->attachment.device, DEVICE_PATH_SIZE, "%s", device);
}

static bool udev_patience(void *wait)
{
    return wait_continues(wait, "udev");
}

static enum hf_status choose_partition(struct volume *volume, uint32_t partition,
                                       struct hf_error *error)
{
    const char *disk = volume->attachment.device;
    snprintf(volume->device, sizeof(volume->device), "%s", disk);
    if (partition == 0)
        return HF_OK;
    snprintf(volume->device, sizeof(volume->device), "%sp%" PRIu32, disk, partition);
    if (sysfs_number(volume->device, "partition") == partition)
        return HF_OK;

    struct byte_range range;
    uint32_t block_size = (uint32_t)sysfs_number(disk, "queue/logical_block_size");
    enum hf_status status =
        contents_partition(disk, "the LUN", block_size, partition, &range, error);
    if (status != HF_OK)
        return status;
    return error_set(error, HF_ERR_UNSUPPORTED,
                     "the kernel has made no %s; see the nbd module's max_part, or try partprobe",
                     volume->device);
}

static enum hf_status attach_through_kernel(struct volume *volume, uint32_t partition,
                                            struct hf_error *error)
{
    json_auto_t *result = NULL;
    enum hf_status status = ask(volume, "attach", &result, error);
    if (status != HF_OK)
        return status;

    const char *device = text_at(result, "device");
    note_device(volume, ATTACHMENT_KERNEL, device, flag_at(result, "created"));
    if (!attachment_exists(&volume->attachment))
        return error_set(error, HF_ERR_SYSTEM, "the new device went away at once");

    struct wait wait = wait_begin(UDEV_LIMIT);
    status = udev_wait_for_disk(device, volume->activates, udev_patience, &wait, error);
    if (status == HF_ERR_TIMEOUT)
        notice("warning: %s, so its links may be missing", error->message);
    else if (status != HF_OK)
        return status;
    return choose_partition(volume, partition, error);
}

/* Makes the file afresh, unless a loop device is using the one that is there. */
static enum hf_status export_file(const struct volume *volume, const struct fuse_disk *fuse,
                                  struct hf_error *error)
{
    json_auto_t *result = NULL;
    enum hf_status status = fuse_disk_stop(fuse, false, error);
    /* It is nbdfuse's, or will end with its login, or is dead. */
    if (status == HF_ERR_BUSY && !fuse_disk_has_keeper(fuse))
        return HF_OK;
    if (status == HF_OK) {
        pid_t keeper;
        status = fuse_disk_start(fuse, &keeper, error);
        if (status == HF_OK)
            outlast_mounts(keeper, "Holdfast LUN through FUSE");
    } else if (status == HF_ERR_BUSY) {
        status = HF_OK;
    }
    return status != HF_OK ? status : ask(volume, "serve-file", &result, error);
}

static bool ranges_overlap(struct byte_range a, struct byte_range b)
{
    return a.length == 0 || b.length == 0 ||
           (a.offset < b.offset + b.length && b.offset < a.offset + a.length);
}

/* The same range must share one device, or its file system would be mounted as two. */
static enum hf_status reuse_loop(struct volume *volume, struct byte_range range,
                                 struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(volume->destination->id, &list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        const struct attachment *loop = &list.items[i];
        struct byte_range taken = loop_device_range(loop->device);
        if (loop->lun != volume->lun || !ranges_overlap(range, taken))
            continue;
        if (taken.offset != range.offset || taken.length != range.length)
            return error_set(error, HF_ERR_BUSY, "%s overlaps %s; detach that first", volume->name,
                             loop->device);
        if (!loop_device_answers(loop->device))
            return error_set(error, HF_ERR_IO,
                             "%s is dead, as its FUSE file has lost its process; unmount or "
                             "detach it, and try again",
                             loop->device);
        volume->attachment = *loop;
    }
    return status;
}

static enum hf_status attach_loop(struct volume *volume, const char *file, const json_t *disk,
                                  uint32_t partition, struct hf_error *error)
{
    struct loop_device_config config = {
        .file = file,
        .block_size = (uint32_t)json_integer_value(json_object_get(disk, "block_size")),
        .read_only = json_is_true(json_object_get(disk, "read_only")),
    };
    enum hf_status status = HF_OK;
    if (partition != 0)
        status =
            contents_partition(file, "the LUN", config.block_size, partition, &config.range, error);
    if (status == HF_OK)
        status = reuse_loop(volume, config.range, error);
    if (status != HF_OK || volume->attachment.device[0])
        return status;

    char device[DEVICE_PATH_SIZE];
    status = loop_device_create(&config, device, error);
    if (status == HF_OK)
        note_device(volume, ATTACHMENT_FUSE, device, true);
    return status;
}

static enum hf_status attach_through_fuse(struct volume *volume, const json_t *disk,
                                          uint32_t partition, struct hf_error *error)
{
    json_auto_t *result = NULL;
    struct fuse_disk fuse;
    enum hf_status status = find_other_way(volume, ATTACHMENT_KERNEL, error);
    if (status == HF_OK)
        status = fuse_disk_locate(&fuse, volume->destination->id, volume->lun, error);
    if (status == HF_OK)
        status = ask(volume, "protect-memory", &result, error);
    if (status == HF_OK)
        status = export_file(volume, &fuse, error);
    if (status == HF_OK)
        status = attach_loop(volume, fuse.file, disk, partition, error);
    memcpy(volume->device, volume->attachment.device, sizeof(volume->device));
    return status;
}

enum hf_status volume_attach(struct volume *volume, const json_t *login, uint32_t partition,
                             struct hf_error *error)
{
    name_volume(volume, partition);
    enum hf_status status = nbd_driver_load(error);
    if (status == HF_OK)
        status = find_other_way(volume, ATTACHMENT_FUSE, error);
    if (status == HF_OK)
        return attach_through_kernel(volume, partition, error);
    if (status != HF_ERR_UNSUPPORTED)
        return status;
    if (find_other_way(volume, ATTACHMENT_FUSE, NULL) == HF_OK)
        notice("%s; going through FUSE and a loop device", error->message);
    return attach_through_fuse(volume, status_find_lun(login, volume->lun), partition, error);
}

void volume_undo(struct volume *volume)
{
    const struct destination *destination = volume->destination;
    struct hf_error error;
    enum hf_status status = volume->is_new
                                ? detach_device(&volume->attachment, destination->timeout, &error)
                                : detach_idle_files(destination->id, &error);
    if (status != HF_OK)
        notice("warning: %s", error.message);
}

enum hf_status attach_disk(const struct destination *destination, const json_t *login, uint64_t lun,
                           char device[DEVICE_PATH_SIZE], struct hf_error *error)
{
    struct volume volume = {.destination = destination, .lun = lun, .activates = true};
    lvm_forget_gone_disks();
    const enum hf_status status = volume_attach(&volume, login, 0, error);
    if (status != HF_OK)
        volume_undo(&volume);
    memcpy(device, volume.device, DEVICE_PATH_SIZE);
    return status;
}

enum hf_status attach_listed_disk(const struct destination *destination, const json_t *login,
                                  const json_t *lun, char device[DEVICE_PATH_SIZE],
                                  struct hf_error *error)
{
    const uint64_t number = number_at(lun, "lun");
    const char *problem = text_at(lun, "problem");
    const enum hf_status status =
        *problem || has_text_at(lun, "state", "holding")
            ? error_set(error, HF_ERR_BUSY, "%s", *problem ? problem : "no path to it is up")
            : attach_disk(destination, login, number, device, error);
    return status == HF_OK ? HF_OK
                           : error_set(error, status, "cannot attach LUN %" PRIu64 ": %s", number,
                                       error->message);
}
