/* Adds devices and mount points to a login's status. */
#include "client/device_status.h"

#include <limits.h>
#include <string.h>

#include "base/escape.h"
#include "device/attachment.h"
#include "device/mounts.h"

static bool add_folders(json_t *folders, const char *disk, const struct mounts *mounts)
{
    for (size_t i = 0; i < mounts->count; i++) {
        if (!mount_is_on(&mounts->items[i], disk))
            continue;
        char folder[PATH_MAX];
        const char *raw = mounts->items[i].folder;
        escape_text(folder, sizeof(folder), raw, strlen(raw));
        if (json_array_append_new(folders, json_string(folder)) != 0)
            return false;
    }
    return true;
}

/* A kernel device that was detached by force may still be open, beside the one that replaced it. */
static bool stands_for(const struct attachment *attachment, const json_t *lun)
{
    const char *named = json_string_value(json_object_get(lun, "device"));
    return attachment->lun == (uint64_t)json_integer_value(json_object_get(lun, "lun")) &&
           (attachment->kind == ATTACHMENT_FUSE ||
            (named && strcmp(named, attachment->device) == 0));
}

/* False without memory. */
static bool describe(json_t *lun, const struct attachments *list, const struct mounts *mounts)
{
    json_auto_t *folders = json_array();
    const char *device = NULL;
    for (size_t i = 0; i < list->count; i++) {
        if (!stands_for(&list->items[i], lun))
            continue;
        device = list->items[i].device;
        if (!add_folders(folders, device, mounts))
            return false;
    }
    json_object_del(lun, "device");
    return !device || (json_object_set_new(lun, "device", json_string(device)) == 0 &&
                       json_object_set(lun, "mount_points", folders) == 0);
}

enum hf_status device_status_add(const char *login_id, json_t *login, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    AUTO_MOUNTS struct mounts mounts = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    if (status == HF_OK && list.count > 0)
        status = mounts_list(&mounts, error);
    const json_t *luns = json_object_get(login, "luns");
    for (size_t i = 0; status == HF_OK && i < json_array_size(luns); i++) {
        if (!describe(json_array_get(luns, i), &list, &mounts))
            status = error_no_memory(error);
    }
    return status;
}
