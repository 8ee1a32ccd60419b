/* What becomes of a write whose old copy could still land. */
#include "block/failover.h"

#include <inttypes.h>

#include "block/internal.h"
#include "block/outcome.h"
#include "block/overlap.h"

/* "Function complete" is only a claim, but nothing short of a new session could confirm it. */
#define GUARD_AFTER_ABORT (600 * SECOND)

/* Writes to the same blocks finish first, so that the guard learns which of them came last. */
static void resend(struct request *request)
{
    if (request->stopped != HF_OK || overlap_make_exclusive(request))
        outcome_replay(request);
}

static struct request *take_waiting(struct guard *guard)
{
    struct request *request = guard->waiting;
    guard->waiting = NULL;
    return request;
}

static void guard_proven(struct doubt *doubt)
{
    guard_end_soon(CONTAINER_OF(doubt, struct guard, doubt));
}

static void open_doubt(struct doubt *doubt, struct nexus *nexus)
{
    doubt_open(doubt, nexus->path);
    nexus->reset_is_owed = true;
    lun_touch(nexus->lun);
}

void failover_write_ended(struct request *request)
{
    struct lun *lun = request->lun;
    const bool in_doubt = request->task.outcome == TASK_IN_DOUBT;
    struct guard *guard = guard_new(request, guard_proven);
    if (!guard) {
        if (in_doubt)
            failover_orphan(request->nexus);
        else
            lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                     "the memory for guards is spent, so the target's word is taken that an "
                     "aborted write is dead");
        outcome_replay(request);
        return;
    }
    if (in_doubt)
        open_doubt(&guard->doubt, request->nexus);
    else
        guard->expires_at = pool_now(lun->pool) + GUARD_AFTER_ABORT;
    guard->may_repair = !lun_is_shared(lun) && !request_is_cut_off(request);
    if (in_doubt && lun_is_shared(lun))
        guard->waiting = request;
    else
        resend(request);
}

static void orphan_proven(struct doubt *doubt)
{
    struct nexus *nexus = CONTAINER_OF(doubt, struct nexus, doubt);
    nexus->lun->orphaned &= ~path_bit(nexus->path);
    lun_touch(nexus->lun);
}

void failover_init(struct nexus *nexus)
{
    doubt_init(&nexus->doubt, orphan_proven);
}

void failover_orphan(struct nexus *nexus)
{
    nexus->lun->orphaned |= path_bit(nexus->path);
    nexus->wait = (struct proof_wait){.since = NEVER};
    open_doubt(&nexus->doubt, nexus);
}

bool failover_accepts(struct request *request)
{
    struct lun *lun = request->lun;
    const bool has_read = request->step == STEP_READ || request->step == STEP_READ_PART;
    if (has_read && !request->modifies && !request->internal &&
        request->guards_ended != lun->guards.ended) {
        queue_submit(request); /* it may have seen old bytes of which nothing is known any more */
        return false;
    }
    if (list_is_empty(&lun->guards.all))
        return true;
    if (request->task.direction == HF_DATA_OUT)
        guards_note_write(request);
    /* Only what the program is to see, or a read-modify-write to keep. */
    if (!has_read || request->internal || (request->modifies && request->step == STEP_READ))
        return true;
    const enum guard_verdict verdict = guards_judge_read(request);
    if (verdict == READ_IS_DAMAGED)
        request_finish_later(request, HF_ERR_IO, "an old write has landed on these blocks");
    else if (verdict == READ_IS_SUSPECT && request->stopped != HF_OK)
        queue_submit(request); /* which refuses it */
    else if (verdict == READ_IS_SUSPECT)
        request_await_check(request);
    return verdict == READ_IS_GOOD;
}

/* Only time with a usable path counts: during an outage no proof can come, and no write go. */
static bool wait_has_run_out(struct lun *lun, struct proof_wait *wait)
{
    const uint64_t now = pool_now(lun->pool);
    wait->spent += now - MIN(now, wait->since);
    wait->since = lun->outage_since == NEVER ? now : NEVER;
    const uint64_t limit = lun->pool->options->proof_wait;
    return lun_is_due(lun, time_after(wait->since, limit - MIN(limit, wait->spent)));
}

static void follow_waiting_write(struct guard *guard)
{
    struct lun *lun = guard->nexus->lun;
    const char *reason = "its path has been down for longer than the hold time";
    const enum hf_status refusal = queue_refusal(guard->waiting, &reason);
    if (refusal != HF_OK) {
        request_finish_later(take_waiting(guard), refusal, reason);
    } else if (!doubt_is_open(&guard->doubt)) {
        guard->phase = GUARD_OVER; /* nothing newer can have been written */
        resend(take_waiting(guard));
    } else if (hold_has_expired(lun, guard->doubt.since)) {
        lun->pool->counters[COUNT_HOLD_EXPIRIES]++;
        request_finish_later(take_waiting(guard), HF_ERR_UNREACHABLE, reason);
    } else if (wait_has_run_out(lun, &guard->wait)) {
        lun->pool->counters[COUNT_PROOF_WAITS_EXPIRED]++;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "there is no proof that a write through %s is dead; going on, and watching its "
                 "%" PRIu32 " bytes at %" PRIu64
                 ", where it could still land on another host's data",
                 guard->nexus->path->portal_text, guard_bytes(guard, guard->blocks), guard->offset);
        guard->watches_all = true;
        resend(take_waiting(guard));
    }
}

static void follow_orphan(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    if (!doubt_is_open(&nexus->doubt) || !wait_has_run_out(lun, &nexus->wait))
        return;
    lun->pool->counters[COUNT_PROOF_WAITS_EXPIRED]++;
    if (lun->info.device_type != DEVICE_CONTROLLER)
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "there is no proof that earlier writes through %s are dead, and they cannot be "
                 "guarded; going on all the same",
                 nexus->path->portal_text);
    doubt_close(&nexus->doubt);
    orphan_proven(&nexus->doubt);
}

void failover_settle(struct lun *lun)
{
    EACH_GUARD(guard, lun) {
        if (guard->waiting)
            follow_waiting_write(guard);
    }
    EACH_NEXUS(nexus, lun)
        follow_orphan(nexus);
}
