/* Detaches and unmounts for a command, politely or by force. */
#include "client/detach.h"

#include <string.h>
#include <unistd.h>

#include "client/attach_lock.h"
#include "client/control_client.h"
#include "device/detach_steps.h"
#include "device/disconnect.h"
#include "device/io_wait.h"
#include "device/mounts.h"
#include "os/progress.h"

static enum hf_status call_service(const struct attachment *attachment, const char *request,
                                   json_t **result)
{
    json_auto_t *arguments = json_pack("{s:s}", "device", attachment->device);
    return arguments ? client_call(attachment->login_id, request, arguments, LOCAL_PATIENCE, result,
                                   NULL, NULL)
                     : HF_ERR_SYSTEM;
}

/* Its I/O waits for a process to take it over. */
static bool is_orphan(const struct attachment *attachment)
{
    if (attachment->kind != ATTACHMENT_KERNEL || attachment_is_cut_off(attachment))
        return false;
    json_auto_t *result = NULL;
    enum hf_status status = call_service(attachment, "device-query", &result);
    return status == HF_ERR_NOT_FOUND || json_is_false(json_object_get(result, "served"));
}

static void warn_unflushed(const struct attachment *attachment, uint64_t code)
{
    if (code != 0)
        notice("warning: the last flush of %s failed, so recent writes may be lost: %s",
               attachment->device, strerror((int)code));
}

static enum hf_status disconnect_if_unused(const struct attachment *attachment, uint64_t patience,
                                           struct hf_error *error)
{
    struct device_work work = device_work_on(attachment, patience);
    uint64_t flush_code = 0;
    enum hf_status status = device_work_run(
        &work, is_orphan(attachment) ? step_close : step_flush_and_close, &flush_code, error);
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

static enum hf_status drop_and_cut(const struct attachment *attachment, struct hf_error *error)
{
    call_service(attachment, "device-drop", NULL);
    return detach_cut(attachment, error);
}

enum hf_status detach_by_force(const struct attachment *attachment, uint64_t patience,
                               struct hf_error *error)
{
    struct device_work work = device_work_on(attachment, patience);
    uint64_t flush_code = 0;
    if (is_orphan(attachment))
        notice("warning: no process serves %s, so writes that wait for one are lost",
               attachment->device);
    else if (device_work_run(&work, step_write_out, &flush_code, error) != HF_OK)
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
    if (status != HF_OK || attachment_is_mounted(attachment))
        return status;
    return drop_and_cut(attachment, error);
}

enum hf_status detach_mount(const struct attachment *attachment, const char *folder, bool forced,
                            uint64_t patience, struct hf_error *error)
{
    struct device_work work = device_work_on(attachment, forced ? patience : NEVER);
    work.folder = folder;
    uint64_t flush_code = 0;
    enum hf_status status =
        is_orphan(attachment)
            ? error_set(error, HF_ERR_UNREACHABLE, "no process serves %s", attachment->device)
            : device_work_run(&work, step_unmount, &flush_code, error);
    if (status != HF_OK && forced)
        return unmount_by_force(attachment, folder, status, error);
    if (status == HF_ERR_UNREACHABLE)
        return error_set(error, status,
                         "%s; log in again so that its waiting writes are kept, or use --force",
                         error->message);
    if (status != HF_OK)
        return status;

    warn_unflushed(attachment, flush_code);
    if (attachment_is_mounted(attachment))
        return HF_OK;
    /* A device that was cut off has gone with its mount. */
    if (!attachment_exists(attachment))
        return detach_tidy_up(attachment, error);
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
        if (attachment_is_mounted(&list.items[i]) && !attachment_is_cut_off(&list.items[i]))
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

enum hf_status detach_leftovers(const char *login_id, bool forced, struct hf_error *error)
{
    if (geteuid() != 0)
        return HF_OK;
    return forced ? detach_cut_all(login_id, error) : detach_each(login_id, LOCAL_PATIENCE, error);
}
