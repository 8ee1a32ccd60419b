/* Reconnects the device that waits for a LUN, or creates one. */
#include "service/device_open.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "device/attachment.h"
#include "device/backend_id.h"
#include "device/nbd_device.h"
#include "device/nbd_socket.h"
#include "device/udev_properties.h"

enum hf_status device_check_lun(struct hf_lun *lun, uint64_t number, struct hf_error *error)
{
    const struct hf_lun_info *disk = lun ? hf_lun_info(lun) : NULL;
    if (!disk || disk->state == HF_LUN_REMOVED)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "LUN %" PRIu64 " is gone from the target; map it again and run "
                         "\"holdfast rescan\", or log out with --force",
                         number);
    if (disk->state == HF_LUN_STOPPED)
        return error_set(error, HF_ERR_WRONG_DISK,
                         "another disk answers at LUN %" PRIu64
                         "; put the right one back and restart the login, or log out with --force",
                         number);
    if (!disk->is_disk && *disk->problem)
        return error_set(error, HF_ERR_UNSUPPORTED, "LUN %" PRIu64 " is not served: %s", number,
                         disk->problem);
    if (!disk->is_disk)
        return error_set(error, HF_ERR_UNSUPPORTED, "LUN %" PRIu64 " (%s) is not a usable disk",
                         number, disk->type_name);
    if (!powerof2(disk->block_size) || disk->block_size < SYSFS_SECTOR_SIZE ||
        disk->block_size > (uint32_t)getpagesize())
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "LUN %" PRIu64 " has blocks of %" PRIu32
                         " bytes, which the kernel cannot use; its NBD URI still works",
                         number, disk->block_size);
    return HF_OK;
}

enum hf_status device_check_same_disk(const char *name, const struct served_disk *served,
                                      const struct hf_lun_info *disk, struct hf_error *error)
{
    if (strcmp(served->wwid, disk->wwid) != 0 || served->block_size != disk->block_size)
        return error_set(error, HF_ERR_WRONG_DISK, "%s belongs to the disk %s, not to %s", name,
                         served->wwid, disk->wwid);
    if (served->size > disk->size)
        return error_set(error, HF_ERR_WRONG_DISK, "the LUN is now smaller than %s", name);
    if (disk->read_only && !served->read_only)
        return error_set(error, HF_ERR_READ_ONLY,
                         "%s is writable, but the LUN or this login is read-only", name);
    return HF_OK;
}

static enum hf_status check_same_disk(const char *device, const struct hf_lun_info *disk,
                                      struct hf_error *error)
{
    struct backend backend;
    if (!backend_of(device, &backend))
        return error_set(error, HF_ERR_BUSY, "%s is being detached", device);
    const struct served_disk served = {
        .wwid = backend.wwid,
        .size = sysfs_number(device, "size") * SYSFS_SECTOR_SIZE,
        .block_size = (uint32_t)sysfs_number(device, "queue/logical_block_size"),
        .read_only = sysfs_number(device, "ro") != 0,
    };
    return device_check_same_disk(device, &served, disk, error);
}

static enum hf_status create(const struct device_opening *opening, uint64_t *value,
                             struct hf_error *error)
{
    char backend[BACKEND_SIZE];
    backend_format(backend, opening->destination, opening->disk->number, opening->disk->wwid);
    udev_properties_append(backend, sizeof(backend), opening->disk);
    const struct nbd_device_config config = {
        .socket = opening->socket,
        .size = opening->disk->size,
        .block_size = opening->disk->block_size,
        .flags = opening->flags,
        .backend = backend,
    };
    uint32_t index = 0;
    enum hf_status status = nbd_device_connect(&config, &index, error);
    *value = DEVICE_CREATED | index;
    return status;
}

enum hf_status device_open(const void *argument, uint64_t *value, struct hf_error *error)
{
    const struct device_opening *opening = argument;
    nbd_socket_enlarge(opening->socket);
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(opening->destination->id, &list, error);
    if (status != HF_OK)
        return status;

    for (size_t i = 0; i < list.count; i++) {
        const char *device = list.items[i].device;
        if (list.items[i].kind != ATTACHMENT_KERNEL || list.items[i].lun != opening->disk->number)
            continue;
        status = nbd_device_check(device, error);
        if (status == HF_ERR_NOT_FOUND)
            continue; /* detached by force, and still open */
        if (status == HF_OK)
            status = check_same_disk(device, opening->disk, error);
        *value = nbd_device_index(device);
        return status != HF_OK ? status : nbd_device_reconnect(device, opening->socket, error);
    }
    if (!opening->may_create)
        return error_set(error, HF_ERR_CANCELLED, "the device was detached");
    return create(opening, value, error);
}
