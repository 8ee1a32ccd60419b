/* Gives one kernel device its socket, and keeps it served. */
#include "service/device_link.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "device/attachment.h"
#include "device/nbd_device.h"
#include "nbd/server.h"
#include "net/context.h"
#include "os/files.h"
#include "service/device_open.h"
#include "service/inheritance.h"

#define RETRY_INTERVAL SECOND

static struct loop *loop_of(const struct device_link *link)
{
    return context_loop(service_context(link->service));
}

static struct hf_lun *lun_of(const struct device_link *link)
{
    return hf_target_find_lun(service_target(link->service), link->lun);
}

static bool lun_is_busy(const struct device_link *link)
{
    const struct hf_lun_info *disk = hf_lun_info(lun_of(link));
    return disk->in_flight + disk->held > 0;
}

static bool socket_has_ended(const struct device_link *link)
{
    return poll(&(struct pollfd){.fd = link->socket.fd, .events = POLLRDHUP}, 1, 0) > 0;
}

/* The loop may ask this: the driver shows its one attribute without taking a lock. */
static bool device_exists(const struct device_link *link)
{
    struct attachment found;
    return attachment_of(link->device, &found) && found.lun == link->lun &&
           strcmp(found.login_id, service_destination(link->service)->id) == 0;
}

static void enter(struct device_link *link, enum device_link_state state)
{
    if (link->state == DEVICE_LINK_SERVING) {
        loop_unwatch(loop_of(link), &link->socket);
        link->unsettled = true;
        device_growth_stop(&link->growth);
    }
    if (link->socket.fd >= 0 && (state == DEVICE_LINK_IDLE || state == DEVICE_LINK_ORPHANED)) {
        if (!service_hands_over(link->service))
            shutdown(link->socket.fd, SHUT_RDWR);
        close(link->socket.fd);
        link->socket.fd = -1;
    }
    if (state == DEVICE_LINK_IDLE || state == DEVICE_LINK_SERVING)
        link->obstacle.status = HF_OK;
    if (state == DEVICE_LINK_IDLE)
        link->device[0] = '\0';
    link->state = state;
    uint64_t retry = loop_now(loop_of(link)) + RETRY_INTERVAL;
    timer_set(loop_of(link), &link->retry, state == DEVICE_LINK_ORPHANED ? retry : NEVER);
}

static void grow(struct device_link *link)
{
    device_growth_follow(&link->growth, link->device, lun_of(link));
}

static void answer(struct device_link *link, struct request *request, bool created)
{
    request_reply(request, json_pack("{s:s, s:b, s:s*}", "device", link->device, "created", created,
                                     "warning", link->warning));
}

static void opening_failed(struct device_link *link, const struct hf_error *error)
{
    struct request *request = link->request;
    link->request = NULL;
    bool waits = error->status != HF_ERR_CANCELLED && device_exists(link);
    if (waits && strcmp(error->message, link->obstacle.message) != 0)
        service_log(link->service, HF_LEVEL_ALARM, "I/O on %s waits: %s", link->device,
                    error->message);
    link->obstacle = *error;
    enter(link, waits ? DEVICE_LINK_ORPHANED : DEVICE_LINK_IDLE);
    if (request)
        request_fail(request, error);
}

static enum hf_status start_opening(struct device_link *link, struct hf_error *error)
{
    struct hf_lun *lun = lun_of(link);
    enum hf_status status = device_check_lun(lun, link->lun, error);
    if (status != HF_OK)
        return status;
    /* A write from the old socket could land after newer data from the new one. */
    if (link->unsettled && lun_is_busy(link))
        return error_set(error, HF_ERR_BUSY, "LUN %" PRIu64 " has earlier I/O to finish first",
                         link->lun);
    link->unsettled = false;

    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return error_from_errno(error, errno, "cannot make a socket for the kernel");
    AUTO_CLOSE int kernel_end = ends[1];
    link->socket.fd = ends[0];
    int server_end = fcntl(ends[0], F_DUPFD_CLOEXEC, 0);
    if (server_end < 0 || fcntl(server_end, F_SETFL, O_NONBLOCK) != 0) {
        status = error_from_errno(error, errno, "cannot make a socket for the kernel");
        close_indirect(&server_end);
        return status;
    }
    status = nbd_server_adopt(service_nbd(link->service), server_end, lun, error);
    if (status != HF_OK)
        return status;

    const struct device_opening opening = {
        .destination = service_destination(link->service),
        .disk = hf_lun_info(lun),
        .flags = nbd_export_flags(lun),
        .socket = kernel_end,
        .may_create = link->request != NULL,
    };
    return watched_helper_start(&link->opening, loop_of(link), device_open, &opening, kernel_end,
                                error);
}

static void open_device(struct device_link *link)
{
    enter(link, DEVICE_LINK_OPENING);
    struct hf_error error;
    if (start_opening(link, &error) != HF_OK)
        opening_failed(link, &error);
}

