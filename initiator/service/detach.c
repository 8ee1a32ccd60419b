#include "service/detach.h"

#include <string.h>
#include <unistd.h>

#include "host/fuse_disk.h"
#include "host/mounts.h"
#include "host/nbd_device.h"
#include "service/attach_lock.h"
#include "service/client.h"
#include "service/detach_errands.h"
#include "service/device_wait.h"
#include "service/progress.h"

/* For steps that need no answer from the target. */
#define LOCAL_PATIENCE (5 * SECOND)
/* For a forced logout, which is promised to end soon. */
#define LOGOUT_PATIENCE (3 * SECOND)

static enum hf_status call_service(const struct attachment *attachment, const char *request,
                                   json_t **result)
{
    json_auto_t *arguments = json_pack("{s:s}", "device", attachment->device);
    return arguments ? client_call(attachment->login_id, request, arguments, LOCAL_PATIENCE, result,
                                   NULL, NULL)
                     : HF_ERR_SYSTEM;
}

/* Detached by force, and only kept by whoever still has it open. Its I/O fails at once. */
static bool is_cut_off(const struct attachment *attachment)
{
    return attachment->kind == ATTACHMENT_KERNEL &&
           nbd_device_check(attachment->device, NULL) == HF_ERR_NOT_FOUND;
}

/* Its I/O waits for a process to take it over. */
static bool is_orphan(const struct attachment *attachment)
{
    if (attachment->kind != ATTACHMENT_KERNEL || is_cut_off(attachment))
        return false;
    json_auto_t *result = NULL;
    enum hf_status status = call_service(attachment, "device-query", &result);
    return status == HF_ERR_NOT_FOUND || json_is_false(json_object_get(result, "served"));
}

static bool is_mounted(const struct attachment *attachment)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    return mounts_list(&mounts, NULL) == HF_OK && mounts_of(&mounts, attachment->device);
}

static struct device_work work_on(const struct attachment *attachment, uint64_t patience)
{
    return (struct device_work){.devices = attachment, .count = 1, .patience = patience};
}

static void warn_unflushed(const struct attachment *attachment, uint64_t code)
{
    if (code != 0)
        notice("warning: the last flush of %s failed, so recent writes may be lost: %s",
               attachment->device, strerror((int)code));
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

static enum hf_status tidy_up(const struct attachment *gone, struct hf_error *error)
{
    if (gone->kind == ATTACHMENT_FUSE)
        return release_file(gone, error);
    nbd_device_tidy(gone->device);
    return HF_OK;
}

static enum hf_status disconnect_if_unused(const struct attachment *attachment, uint64_t patience,
                                           struct hf_error *error)
{
    struct device_work work = work_on(attachment, patience);
    uint64_t flush_code = 0;
    enum hf_status status = device_work_run(
        &work, is_orphan(attachment) ? errand_close : errand_flush_and_close, &flush_code, error);
    if (status == HF_ERR_TIMEOUT)
        return error_set(error, status, "%s; wait for it, or use --force", error->message);
    if (status == HF_OK && !device_goes_away(attachment, patience) &&
        attachment_end_on_close(attachment, false, NULL) != HF_ERR_NOT_FOUND)
        return HF_ERR_BUSY;
    if (status != HF_OK && status != HF_ERR_NOT_FOUND)
        return status;
    warn_unflushed(attachment, flush_code);
    return HF_OK;
}

enum hf_status detach_device(const struct attachment *attachment, uint64_t patience,
                             struct hf_error *error)
{
    enum hf_status status = HF_OK;
    if (is_cut_off(attachment))
        device_goes_away(attachment, 0);
    else if (is_mounted(attachment))
        status = HF_ERR_BUSY;
    else
        status = disconnect_if_unused(attachment, patience, error);

    if (status == HF_ERR_BUSY)
        return device_in_use(attachment->device, error);
    return status != HF_OK ? status : tidy_up(attachment, error);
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
        is_needed |= is_mounted(&all.items[i]);
        attachment_end_on_close(&all.items[i], true, NULL);
    }
    if (is_needed)
        return HF_OK;
    device_goes_away(loop, LOCAL_PATIENCE);
    return fuse_disk_stop(&fuse, true, error);
}

/* The service has dropped the device's socket, or is gone. */
static enum hf_status cut(const struct attachment *attachment, struct hf_error *error)
{
    if (attachment->kind == ATTACHMENT_FUSE)
        return cut_file(attachment, error);
    struct device_work work = work_on(attachment, 2 * LOCAL_PATIENCE);
    enum hf_status status = device_work_run(&work, errand_disconnect, NULL, error);
    if (status == HF_ERR_TIMEOUT)
        return error_set(error, status,
                         "cannot disconnect %s while its login does not answer; try "
                         "\"holdfast logout --force\"",
                         attachment->device);
    if (status == HF_OK && !is_mounted(attachment) && device_goes_away(attachment, LOCAL_PATIENCE))
        nbd_device_tidy(attachment->device);
    return status;
}

