/* Finds the devices that stand for LUNs, in /sys. */
#include "device/attachment.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "device/backend_id.h"
#include "device/fuse_disk.h"
#include "device/loop_device.h"
#include "device/nbd_device.h"

static bool read_kernel(struct attachment *attachment)
{
    struct backend backend;
    if (!backend_of(attachment->device, &backend))
        return false;
    attachment->kind = ATTACHMENT_KERNEL;
    attachment->lun = backend.lun;
    memcpy(attachment->login_id, backend.login_id, LOGIN_ID_SIZE);
    return true;
}

static bool read_fuse(struct attachment *attachment)
{
    char file[PATH_MAX];
    attachment->kind = ATTACHMENT_FUSE;
    return sysfs_read(attachment->device, "loop/backing_file", file, sizeof(file)) &&
           fuse_disk_parse(file, attachment->login_id, &attachment->lun);
}

bool attachment_of(const char *device, struct attachment *attachment)
{
    bool is_nbd = strncmp(device, "/dev/nbd", strlen("/dev/nbd")) == 0;
    if (!is_nbd && strncmp(device, "/dev/loop", strlen("/dev/loop")) != 0)
        return false;
    size_t length = strcspn(device, "0123456789");
    length += strspn(device + length, "0123456789");
    snprintf(attachment->device, sizeof(attachment->device), "%.*s", (int)length, device);
    return is_nbd ? read_kernel(attachment) : read_fuse(attachment);
}

bool attachment_exists(const struct attachment *attachment)
{
    struct attachment now;
    return attachment_of(attachment->device, &now) && now.lun == attachment->lun &&
           strcmp(now.login_id, attachment->login_id) == 0;
}

enum hf_status attachment_end_on_close(const struct attachment *attachment, bool enabled,
                                       struct hf_error *error)
{
    if (!attachment_exists(attachment))
        return error_set(error, HF_ERR_NOT_FOUND, "%s was detached", attachment->device);
    return attachment->kind == ATTACHMENT_KERNEL
               ? nbd_device_disconnect_on_close(attachment->device, enabled, error)
               : loop_device_clear_on_close(attachment->device, enabled, error);
}

static enum hf_status add_if_ours(const char *name, const char *login_id, struct attachments *list,
                                  struct hf_error *error)
{
    char device[DEVICE_PATH_SIZE];
    struct attachment found;
    snprintf(device, sizeof(device), "/dev/%s", name);
    if (!attachment_of(device, &found) || (login_id && strcmp(found.login_id, login_id) != 0))
        return HF_OK;
    struct attachment *items = reallocarray(list->items, list->count + 1, sizeof(*items));
    if (!items)
        return error_no_memory(error);
    items[list->count++] = found;
    list->items = items;
    return HF_OK;
}

enum hf_status attachments_list(const char *login_id, struct attachments *list,
                                struct hf_error *error)
{
    DIR *folder = opendir("/sys/block");
    /* Without sysfs nothing can have been attached. */
    if (!folder && (errno == ENOENT || errno == EACCES))
        return HF_OK;
    if (!folder)
        return error_from_errno(error, errno, "cannot list /sys/block");
    enum hf_status status = HF_OK;
    for (const struct dirent *entry; status == HF_OK && (entry = readdir(folder));)
        status = add_if_ours(entry->d_name, login_id, list, error);
    closedir(folder);
    return status;
}

void attachments_keep(struct attachments *list,
                      bool (*test)(const struct attachment *attachment, const void *user),
                      const void *user)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (test(&list->items[i], user))
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

static bool is_of_lun(const struct attachment *attachment, const void *lun)
{
    return attachment->lun == *(const uint64_t *)lun;
}

enum hf_status attachments_of(const struct destination *destination, struct attachments *list,
                              struct hf_error *error)
{
    const enum hf_status status = attachments_list(destination->id, list, error);
    if (destination->has_lun)
        attachments_keep(list, is_of_lun, &destination->lun);
    return status;
}

void attachments_clear(struct attachments *list)
{
    free(list->items);
    *list = (struct attachments){0};
}
