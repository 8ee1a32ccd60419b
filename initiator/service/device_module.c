/* Keeps a link for each attached LUN, and answers the requests about devices. */
#include "service/device_module.h"

#include <string.h>

#include "device/backend_id.h"
#include "device/disconnect.h"
#include "device/nbd_device.h"
#include "nbd/server.h"
#include "os/memory.h"
#include "service/device_link.h"
#include "service/device_open.h"
#include "service/fuse_module.h"
#include "service/inheritance.h"

enum {
    DISPATCH_MS = 100
};

struct devices {
    struct list links;
    bool is_protected, has_warned;
    struct hf_error warning;
};

static struct list *links_of(struct service *service)
{
    struct devices *devices = service_state(service, &device_module);
    if (!devices->links.next)
        list_init(&devices->links);
    return &devices->links;
}

static struct device_link *find_link(struct service *service, uint64_t lun)
{
    LIST_EACH(link, links_of(service), struct device_link, member) {
        if (link->lun == lun)
            return link;
    }
    return NULL;
}

static struct device_link *add_link(struct service *service, uint64_t lun, const char *orphan)
{
    struct device_link *link = device_link_new(service, lun, orphan);
    if (link)
        list_append(links_of(service), &link->member);
    return link;
}

/* After a lost session, the guards hold two copies of the writes in flight. A login takes the rest.
 */
#define RECOVERY_HEAP (2 * NBD_KERNEL_RESERVE + 4 * MIB)

/* From here on the kernel may need this process in order to free memory. */
static void protect(struct service *service)
{
    struct devices *devices = service_state(service, &device_module);
    if (devices->is_protected)
        return;
    if (memory_protect(&devices->warning) != HF_OK)
        service_log(service, HF_LEVEL_WARNING, "%s", devices->warning.message);
    memory_set_heap_aside(RECOVERY_HEAP);
    devices->is_protected = true;
}

/* The first command that asks is told what is lacking. */
static const char *protect_for_command(struct service *service)
{
    struct devices *devices = service_state(service, &device_module);
    protect(service);
    bool warns = devices->warning.status != HF_OK && !devices->has_warned;
    devices->has_warned = true;
    return warns ? devices->warning.message : NULL;
}

static enum hf_status expect_orphan(struct service *service, const char *device,
                                    struct hf_error *error)
{
    struct backend backend;
    /* Nothing is being served yet, so this process may wait for the kernel. */
    if (!backend_of(device, &backend) || nbd_device_check(device, NULL) == HF_ERR_NOT_FOUND)
        return HF_OK;
    protect(service);
    if (!add_link(service, backend.lun, device))
        return error_no_memory(error);
    uint32_t block_size = (uint32_t)sysfs_number(device, "queue/logical_block_size");
    return inheritance_expect_disk(service, backend.lun, backend.wwid, block_size, error);
}

static enum hf_status before_login(struct service *service, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(service_destination(service)->id, &list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        if (list.items[i].kind == ATTACHMENT_FUSE)
            protect(service);
        else
            status = expect_orphan(service, list.items[i].device, error);
    }
    if (json_is_true(service_inherited("protected")))
        protect(service);
    return status;
}

static enum hf_status after_login(struct service *service, struct hf_error *error)
{
    LIST_EACH(link, links_of(service), struct device_link, member) {
        device_link_update(link);
        while (link->state == DEVICE_LINK_OPENING) {
            enum hf_status status = hf_context_dispatch(service_context(service), DISPATCH_MS);
            if (status != HF_OK)
                return error_set(error, status, "cannot take %s over", link->device);
        }
    }
    return HF_OK;
}

/* Only growth: an orphan has a timer, which does not call into the target from its own event. */
static void on_event(struct service *service, const struct hf_event *event)
{
    if (event->type != HF_EVENT_LUN_CHANGED && event->type != HF_EVENT_LUN_ADDED)
        return;
    struct device_link *link = find_link(service, hf_lun_info(event->lun)->number);
    if (link && link->state == DEVICE_LINK_SERVING)
        device_link_update(link);
}

static void add_alarms(struct service *service, json_t *status)
{
    LIST_EACH(link, links_of(service), struct device_link, member) {
        if (link->obstacle.status != HF_OK)
            json_array_append_new(
                json_object_get(status, "alarms"),
                json_sprintf("I/O on %s waits: %s", link->device, link->obstacle.message));
    }
}

/* From memory alone: client/device_status.c has the rest. */
static void add_status(struct service *service, json_t *status)
{
    add_alarms(service, status);
    size_t index;
    json_t *lun;
    json_array_foreach(json_object_get(status, "luns"), index, lun) {
        const struct device_link *link =
            find_link(service, (uint64_t)json_integer_value(json_object_get(lun, "lun")));
        if (link && link->device[0])
            json_object_set_new(lun, "device", json_string(link->device));
    }
}

static const char *unfinished(struct service *service)
{
    LIST_EACH(link, links_of(service), struct device_link, member) {
        if (link->state == DEVICE_LINK_OPENING)
            return "an attach";
        if (watched_helper_is_running(&link->growth.resizing))
            return "the growth of a device";
    }
    return NULL;
}