static enum hf_status finish_opening(struct device_link *link, uint64_t *value,
                                     struct hf_error *error)
{
    enum hf_status status = watched_helper_finish(&link->opening, value, error);
    if (status != HF_OK)
        return status;
    nbd_device_path((uint32_t)*value, link->device);
    link->unsettled = true;
    if (socket_has_ended(link))
        return error_set(error, HF_ERR_BUSY, "the kernel still has another socket for %s",
                         link->device);
    int code = loop_watch(loop_of(link), &link->socket, EPOLLRDHUP);
    return code == 0 ? HF_OK : error_from_errno(error, code, "cannot watch the kernel's socket");
}

static void on_opened(struct watch *watch, uint32_t events)
{
    (void)events;
    struct device_link *link = CONTAINER_OF(watch, struct device_link, opening.watch);
    uint64_t value = 0;
    struct hf_error error;
    if (finish_opening(link, &value, &error) != HF_OK) {
        opening_failed(link, &error);
        return;
    }

    bool created = value & DEVICE_CREATED;
    enter(link, DEVICE_LINK_SERVING);
    service_log(link->service, HF_LEVEL_INFO, "%s LUN %" PRIu64 " as %s",
                created ? "attached" : "took over", link->lun, link->device);
    grow(link);
    struct request *request = link->request;
    link->request = NULL;
    if (request)
        answer(link, request, created);
}

/* Usually a detach. If the device turns out to remain, the retry takes it back. */
static void on_socket_ended(struct watch *watch, uint32_t events)
{
    (void)events;
    struct device_link *link = CONTAINER_OF(watch, struct device_link, socket);
    service_log(link->service, HF_LEVEL_INFO, "%s disconnected", link->device);
    enter(link, DEVICE_LINK_ORPHANED);
    link->unsettled = lun_is_busy(link);
}

static void on_retry(struct timer *timer)
{
    device_link_update(CONTAINER_OF(timer, struct device_link, retry));
}

struct device_link *device_link_new(struct service *service, uint64_t lun, const char *orphan)
{
    struct device_link *link = malloc(sizeof(*link));
    if (!link)
        return NULL;
    *link = (struct device_link){
        .service = service,
        .lun = lun,
        .state = orphan ? DEVICE_LINK_ORPHANED : DEVICE_LINK_IDLE,
        .socket = {.ready = on_socket_ended, .fd = -1},
        .opening.watch.ready = on_opened,
    };
    snprintf(link->device, sizeof(link->device), "%s", orphan ? orphan : "");
    list_init(&link->member);
    timer_init(&link->retry, on_retry);
    device_growth_init(&link->growth, service);
    return link;
}

void device_link_drop(struct device_link *link)
{
    watched_helper_abandon(&link->opening);
    device_growth_abandon(&link->growth);
    if (link->request)
        request_refuse(link->request, HF_ERR_CANCELLED, "the device is being detached");
    link->request = NULL;
    enter(link, DEVICE_LINK_IDLE);
}

void device_link_free(struct device_link *link)
{
    device_link_drop(link);
    list_remove(&link->member);
    free(link);
}

bool device_link_is_alive(const struct device_link *link)
{
    return link->socket.fd >= 0 && !socket_has_ended(link);
}

void device_link_attach(struct device_link *link, struct request *request)
{
    if (link->state == DEVICE_LINK_SERVING && device_link_is_alive(link)) {
        grow(link);
        answer(link, request, false);
    } else if (link->state == DEVICE_LINK_SERVING || link->state == DEVICE_LINK_OPENING) {
        request_refuse(request, HF_ERR_BUSY, "the device is being attached or detached");
    } else {
        link->request = request;
        open_device(link);
    }
}

/* The kernel has noticed nothing of a planned restart. */
static bool resume_inherited(struct device_link *link)
{
    link->socket.fd = inheritance_serve_kernel(link->service, link->lun);
    if (link->socket.fd < 0)
        return false;
    if (loop_watch(loop_of(link), &link->socket, EPOLLRDHUP) != 0) {
        link->unsettled = true;
        enter(link, DEVICE_LINK_ORPHANED);
        return false;
    }
    enter(link, DEVICE_LINK_SERVING);
    service_log(link->service, HF_LEVEL_INFO, "kept LUN %" PRIu64 " as %s", link->lun,
                link->device);
    grow(link);
    return true;
}

void device_link_update(struct device_link *link)
{
    if (link->state == DEVICE_LINK_SERVING)
        grow(link);
    else if (link->state == DEVICE_LINK_ORPHANED && !device_exists(link))
        enter(link, DEVICE_LINK_IDLE);
    else if (link->state == DEVICE_LINK_ORPHANED && !resume_inherited(link))
        open_device(link);
}
