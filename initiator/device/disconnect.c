/* Writes devices out, cuts them off, and removes what they leave behind. */
#include "device/disconnect.h"

#include "device/detach_steps.h"
#include "device/fuse_disk.h"
#include "device/mounts.h"
#include "device/nbd_device.h"
#include "os/progress.h"

/* For a forced logout, which is promised to end soon. */
#define LOGOUT_PATIENCE (3 * SECOND)

bool attachment_is_cut_off(const struct attachment *attachment)
{
    return attachment->kind == ATTACHMENT_KERNEL &&
           nbd_device_check(attachment->device, NULL) == HF_ERR_NOT_FOUND;
}

bool attachment_is_mounted(const struct attachment *attachment)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    return mounts_list(&mounts, NULL) == HF_OK && mounts_of(&mounts, attachment->device);
}

struct device_work device_work_on(const struct attachment *attachment, uint64_t patience)
{
    return (struct device_work){.devices = attachment, .count = 1, .patience = patience};
}

enum hf_status detach_idle_files(const char *login_id, struct hf_error *error)
{
    uint64_t lun;
    for (size_t busy = 0; fuse_disk_find(login_id, busy, &lun);) {
        struct fuse_disk fuse;
        enum hf_status status = fuse_disk_locate(&fuse, login_id, lun, error);
        if (status == HF_OK)
            status = fuse_disk_stop(&fuse, false, error);
        if (status != HF_OK && status != HF_ERR_BUSY)
            return status;
        busy += status == HF_ERR_BUSY;
    }
    return HF_OK;
}

/* The kernel lets go of a loop device's file a moment after the device has gone. */
static enum hf_status release_file(const struct attachment *loop, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments others = {0};
    struct fuse_disk fuse;
    enum hf_status status = attachments_list(loop->login_id, &others, error);
    for (size_t i = 0; i < others.count; i++) {
        if (others.items[i].lun == loop->lun)
            return status;
    }
    if (status == HF_OK)
        status = fuse_disk_locate(&fuse, loop->login_id, loop->lun, error);
    if (status != HF_OK)
        return status;
    struct wait wait = wait_begin(LOCAL_PATIENCE);
    while ((status = fuse_disk_stop(&fuse, false, error)) == HF_ERR_BUSY &&
           wait_continues(&wait, "%s to be closed", fuse.file))
        wait_pause(&wait);
    return status;
}

enum hf_status detach_tidy_up(const struct attachment *gone, struct hf_error *error)
{
    if (gone->kind == ATTACHMENT_FUSE)
        return release_file(gone, error);
    nbd_device_tidy(gone->device);
    return HF_OK;
}

/* A mounted loop device keeps its file's name, by which `holdfast umount` knows it later. */
static enum hf_status cut_file(const struct attachment *loop, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments all = {0};
    struct fuse_disk fuse;
    enum hf_status status = fuse_disk_locate(&fuse, loop->login_id, loop->lun, error);
    if (status == HF_OK)
        status = attachments_list(loop->login_id, &all, error);
    if (status != HF_OK)
        return status;
    fuse_disk_kill(&fuse);
    bool is_needed = false;
    for (size_t i = 0; i < all.count; i++) {
        if (all.items[i].lun != loop->lun)
            continue;
        is_needed |= attachment_is_mounted(&all.items[i]);
        attachment_end_on_close(&all.items[i], true, NULL);
    }
    if (is_needed)
        return HF_OK;
    device_goes_away(loop, LOCAL_PATIENCE);
    return fuse_disk_stop(&fuse, true, error);
}

enum hf_status detach_cut(const struct attachment *attachment, struct hf_error *error)
{
    if (attachment->kind == ATTACHMENT_FUSE)
        return cut_file(attachment, error);
    struct device_work work = device_work_on(attachment, 2 * LOCAL_PATIENCE);
    enum hf_status status = device_work_run(&work, step_disconnect, NULL, error);
    if (status == HF_ERR_TIMEOUT)
        return error_set(error, status,
                         "cannot disconnect %s while its login does not answer; try "
                         "\"holdfast logout --force\"",
                         attachment->device);
    if (status == HF_OK && !attachment_is_mounted(attachment) &&
        device_goes_away(attachment, LOCAL_PATIENCE))
        nbd_device_tidy(attachment->device);
    return status;
}

enum hf_status detach_flush_all(const char *login_id, struct hf_context *context,
                                struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    if (status != HF_OK || list.count == 0)
        return status;
    struct device_work work = {list.items, list.count, LOGOUT_PATIENCE, context, NULL};
    uint64_t flush_code = 0;
    status = device_work_run(&work, step_write_out, &flush_code, error);
    if (status == HF_OK && flush_code != 0)
        return error_from_errno(error, (int)flush_code, "the last flush of a device failed");
    return status;
}

enum hf_status detach_cut_all(const char *login_id, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    for (size_t i = 0; i < list.count; i++) {
        enum hf_status result = detach_cut(&list.items[i], error);
        status = result != HF_OK ? result : status;
    }
    return status != HF_OK ? status : detach_idle_files(login_id, error);
}
