/* Taking a request out of wherever it is. */
#include "block/stop.h"

#include "block/internal.h"

/* Until the session lets go of it, the request's buffer cannot be handed back. */
#define ABORT_PATIENCE SECOND

static void look_again_at(struct request *request, uint64_t when)
{
    request->stop_at = when;
    list_remove(&request->timed_link);
    list_append(&request->lun->queues.timed, &request->timed_link);
    lun_is_due(request->lun, when);
}

static void stop(struct request *request, enum hf_status why)
{
    if (request->stopped != HF_OK || request->is_finishing)
        return;
    request->stopped = why;
    list_remove(&request->timed_link);
    if (request->is_sent) {
        session_withdraw(request->nexus->path->session, &request->task);
        look_again_at(request, pool_now(request->lun->pool) + ABORT_PATIENCE);
    } else if (request->blockers > 0 || !list_is_empty(&request->link)) {
        list_remove(&request->link);
        request_finish_later(request, why, stop_reason(why));
    } else {
        lun_touch(request->lun); /* it waits for proof, and failover.c lets it go */
    }
}

static void cancelled(struct stoppable *stoppable, enum hf_status why)
{
    stop(CONTAINER_OF(stoppable, struct request, stoppable), why);
}

void stop_allow(struct request *request, uint64_t timeout)
{
    stoppable_begin(&request->stoppable, request->lun->pool->paths->context, request->user,
                    cancelled);
    if (timeout != NEVER)
        look_again_at(request, time_after(request->started_at, timeout));
}

void stop_settle(struct lun *lun)
{
    LIST_EACH(request, &lun->queues.timed, struct request, timed_link) {
        if (!lun_is_due(lun, request->stop_at))
            continue;
        list_remove(&request->timed_link);
        if (request->stopped == HF_OK)
            stop(request, HF_ERR_TIMEOUT);
        else if (request->is_sent)
            session_fail(request->nexus->path->session, "a stopped command could not be aborted");
    }
}
