/*
 * Chooses the moment for a resize. device/nbd_device.c says why no request may be stuck then.
 *
 * The best moment has no request at all. A busy device may never have one, so after a while it is
 * enough that every request is young, which shows that the target is answering.
 */
#include "service/device_growth.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "device/attachment.h"
#include "device/nbd_device.h"
#include "nbd/server.h"
#include "net/context.h"

#define LOOK_INTERVAL  (20 * MILLISECOND)
#define QUIET_PATIENCE (2 * SECOND)
#define YOUNG_REQUEST  (500 * MILLISECOND)

struct resize {
    struct attachment attachment;
    struct nbd_resize request;
};

static struct loop *loop_of(const struct device_growth *growth)
{
    return context_loop(service_context(growth->service));
}

static enum hf_status resize_in_helper(const void *argument, uint64_t *size, struct hf_error *error)
{
    const struct resize *resize = argument;
    *size = resize->request.size;
    if (!attachment_exists(&resize->attachment))
        return error_set(error, HF_ERR_NOT_FOUND, "%s was detached", resize->attachment.device);
    return nbd_device_resize(resize->attachment.device, &resize->request, error);
}

static void look_again(struct device_growth *growth)
{
    timer_set(loop_of(growth), &growth->look_again, loop_now(loop_of(growth)) + LOOK_INTERVAL);
}

/* The next attach, or the next change of the LUN, tries again. */
static void give_up(struct device_growth *growth, const struct hf_error *error)
{
    growth->wanted_since = NEVER;
    service_log(growth->service, HF_LEVEL_WARNING, "cannot grow %s: %s", growth->device,
                error->message);
}

static void start_resize(struct device_growth *growth, bool only_if_idle)
{
    const struct hf_lun_info *disk = hf_lun_info(growth->lun);
    struct resize resize = {
        .attachment.lun = disk->number,
        .request = {.size = disk->size, .server = getpid(), .only_if_idle = only_if_idle},
    };
    snprintf(resize.attachment.device, DEVICE_PATH_SIZE, "%s", growth->device);
    snprintf(resize.attachment.login_id, LOGIN_ID_SIZE, "%s",
             service_destination(growth->service)->id);
    struct hf_error error;
    if (watched_helper_start(&growth->resizing, loop_of(growth), resize_in_helper, &resize, -1,
                             &error) != HF_OK)
        give_up(growth, &error);
}

static void look(struct device_growth *growth)
{
    if (!growth->lun || watched_helper_is_running(&growth->resizing))
        return;
    const struct hf_lun_info *disk = hf_lun_info(growth->lun);
    if (disk->size <= growth->size || disk->state == HF_LUN_STOPPED ||
        disk->state == HF_LUN_REMOVED) {
        growth->wanted_since = NEVER;
        growth->has_told = false;
        return;
    }
    const uint64_t now = loop_now(loop_of(growth));
    growth->wanted_since = MIN(growth->wanted_since, now);
    const bool is_overdue = now - growth->wanted_since >= QUIET_PATIENCE;
    const uint64_t wait = nbd_server_longest_wait(service_nbd(growth->service), growth->lun);
    if (disk->state != HF_LUN_HOLDING && wait <= (is_overdue ? YOUNG_REQUEST : 0)) {
        start_resize(growth, !is_overdue || wait == 0);
        return;
    }
    if (is_overdue && !growth->has_told)
        service_log(growth->service, HF_LEVEL_WARNING,
                    "%s will grow once the target has answered its waiting requests",
                    growth->device);
    growth->has_told |= is_overdue;
    look_again(growth);
}

static void on_timer(struct timer *timer)
{
    look(CONTAINER_OF(timer, struct device_growth, look_again));
}

static void on_resized(struct watch *watch, uint32_t events)
{
    (void)events;
    struct device_growth *growth = CONTAINER_OF(watch, struct device_growth, resizing.watch);
    uint64_t size = 0;
    struct hf_error error;
    const enum hf_status status = watched_helper_finish(&growth->resizing, &size, &error);
    if (status == HF_OK) {
        growth->size = MAX(growth->size, size);
        service_log(growth->service, HF_LEVEL_INFO, "%s has grown to %" PRIu64 " bytes",
                    growth->device, size);
    }
    if (status == HF_OK || status == HF_ERR_BUSY)
        look_again(growth);
    else
        give_up(growth, &error);
}

void device_growth_init(struct device_growth *growth, struct service *service)
{
    *growth = (struct device_growth){
        .service = service, .wanted_since = NEVER, .resizing.watch.ready = on_resized};
    timer_init(&growth->look_again, on_timer);
}

void device_growth_follow(struct device_growth *growth, const char *device, struct hf_lun *lun)
{
    /* The loop may ask this: the kernel shows the size without taking a lock. */
    if (!growth->lun)
        growth->size = sysfs_number(device, "size") * SYSFS_SECTOR_SIZE;
    growth->lun = lun;
    snprintf(growth->device, sizeof(growth->device), "%s", device);
    look(growth);
}

void device_growth_stop(struct device_growth *growth)
{
    growth->lun = NULL;
    growth->wanted_since = NEVER;
    timer_cancel(&growth->look_again);
}

void device_growth_abandon(struct device_growth *growth)
{
    device_growth_stop(growth);
    watched_helper_abandon(&growth->resizing);
}
