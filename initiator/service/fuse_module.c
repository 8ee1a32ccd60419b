/* Keeps a link for each LUN that is attached through FUSE. */
#include "service/fuse_module.h"

#include <inttypes.h>

#include "service/fuse_link.h"
#include "service/inheritance.h"

static struct list *links_of(struct service *service)
{
    struct list *links = service_state(service, &fuse_module);
    if (!links->next)
        list_init(links);
    return links;
}

static struct fuse_link *find_link(struct service *service, uint64_t lun)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member) {
        if (link->lun == lun)
            return link;
    }
    return NULL;
}

static enum hf_status expect_file(struct service *service, uint64_t lun, struct hf_error *error)
{
    struct fuse_link *link = NULL;
    enum hf_status status = fuse_link_new(service, lun, &link, error);
    if (status != HF_OK)
        return status == HF_ERR_NOT_FOUND ? HF_OK : status;
    list_append(links_of(service), &link->member);
    /* Nothing is being served yet, so this process may wait. */
    status = fuse_link_await_loan(link, error);
    const struct file_identity *file = link->server.queue.identity;
    if (status != HF_OK || file->block_size == 0)
        return status;
    return inheritance_expect_disk(service, lun, file->wwid, file->block_size, error);
}

static enum hf_status before_login(struct service *service, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    uint64_t lun;
    for (size_t i = 0; status == HF_OK && fuse_disk_find(service_destination(service)->id, i, &lun);
         i++)
        status = expect_file(service, lun, error);
    return status;
}

static enum hf_status after_login(struct service *service, struct hf_error *error)
{
    (void)error;
    LIST_EACH(link, links_of(service), struct fuse_link, member)
        fuse_link_update(link);
    return HF_OK;
}

static bool lacks_keeper(const struct fuse_link *link)
{
    return link->keeper.fd < 0 && fuse_link_is_alive(link);
}

static void add_status(struct service *service, json_t *status)
{
    json_t *alarms = json_object_get(status, "alarms");
    LIST_EACH(link, links_of(service), struct fuse_link, member) {
        if (link->state == FUSE_LINK_WAITING && link->obstacle.status != HF_OK)
            json_array_append_new(alarms, json_sprintf("I/O on LUN %" PRIu64 " waits: %s",
                                                       link->lun, link->obstacle.message));
        if (lacks_keeper(link))
            json_array_append_new(alarms,
                                  json_sprintf("the keeper of LUN %" PRIu64
                                               " has ended, so its device will not outlive this "
                                               "login; detach it and attach it again",
                                               link->lun));
    }
}

static enum hf_status may_restart(struct service *service, struct hf_error *error)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member) {
        if (lacks_keeper(link))
            return error_set(error, HF_ERR_BUSY,
                             "the keeper of LUN %" PRIu64 " has ended; detach that LUN first",
                             link->lun);
    }
    return HF_OK;
}

/* What waits is in the keeper's memory, where the successor finds it. */
static void pause_io(struct service *service, bool paused)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member) {
        if (link->state == FUSE_LINK_SERVING)
            fuse_server_use(&link->server,
                            paused ? NULL : hf_target_find_lun(service_target(service), link->lun));
    }
}

static void flush_failed(struct service *service, struct hf_lun *lun)
{
    struct fuse_link *link = find_link(service, hf_lun_info(lun)->number);
    if (link && link->state == FUSE_LINK_SERVING)
        link->server.queue.identity->owes_flush_error = true;
}

/* `holdfast logout` has unmounted what it could, so any file that is left is in use. */
static enum hf_status may_logout(struct service *service, struct hf_error *error)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member) {
        if (fuse_link_is_alive(link))
            return error_set(error, HF_ERR_BUSY,
                             "LUN %" PRIu64 " is attached; detach it first, or use --force",
                             link->lun);
    }
    return HF_OK;
}

static void release(struct service *service)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member)
        fuse_link_free(link);
}

const struct service_module fuse_module = {
    .state_size = sizeof(struct list),
    .lasting_only = true,
    .before_login = before_login,
    .after_login = after_login,
    .add_status = add_status,
    .may_restart = may_restart,
    .pause_io = pause_io,
    .flush_failed = flush_failed,
    .may_logout = may_logout,
    .release = release,
};

/* Gives the LUN's link, which is a new one unless the last still has its file. */
static enum hf_status renew_link(struct service *service, uint64_t lun, struct fuse_link **link,
                                 struct hf_error *error)
{
    *link = find_link(service, lun);
    if (*link && (*link)->request)
        return error_set(error, HF_ERR_BUSY, "the device is being attached");
    if (*link && fuse_link_is_alive(*link))
        return HF_OK;
    /* A write to the old file could land after newer data from the new one. */
    if (*link && (*link)->server.running > 0)
        return error_set(error, HF_ERR_BUSY, "LUN %" PRIu64 " has earlier I/O to finish first",
                         lun);
    if (*link)
        fuse_link_free(*link);
    const enum hf_status status = fuse_link_new(service, lun, link, error);
    if (status == HF_OK)
        list_append(links_of(service), &(*link)->member);
    return status;
}

void fuse_files_serve(struct request *request, uint64_t lun)
{
    struct fuse_link *link;
    struct hf_error error;
    if (renew_link(request->service, lun, &link, &error) != HF_OK) {
        request_fail(request, &error);
        return;
    }
    link->request = request;
    fuse_link_update(link);
}

bool fuse_files_is_served(struct service *service, uint64_t lun)
{
    const struct fuse_link *link = find_link(service, lun);
    return link && link->state == FUSE_LINK_SERVING && fuse_link_is_alive(link);
}

void fuse_files_drop(struct service *service, uint64_t lun)
{
    struct fuse_link *link = find_link(service, lun);
    if (link)
        fuse_link_drop(link);
}

void fuse_files_drop_all(struct service *service)
{
    LIST_EACH(link, links_of(service), struct fuse_link, member)
        fuse_link_drop(link);
}
