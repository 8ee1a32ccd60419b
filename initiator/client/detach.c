/* Detaches and unmounts for a command, and for a logout. */
#include "client/detach.h"

#include <unistd.h>

#include "client/attach_lock.h"
#include "client/served_device.h"
#include "device/detach_steps.h"
#include "device/disconnect.h"
#include "device/io_wait.h"
#include "device/mounts.h"
#include "device/stack.h"
#include "os/progress.h"

/* False when it has gone after all. A loop device takes the change only once its I/O has ended. */
static bool keep_attached(const struct attachment *attachment, uint64_t patience)
{
    const struct device_work work = device_work_on(attachment, patience);
    const enum hf_status status = attachment->kind == ATTACHMENT_FUSE
                                      ? device_work_run(&work, step_keep_attached, NULL, NULL)
                                      : attachment_end_on_close(attachment, false, NULL);
    return status != HF_ERR_NOT_FOUND;
}

static enum hf_status disconnect_if_unused(const struct attachment *attachment, uint64_t patience,
                                           struct hf_error *error)
{
    struct device_work work = device_work_on(attachment, patience);
    uint64_t flush_code = 0;
    enum hf_status status = device_work_run(
        &work, served_device_is_orphan(attachment) ? step_close : step_flush_and_close, &flush_code,
        error);
    if (status == HF_ERR_TIMEOUT)
        return error_set(error, status, "%s; wait for it, or use --force", error->message);
    if (status == HF_OK && !device_goes_away(attachment, patience) &&
        keep_attached(attachment, patience))
        return HF_ERR_BUSY;
    if (status != HF_OK && status != HF_ERR_NOT_FOUND)
        return status;
    warn_unflushed(attachment->device, flush_code);
    return HF_OK;
}

enum hf_status detach_device(const struct attachment *attachment, uint64_t patience,
                             struct hf_error *error)
{
    enum hf_status status = HF_OK;
    if (attachment_is_cut_off(attachment))
        device_goes_away(attachment, 0);
    else if (attachment_is_mounted(attachment))
        status = HF_ERR_BUSY;
    else
        status = disconnect_if_unused(attachment, patience, error);

    if (status == HF_ERR_BUSY)
        return device_in_use(attachment->device, error);
    return status != HF_OK ? status : detach_tidy_up(attachment, error);
}

enum hf_status detach_check_unused(const struct attachments *list, struct hf_error *error)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct attachment *attachment = &list->items[i];
        if ((attachment_is_mounted(attachment) || stack_name_holder(attachment->device, NULL, 0)) &&
            !attachment_is_cut_off(attachment))
            return device_in_use(attachment->device, error);
    }
    return HF_OK;
}

static enum hf_status cut_each(const struct attachments *devices, bool spares_mounted,
                               struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < devices->count; i++) {
        if (!spares_mounted || !attachment_is_mounted(&devices->items[i]))
            status = served_device_cut(&devices->items[i], error);
    }
    return status;
}

/* For a file system that is busy, or whose target is gone. */
static enum hf_status unmount_by_force(const struct attachments *devices, const char *folder,
                                       enum hf_status obstacle, struct hf_error *error)
{
    notice("warning: %s; going on by force", error->message);
    enum hf_status status = obstacle == HF_ERR_BUSY ? HF_OK : cut_each(devices, false, error);
    AUTO_MOUNTS struct mounts mounts = {0};
    if (status == HF_OK)
        status = mounts_list(&mounts, error);
    const struct mounted *mounted = mounts_at(&mounts, folder);
    if (status == HF_OK && mounted && mount_is_on(mounted, devices->items->device))
        status = unmount_folder(folder, true, error);
    return status != HF_OK ? status : cut_each(devices, true, error);
}

static enum hf_status unmount(const struct attachments *devices, const char *folder,
                              uint64_t patience, struct hf_error *error)
{
    for (size_t i = 0; i < devices->count; i++) {
        if (served_device_is_orphan(&devices->items[i]))
            return error_set(error, HF_ERR_UNREACHABLE, "no process serves %s",
                             devices->items[i].device);
    }
    const struct device_work work = {devices->items, devices->count, patience, NULL, folder};
    uint64_t flush_code = 0;
    const enum hf_status status = device_work_run(&work, step_unmount, &flush_code, error);
    if (status == HF_OK)
        warn_unflushed(devices->items->device, flush_code);
    return status;
}

static enum hf_status detach_unmounted(const struct attachment *attachment, uint64_t patience,
                                       struct hf_error *error)
{
    if (attachment_is_mounted(attachment))
        return HF_OK;
    /* A device that was cut off has gone with its mount. */
    if (!attachment_exists(attachment))
        return detach_tidy_up(attachment, error);
    const enum hf_status status = detach_device(attachment, patience, error);
    if (status == HF_ERR_BUSY)
        notice("unmounted, but still attached: %s", error->message);
    return status == HF_ERR_BUSY ? HF_OK : status;
}

enum hf_status detach_mount(const struct attachments *devices, const char *folder, bool forced,
                            uint64_t patience, struct hf_error *error)
{
    enum hf_status status = unmount(devices, folder, forced ? patience : NEVER, error);
    if (status != HF_OK && forced)
        return unmount_by_force(devices, folder, status, error);
    if (status == HF_ERR_UNREACHABLE)
        return error_set(error, status,
                         "%s; log in again so that its waiting writes are kept, or use --force",
                         error->message);
    for (size_t i = 0; status == HF_OK && i < devices->count; i++)
        status = detach_unmounted(&devices->items[i], patience, error);
    return status;
}

static enum hf_status detach_each(const char *login_id, uint64_t patience, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(login_id, &list, error);
    if (status == HF_OK)
        status = detach_check_unused(&list, error);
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

enum hf_status detach_leftovers(const char *login_id, bool forced, struct hf_error *error)
{
    if (geteuid() != 0)
        return HF_OK;
    return forced ? detach_cut_all(login_id, error) : detach_each(login_id, LOCAL_PATIENCE, error);
}