static enum hf_status drop_and_cut(const struct attachment *attachment, struct hf_error *error)
{
    call_service(attachment, "device-drop", NULL);
    return cut(attachment, error);
}

enum hf_status detach_by_force(const struct attachment *attachment, uint64_t patience,
                               struct hf_error *error)
{
    struct device_work work = work_on(attachment, patience);
    uint64_t flush_code = 0;
    if (is_orphan(attachment))
        notice("warning: no process serves %s, so writes that wait for one are lost",
               attachment->device);
    else if (device_work_run(&work, errand_write_out, &flush_code, error) != HF_OK)
        notice("warning: %s; writes that wait for it are lost", error->message);
    warn_unflushed(attachment, flush_code);
    return drop_and_cut(attachment, error);
}

/* For a file system that is busy, or whose target is gone. */
static enum hf_status unmount_by_force(const struct attachment *attachment, const char *folder,
                                       enum hf_status obstacle, struct hf_error *error)
{
    notice("warning: %s; going on by force", error->message);
    enum hf_status status = obstacle == HF_ERR_BUSY ? HF_OK : drop_and_cut(attachment, error);
    AUTO_MOUNTS struct mounts mounts = {0};
    if (status == HF_OK)
        status = mounts_list(&mounts, error);
    const struct mounted *mounted = mounts_at(&mounts, folder);
    if (status == HF_OK && mounted && device_is_on(mounted->device, attachment->device))
        status = unmount_folder(folder, true, error);
    if (status != HF_OK || is_mounted(attachment))
        return status;
    return drop_and_cut(attachment, error);
}

enum hf_status detach_mount(const struct attachment *attachment, const char *folder, bool forced,
                            uint64_t patience, struct hf_error *error)
{
    struct device_work work = work_on(attachment, forced ? patience : NEVER);
    work.folder = folder;
    uint64_t flush_code = 0;
    enum hf_status status =
        is_orphan(attachment)
            ? error_set(error, HF_ERR_UNREACHABLE, "no process serves %s", attachment->device)
            : device_work_run(&work, errand_unmount, &flush_code, error);
    if (status != HF_OK && forced)
        return unmount_by_force(attachment, folder, status, error);
    if (status == HF_ERR_UNREACHABLE)
        return error_set(error, status,
                         "%s; log in again so that its waiting writes are kept, or use --force",
                         error->message);
    if (status != HF_OK)
        return status;

    warn_unflushed(attachment, flush_code);
    if (is_mounted(attachment))
        return HF_OK;
    /* A device that was cut off has gone with its mount. */
    if (!attachment_exists(attachment))
        return tidy_up(attachment, error);
    status = detach_device(attachment, patience, error);
    if (status == HF_ERR_BUSY)
        notice("unmounted, but still attached: %s", error->message);
    return status == HF_ERR_BUSY ? HF_OK : status;
}

static enum hf_status detach_each(const char *login_id, uint64_t patience, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    /* The usual refusal comes before anything is detached. */
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        if (is_mounted(&list.items[i]) && !is_cut_off(&list.items[i]))
            status = device_in_use(list.items[i].device, error);
    }
    for (size_t i = 0; status == HF_OK && i < list.count; i++)
        status = detach_device(&list.items[i], patience, error);
    return status != HF_OK ? status : detach_idle_files(login_id, error);
}

enum hf_status detach_before_logout(const char *login_id, bool forced, uint64_t patience,
                                    struct hf_error *error)
{
    if (geteuid() != 0)
        return HF_OK;
    /* The service does this too, but is killed if it takes long, as much dirty data would. */
    if (forced && detach_flush_all(login_id, NULL, error) != HF_OK)
        notice("warning: %s", error->message);
    if (forced)
        return HF_OK;
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    enum hf_status status = attach_lock_take(&lock, login_id, error);
    return status != HF_OK ? status : detach_each(login_id, patience, error);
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
    status = device_work_run(&work, errand_write_out, &flush_code, error);
    if (status == HF_OK && flush_code != 0)
        return error_from_errno(error, (int)flush_code, "the last flush of a device failed");
    return status;
}

enum hf_status detach_cut_all(const char *login_id, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    for (size_t i = 0; i < list.count; i++) {
        enum hf_status result = cut(&list.items[i], error);
        status = result != HF_OK ? result : status;
    }
    return status != HF_OK ? status : detach_idle_files(login_id, error);
}

enum hf_status detach_leftovers(const char *login_id, bool forced, struct hf_error *error)
{
    if (geteuid() != 0)
        return HF_OK;
    return forced ? detach_cut_all(login_id, error) : detach_each(login_id, LOCAL_PATIENCE, error);
}
