/* Holding the writes of a failed session until they are proven dead. */
#include "block/failover.h"

#include "block/internal.h"
#include "block/outcome.h"

struct reset {
    struct nexus *nexus;
    struct management management;
};

static void begin_doubt(struct nexus *nexus)
{
    doubt_open(&nexus->doubt, nexus->path);
    nexus->lun->failover.covered &= ~path_bit(nexus->path);
    lun_touch(nexus->lun);
}

void failover_doubt(struct nexus *nexus, struct request *request)
{
    list_append(&nexus->writes_in_doubt, &request->link);
    begin_doubt(nexus);
}

void failover_orphan(struct nexus *nexus)
{
    nexus->lun->failover.orphaned |= path_bit(nexus->path);
    begin_doubt(nexus);
}

/* Nothing sent on the nexus can land any more: its writes go back to the queue. */
static void release_doubts(struct nexus *nexus)
{
    struct failover *failover = &nexus->lun->failover;
    failover->orphaned &= ~path_bit(nexus->path);
    failover->covered &= ~path_bit(nexus->path);
    doubt_close(&nexus->doubt);
    LIST_EACH(request, &nexus->writes_in_doubt, struct request, link) {
        list_remove(&request->link);
        outcome_replay(request);
    }
    lun_touch(nexus->lun);
}

static void doubt_changed(struct doubt *doubt, bool proven)
{
    struct nexus *nexus = CONTAINER_OF(doubt, struct nexus, doubt);
    if (proven)
        release_doubts(nexus);
    lun_touch(nexus->lun);
}

void failover_init(struct nexus *nexus)
{
    list_init(&nexus->writes_in_doubt);
    doubt_init(&nexus->doubt, doubt_changed);
}

/* Proof by a reset. */

static void enter(struct lun *lun, enum reset_state state)
{
    lun->failover.state = state;
    if (state == RESET_IDLE) {
        free(lun->failover.reset);
        lun->failover.reset = NULL;
        lun->failover.covered = 0;
    }
    lun_touch(lun);
}

static void reset_failed(struct lun *lun, const struct hf_error *error)
{
    struct failover *failover = &lun->failover;
    if (failover->failures == 0 && lun->pool->state != POOL_CLOSED)
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "writes in doubt stay held, as the reset that would end them failed: %s",
                 error->message);
    const uint64_t pause = backoff(failover->failures++, SECOND, 60 * SECOND);
    failover->retry_at = pool_now(lun->pool) + pause;
    enter(lun, RESET_IDLE);
}

/*
 * No ORDERED command follows to wait for stragglers: once LIO has aborted a running command, such
 * a command never starts, and holds up those of every host behind it.
 */
static void reset_done(struct management *management, const struct hf_error *error)
{
    const struct nexus *through = CONTAINER_OF(management, struct reset, management)->nexus;
    struct lun *lun = through->lun;
    if (error) {
        reset_failed(lun, error);
        return;
    }
    EACH_NEXUS(nexus, lun) {
        if (lun->failover.covered & path_bit(nexus->path))
            release_doubts(nexus);
    }
    lun->failover.failures = 0;
    lun->pool->counters[COUNT_FAILOVER_RESETS]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
             "reset through %s to end the writes of a dead path; they move to other paths",
             through->path->portal_text);
    enter(lun, RESET_IDLE);
}

/* The paths whose doubt a reset would end, and nothing gentler can. */
static uint32_t paths_to_cover(struct lun *lun)
{
    if (!lun->info.is_disk || lun->fenced || lun->stopped)
        return 0;
    uint32_t paths = 0;
    EACH_NEXUS(nexus, lun) {
        if (nexus->doubt.since != NEVER && proof_needs_reset(nexus->path) &&
            lun_is_due(lun, MAX(nexus->doubt.since + PROOF_GRACE, lun->failover.retry_at)))
            paths |= path_bit(nexus->path);
    }
    return paths;
}

static void send_reset(struct nexus *nexus, uint32_t paths)
{
    struct lun *lun = nexus->lun;
    struct reset *reset = calloc(1, sizeof(*reset));
    if (!reset) {
        lun->failover.retry_at = pool_now(lun->pool) + RETRY_WITHOUT_MEMORY;
        enter(lun, RESET_IDLE);
        return;
    }
    reset->nexus = nexus;
    reset->management = (struct management){
        .function = TMF_LUN_RESET,
        .timeout = lun->pool->options->session.command_timeout, /* LIO may take 15 s */
        .done = reset_done,
    };
    memcpy(reset->management.lun, lun->address, LUN_SIZE);
    lun->failover.reset = reset;
    lun->failover.covered = paths;
    enter(lun, RESET_SENT);
    session_manage(nexus->path->session, &reset->management);
}

static void seek_reset(struct lun *lun)
{
    const enum reset_state state = lun->failover.state;
    if (state == RESET_SENT)
        return;
    const uint32_t paths = paths_to_cover(lun);
    struct nexus *through = NULL;
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_usable(nexus) && (!through || nexus->access == ACCESS_OPTIMISED))
            through = nexus;
    }
    if (paths == 0 || !through) {
        if (state == RESET_DRAINING)
            enter(lun, RESET_IDLE);
    } else if (lun->info.in_flight == 0) {
        send_reset(through, paths);
    } else if (state == RESET_IDLE) {
        enter(lun, RESET_DRAINING);
    }
}

/* Fails writes without proof, which holds up all later ones until there is some. */
static void give_up_doubts(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    LIST_EACH(request, &nexus->writes_in_doubt, struct request, link) {
        const char *reason = "its path has been down for longer than the hold time";
        enum hf_status status = queue_refusal(request, &reason);
        if (status == HF_OK) {
            if (!hold_has_expired(lun, nexus->doubt.since))
                return;
            status = HF_ERR_UNREACHABLE;
            lun->pool->counters[COUNT_HOLD_EXPIRIES]++;
        }
        lun->failover.orphaned |= path_bit(nexus->path);
        list_remove(&request->link);
        request_finish_later(request, status, reason);
    }
}

void failover_settle(struct lun *lun)
{
    EACH_NEXUS(nexus, lun)
        give_up_doubts(nexus);
    seek_reset(lun);
}
