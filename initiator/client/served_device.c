/* Sends the control requests that concern one device. */
#include "client/served_device.h"

#include "client/control_client.h"
#include "client/login_status.h"
#include "device/disconnect.h"
#include "device/fuse_disk.h"

static enum hf_status call_service(const struct attachment *attachment, const char *request,
                                   json_t **result)
{
    json_auto_t *arguments = json_pack("{s:s}", "device", attachment->device);
    return arguments ? client_call(attachment->login_id, request, arguments, LOCAL_PATIENCE, result,
                                   NULL, NULL)
                     : HF_ERR_SYSTEM;
}

static bool waits_for_a_login(const struct attachment *attachment)
{
    struct fuse_disk fuse;
    if (attachment->kind == ATTACHMENT_KERNEL)
        return !attachment_is_cut_off(attachment);
    return fuse_disk_locate(&fuse, attachment->login_id, attachment->lun, NULL) == HF_OK &&
           fuse_disk_has_keeper(&fuse);
}

bool served_device_is_orphan(const struct attachment *attachment)
{
    if (!waits_for_a_login(attachment))
        return false;
    json_auto_t *result = NULL;
    enum hf_status status = call_service(attachment, "device-query", &result);
    return status == HF_ERR_NOT_FOUND || json_is_false(json_object_get(result, "served"));
}

bool served_device_is_waiting(const struct attachment *attachment)
{
    json_auto_t *login = NULL;
    client_call(attachment->login_id, "status", NULL, LOCAL_PATIENCE, &login, NULL, NULL);
    return !status_is_serving(login, attachment->lun);
}

enum hf_status served_device_cut(const struct attachment *attachment, struct hf_error *error)
{
    /* The login may have given the name to another LUN's device since. */
    if (!attachment_exists(attachment))
        return detach_tidy_up(attachment, error);
    call_service(attachment, "device-drop", NULL);
    return detach_cut(attachment, error);
}