static bool hand_over(struct service *service, json_t *state)
{
    const struct devices *devices = service_state(service, &device_module);
    return json_object_set(state, "protected", json_boolean(devices->is_protected)) == 0;
}

/* `holdfast logout` has detached what it could, so any device that is left is in use. */
static enum hf_status may_logout(struct service *service, struct hf_error *error)
{
    LIST_EACH(link, links_of(service), struct device_link, member) {
        if (device_link_is_alive(link) || link->obstacle.status != HF_OK)
            return error_set(error, HF_ERR_BUSY, "%s is attached; detach it first, or use --force",
                             link->device);
    }
    return HF_OK;
}

static uint32_t own_clients(struct service *service)
{
    uint32_t count = 0;
    LIST_EACH(link, links_of(service), struct device_link, member)
        count += link->socket.fd >= 0;
    return count;
}

static void before_logout(struct service *service, bool forced)
{
    const struct destination *destination = service_destination(service);
    struct hf_error error;
    if (forced && detach_flush_all(destination->id, service_context(service), &error) != HF_OK)
        service_log(service, HF_LEVEL_ALARM, "%s", error.message);
    LIST_EACH(link, links_of(service), struct device_link, member)
        device_link_drop(link);
    fuse_files_drop_all(service);
    if (forced && detach_cut_all(destination->id, &error) != HF_OK)
        service_log(service, HF_LEVEL_WARNING, "%s", error.message);
}

static void release(struct service *service)
{
    LIST_EACH(link, links_of(service), struct device_link, member)
        device_link_free(link);
}

const struct service_module device_module = {
    .state_size = sizeof(struct devices),
    .lasting_only = true,
    .before_login = before_login,
    .after_login = after_login,
    .on_event = on_event,
    .add_status = add_status,
    .unfinished = unfinished,
    .hand_over = hand_over,
    .may_logout = may_logout,
    .own_clients = own_clients,
    .before_logout = before_logout,
    .release = release,
};

static bool refuse_private(struct request *request)
{
    if (!service_nbd_socket(request->service))
        request_refuse(request, HF_ERR_USAGE, "only a lasting login has devices");
    return !service_nbd_socket(request->service);
}

void devices_handle_attach(struct request *request)
{
    struct service *service = request->service;
    struct hf_lun *lun = refuse_private(request) ? NULL : request_lun(request);
    if (!lun)
        return;
    uint64_t number = hf_lun_info(lun)->number;
    struct device_link *link = find_link(service, number);
    if (!link)
        link = add_link(service, number, NULL);
    if (!link) {
        request_refuse(request, HF_ERR_SYSTEM, "out of memory");
        return;
    }
    link->warning = protect_for_command(service);
    device_link_attach(link, request);
}

/* NULL when the request names a device that this process has nothing to do with. */
static struct device_link *named_link(const struct request *request)
{
    const char *device = json_string_value(json_object_get(request->arguments, "device"));
    LIST_EACH(link, links_of(request->service), struct device_link, member) {
        if (device && strcmp(link->device, device) == 0)
            return link;
    }
    return NULL;
}

/* False unless the request names a loop device of this login. */
static bool named_file(const struct request *request, uint64_t *lun)
{
    const char *device = json_string_value(json_object_get(request->arguments, "device"));
    struct attachment found;
    if (!device || !attachment_of(device, &found) || found.kind != ATTACHMENT_FUSE)
        return false;
    *lun = found.lun;
    return strcmp(found.login_id, service_destination(request->service)->id) == 0;
}

void devices_handle_query(struct request *request)
{
    if (refuse_private(request))
        return;
    const struct device_link *link = named_link(request);
    uint64_t lun;
    const bool is_served =
        link ? device_link_is_alive(link)
             : named_file(request, &lun) && fuse_files_is_served(request->service, lun);
    request_reply(request, json_pack("{s:b}", "served", is_served));
}

void devices_handle_drop(struct request *request)
{
    if (refuse_private(request))
        return;
    struct device_link *link = named_link(request);
    uint64_t lun;
    if (link) {
        inheritance_drop_kernel();
        device_link_drop(link);
    } else if (named_file(request, &lun)) {
        fuse_files_drop(request->service, lun);
    }
    request_done(request, NULL);
}

void devices_handle_serve_file(struct request *request)
{
    struct hf_lun *lun = refuse_private(request) ? NULL : request_lun(request);
    if (!lun)
        return;
    const uint64_t number = hf_lun_info(lun)->number;
    struct hf_error error;
    protect(request->service);
    if (device_check_lun(lun, number, &error) == HF_OK)
        fuse_files_serve(request, number);
    else
        request_fail(request, &error);
}

void devices_handle_protect(struct request *request)
{
    if (!refuse_private(request) && request_lun(request))
        request_reply(request,
                      json_pack("{s:s*}", "warning", protect_for_command(request->service)));
}
