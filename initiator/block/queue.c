/* Sending each command, and holding those that have no path. */
#include "block/queue.h"

#include "block/choice.h"
#include "block/internal.h"

void queues_init(struct queues *queues)
{
    for (size_t lane = 0; lane < LANE_COUNT; lane++)
        list_init(&queues->held[lane]);
    list_init(&queues->delayed);
    list_init(&queues->finished);
    list_init(&queues->timed);
    list_init(&queues->writers);
    list_init(&queues->exclusive_writers);
    queues->retry_at = NEVER;
}

static enum hf_status refuse(const char **reason, enum hf_status status, const char *words)
{
    *reason = words;
    return status;
}

enum hf_status queue_refusal(const struct request *request, const char **reason)
{
    const struct lun *lun = request->lun;
    if (lun->pool->state == POOL_CLOSED)
        return refuse(reason, HF_ERR_CANCELLED, "the target was closed");
    if (request->stopped != HF_OK)
        return refuse(reason, request->stopped, stop_reason(request->stopped));
    if (lun->stopped)
        return refuse(reason, HF_ERR_WRONG_DISK,
                      "another disk answers at this number; log out and in again to use that one");
    if (lun->removed)
        return refuse(reason, HF_ERR_NOT_FOUND, "the target no longer has this LUN");
    if (request->modifies && lun->pool->options->read_only)
        return refuse(reason, HF_ERR_READ_ONLY, "the login is read-only");
    if (request->modifies && request->fencings != lun->fencings)
        return refuse(reason, HF_ERR_CONFLICT, "this node was fenced while it was outstanding");
    if (request->kind == REQUEST_RAW)
        return HF_OK;
    if (!lun->info.is_disk)
        return refuse(reason, HF_ERR_UNSUPPORTED, "it is not a disk, or has no medium");
    if (request->modifies && device_type_is_read_only(lun->info.device_type))
        return refuse(reason, HF_ERR_READ_ONLY, "a CD is served read-only");
    if (request_is_cut_off(request) && (request->modifies || request->kind == REQUEST_FLUSH))
        return refuse(reason, HF_ERR_CONFLICT, "this node is fenced");
    if (pool_now(lun->pool) > request->expires_at)
        return refuse(reason, HF_ERR_BUSY, "it could not be sent in time");
    return HF_OK;
}

bool hold_has_expired(struct lun *lun, uint64_t since)
{
    return lun_is_due(lun, time_after(since, lun->pool->options->hold));
}

static enum lane lane_of(const struct request *request)
{
    if (request->kind == REQUEST_RAW)
        return LANE_RAW;
    if (request->kind == REQUEST_FLUSH)
        return LANE_FLUSH;
    return request->modifies ? LANE_WRITE : LANE_READ;
}

static bool is_gated(const struct request *request)
{
    const struct lun *lun = request->lun;
    return lun->reset.state != RESET_IDLE || lun->paused || (request->modifies && lun->orphaned) ||
           cache_holds_back(request);
}

static void send_on(struct nexus *nexus, struct request *request)
{
    request->nexus = nexus;
    request->is_sent = true;
    request->sent_at = pool_now(request->lun->pool);
    request->guards_ended = request->lun->guards.ended;
    request->task.reset_on_timeout =
        request->lun->pool->options->lun_reset && !request->lun->fenced;
    nexus->in_flight++;
    request->lun->info.in_flight++;
    path_submit(nexus->path, &request->task);
}

/* Since when the request's lane has had nowhere to go. */
static uint64_t blocked_since(const struct request *request)
{
    struct lun *lun = request->lun;
    uint64_t since = lun->outage_since;
    if (since < request->started_at && access_awaits_demand(lun))
        since = request->started_at;
    EACH_NEXUS(nexus, lun) {
        if (request->modifies && (lun->orphaned & path_bit(nexus->path)))
            since = MIN(since, nexus->doubt.since);
    }
    return since;
}

/* Sends the request or fails it. False when it has to wait. */
static bool dispatch(struct request *request)
{
    struct lun *lun = request->lun;
    const char *reason;
    enum hf_status refusal = queue_refusal(request, &reason);
    struct nexus *nexus = refusal == HF_OK && !is_gated(request) ? choose_nexus(request) : NULL;
    if (refusal == HF_OK && !nexus) {
        if (!hold_has_expired(lun, blocked_since(request)))
            return false;
        lun->pool->counters[COUNT_HOLD_EXPIRIES]++;
        refusal = HF_ERR_UNREACHABLE;
        reason = lun->outage_since != NEVER
                     ? "no path has been usable for longer than the hold time"
                     : "an earlier write could still land, and there is no proof that it is dead";
    }
    list_remove(&request->link);
    if (nexus)
        send_on(nexus, request);
    else
        request_finish_later(request, refusal, reason);
    return true;
}

void queue_submit(struct request *request)
{
    struct list *held = &request->lun->queues.held[lane_of(request)];
    if (request->is_finishing)
        return; /* it was stopped while it waited for other writes */
    if ((!list_is_empty(held) && request->stopped == HF_OK) || !dispatch(request))
        list_append(held, &request->link);
}

void queue_delay(struct request *request, uint64_t delay)
{
    struct lun *lun = request->lun;
    if (request->stopped != HF_OK) {
        request_finish_later(request, request->stopped, stop_reason(request->stopped));
        return;
    }
    list_append(&lun->queues.delayed, &request->link);
    lun->queues.retry_at = MIN(lun->queues.retry_at, pool_now(lun->pool) + delay);
    lun_touch(lun);
}

/* They are older than all that is held, so they go to the front. */
static void release_delayed(struct queues *queues)
{
    while (!list_is_empty(&queues->delayed)) {
        struct request *request = CONTAINER_OF(queues->delayed.prev, struct request, link);
        list_remove(&request->link);
        list_prepend(&queues->held[lane_of(request)], &request->link);
    }
    queues->retry_at = NEVER;
}

void queues_pump(struct lun *lun)
{
    struct queues *queues = &lun->queues;
    if (!list_is_empty(&queues->delayed) &&
        (lun->pool->state == POOL_CLOSED || lun_is_due(lun, queues->retry_at)))
        release_delayed(queues);

    /* The oldest head of a lane goes first, so that none starves while the depth is limited. */
    uint32_t stuck = 0;
    for (;;) {
        struct request *oldest = NULL;
        for (size_t lane = 0; lane < LANE_COUNT; lane++) {
            struct request *head = LIST_HEAD_ITEM(&queues->held[lane], struct request, link);
            if (head && !(stuck & 1U << lane) && (!oldest || head->started_at < oldest->started_at))
                oldest = head;
        }
        if (!oldest)
            return;
        if (!dispatch(oldest))
            stuck |= 1U << lane_of(oldest);
    }
}
