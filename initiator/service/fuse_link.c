/* Borrows one FUSE file from its keeper, checks the disk, and keeps the file served. */
#include "service/fuse_link.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>

#include "device/fuse_keeper.h"
#include "net/context.h"
#include "os/files.h"
#include "os/progress.h"
#include "os/unix_socket.h"
#include "service/device_open.h"

#define RETRY_INTERVAL SECOND
#define LOAN_LIMIT     (10 * SECOND)

static struct loop *loop_of(const struct fuse_link *link)
{
    return context_loop(service_context(link->service));
}

static void leave_keeper(struct fuse_link *link)
{
    loop_unwatch(loop_of(link), &link->keeper);
    close_indirect(&link->keeper.fd);
    link->keeper.fd = -1;
}

static void answer(struct fuse_link *link, const struct hf_error *error)
{
    struct request *request = link->request;
    link->request = NULL;
    if (request)
        request_done(request, error);
}

void fuse_link_drop(struct fuse_link *link)
{
    struct hf_error error;
    error_set(&error, HF_ERR_CANCELLED, "the device is being detached");
    answer(link, &error);
    fuse_server_stop(&link->server);
    leave_keeper(link);
    timer_cancel(&link->retry);
    link->state = FUSE_LINK_ENDED;
    if (link->server.running == 0)
        fuse_server_close(&link->server);
}

static void on_ended(struct fuse_server *server)
{
    struct fuse_link *link = CONTAINER_OF(server, struct fuse_link, server);
    service_log(link->service, HF_LEVEL_INFO, "%s disconnected", link->paths.file);
    fuse_link_drop(link);
}

static enum hf_status borrow(struct fuse_link *link, struct hf_error *error)
{
    AUTO_CLOSE int device = -1;
    AUTO_CLOSE int memory = -1;
    enum hf_status status = keeper_borrow(link->keeper.fd, &device, &memory, error);
    if (status == HF_OK)
        status = fuse_server_open(&link->server, loop_of(link), take_fd(&device), memory, on_ended,
                                  error);
    if (status != HF_OK)
        return error_set(error, status, "cannot serve %s: %s", link->paths.file, error->message);
    link->state = FUSE_LINK_WAITING;
    return HF_OK;
}

/* A keeper says nothing after the loan. The file can be served without it, by this process. */
static void on_keeper(struct watch *watch, uint32_t events)
{
    (void)events;
    struct fuse_link *link = CONTAINER_OF(watch, struct fuse_link, keeper);
    struct hf_error error;
    if (link->state != FUSE_LINK_BORROWING) {
        leave_keeper(link);
    } else if (borrow(link, &error) == HF_OK) {
        fuse_link_update(link);
    } else {
        answer(link, &error);
        fuse_link_drop(link);
    }
}

enum hf_status fuse_link_await_loan(struct fuse_link *link, struct hf_error *error)
{
    struct wait wait = wait_begin(LOAN_LIMIT);
    while (!wait_for_fd(&wait, link->keeper.fd, POLLIN)) {
        if (!wait_continues(&wait, "the keeper of %s", link->paths.file))
            return error_set(error, HF_ERR_TIMEOUT, "the keeper of %s does not answer",
                             link->paths.file);
    }
    return borrow(link, error);
}

static void note_identity(struct file_identity *file, const struct hf_lun_info *disk)
{
    file->size = disk->size;
    file->read_only = disk->read_only;
    snprintf(file->wwid, sizeof(file->wwid), "%s", disk->wwid);
    /* Last, as it tells a successor that the rest is there. */
    __atomic_store_n(&file->block_size, disk->block_size, __ATOMIC_RELEASE);
}

static enum hf_status check_lun(struct fuse_link *link, struct hf_lun *lun, struct hf_error *error)
{
    struct file_identity *file = link->server.queue.identity;
    const enum hf_status status = device_check_lun(lun, link->lun, error);
    if (status != HF_OK)
        return status;
    if (file->block_size == 0)
        note_identity(file, hf_lun_info(lun));
    const struct served_disk served = {file->wwid, file->size, file->block_size, file->read_only};
    return device_check_same_disk(link->paths.file, &served, hf_lun_info(lun), error);
}

static void go_on_waiting(struct fuse_link *link, const struct hf_error *why)
{
    if (strcmp(why->message, link->obstacle.message) != 0)
        service_log(link->service, HF_LEVEL_ALARM, "I/O on %s waits: %s", link->paths.file,
                    why->message);
    link->obstacle = *why;
    timer_set(loop_of(link), &link->retry, loop_now(loop_of(link)) + RETRY_INTERVAL);
    answer(link, why);
}

void fuse_link_update(struct fuse_link *link)
{
    if (link->state == FUSE_LINK_WAITING) {
        struct hf_lun *lun = hf_target_find_lun(service_target(link->service), link->lun);
        const bool is_new = link->server.queue.identity->block_size == 0;
        struct hf_error why;
        if (check_lun(link, lun, &why) != HF_OK) {
            go_on_waiting(link, &why);
            return;
        }
        link->state = FUSE_LINK_SERVING;
        fuse_server_use(&link->server, lun);
        service_log(link->service, HF_LEVEL_INFO, "%s LUN %" PRIu64 " as %s",
                    is_new ? "attached" : "took over", link->lun, link->paths.file);
    }
    if (link->state == FUSE_LINK_SERVING)
        answer(link, NULL);
}

static void on_retry(struct timer *timer)
{
    fuse_link_update(CONTAINER_OF(timer, struct fuse_link, retry));
}

static enum hf_status reach_keeper(struct fuse_link *link, struct hf_error *error)
{
    const enum hf_status status =
        fuse_disk_locate(&link->paths, service_destination(link->service)->id, link->lun, error);
    if (status != HF_OK)
        return status;
    int code = socket_connect(link->paths.socket, &link->keeper.fd);
    if (code == ENOENT || code == ECONNREFUSED)
        return error_set(error, HF_ERR_NOT_FOUND, "%s has no keeper", link->paths.file);
    if (code == 0)
        code = loop_watch(loop_of(link), &link->keeper, EPOLLIN);
    return code ? error_from_errno(error, code, "cannot reach %s", link->paths.socket) : HF_OK;
}

enum hf_status fuse_link_new(struct service *service, uint64_t lun, struct fuse_link **link,
                             struct hf_error *error)
{
    struct fuse_link *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->service = service;
    made->lun = lun;
    made->keeper = (struct watch){.ready = on_keeper, .fd = -1};
    made->server.device.fd = -1;
    list_init(&made->member);
    timer_init(&made->retry, on_retry);
    const enum hf_status status = reach_keeper(made, error);
    if (status == HF_OK)
        *link = made;
    else
        fuse_link_free(made);
    return status;
}

void fuse_link_free(struct fuse_link *link)
{
    fuse_link_drop(link);
    fuse_server_close(&link->server);
    list_remove(&link->member);
    free(link);
}

bool fuse_link_is_alive(const struct fuse_link *link)
{
    return fuse_server_is_connected(&link->server);
}
