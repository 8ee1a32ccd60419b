/* When a LUN is reset after a failover, and through which path. */
#include "block/reset.h"

#include "block/internal.h"

static void enter(struct lun *lun, enum reset_state state)
{
    lun->reset.state = state;
    lun_touch(lun);
}

/*
 * No ORDERED command follows to wait for stragglers: once LIO has aborted a running command, such
 * a command never starts, and holds up those of every host behind it.
 */
static void reset_done(struct management *management, const struct hf_error *error)
{
    struct lun *lun = CONTAINER_OF(management, struct lun, reset.management);
    enter(lun, RESET_IDLE);
    if (lun->pool->state == POOL_CLOSED)
        return;
    lun->pool->counters[COUNT_FAILOVER_RESETS] += !error;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
             "the reset through %s, to end the writes of a failed session, %s%s",
             lun->reset.through->path->portal_text, error ? "failed: " : "is done",
             error ? error->message : "");
}

static uint64_t in_doubt_since(const struct nexus *nexus)
{
    uint64_t since = nexus->doubt.since;
    EACH_GUARD(guard, nexus->lun) {
        if (guard->nexus == nexus)
            since = MIN(since, guard->doubt.since);
    }
    return since;
}

static bool is_wanted(struct lun *lun)
{
    if (!lun->pool->options->lun_reset || lun->pool->state != POOL_OPEN || !lun->info.is_disk ||
        lun->fenced || lun->stopped)
        return false;
    EACH_NEXUS(nexus, lun) {
        if (nexus->reset_is_owed && !proof_is_within_reach(nexus->path) &&
            lun_is_due(lun, time_after(in_doubt_since(nexus), PROOF_GRACE)))
            return true;
    }
    return false;
}

static void send_reset(struct nexus *through)
{
    struct lun *lun = through->lun;
    EACH_NEXUS(nexus, lun)
        nexus->reset_is_owed = false;
    lun->reset.through = through;
    lun->reset.management = (struct management){
        .function = TMF_LUN_RESET,
        .timeout = lun->pool->options->session.command_timeout, /* LIO may take 15 s */
        .done = reset_done,
    };
    memcpy(lun->reset.management.lun, lun->address, LUN_SIZE);
    enter(lun, RESET_SENT);
    session_manage(through->path->session, &lun->reset.management);
}

void reset_settle(struct lun *lun)
{
    const enum reset_state state = lun->reset.state;
    if (state == RESET_SENT)
        return;
    struct nexus *through = NULL;
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_usable(nexus) && (!through || nexus->access == ACCESS_OPTIMISED))
            through = nexus;
    }
    if (!through || !is_wanted(lun)) {
        if (state == RESET_DRAINING)
            enter(lun, RESET_IDLE);
    } else if (lun->info.in_flight == 0) {
        send_reset(through);
    } else if (state == RESET_IDLE) {
        enter(lun, RESET_DRAINING);
    }
}
