#include "block/failover.h"

#include "block/lun.h"
#include "block/outcome.h"

/* A path that comes back by itself within this time costs other hosts no reset. */
#define GRACE       (100 * MILLISECOND)
#define VISIT_PAUSE SECOND

struct reset {
    struct nexus *nexus;
    struct management management;
};

static void begin_doubt(struct nexus *nexus)
{
    struct path *path = nexus->path;
    if (path->owed.group != path->terms.group)
        path->owed.group = SEVERAL_GROUPS;
    path->owed.solicited_only &= path->terms.solicited_only;
    const uint64_t since = path->has_been_up ? path->lost_at : target_now(path->target);
    nexus->doubt_since = MIN(nexus->doubt_since, since);
    nexus->lun->failover.covered &= ~path_bit(path);
    lun_touch(nexus->lun);
    target_touch(path->target);
}

void failover_doubt(struct nexus *nexus, struct request *request)
{
    list_append(&nexus->doubts, &request->link);
    begin_doubt(nexus);
}

void failover_taint(struct nexus *nexus)
{
    nexus->lun->failover.tainted |= path_bit(nexus->path);
    begin_doubt(nexus);
}

/* Nothing sent on the nexus can land any more: its writes go back to the queue. */
static void release_doubts(struct nexus *nexus)
{
    struct failover *failover = &nexus->lun->failover;
    failover->tainted &= ~path_bit(nexus->path);
    failover->covered &= ~path_bit(nexus->path);
    nexus->doubt_since = NEVER;
    LIST_EACH(request, &nexus->doubts, struct request, link) {
        list_remove(&request->link);
        outcome_replay(request);
    }
    lun_touch(nexus->lun);
}

static uint64_t earliest_doubt(const struct path *path)
{
    uint64_t since = NEVER;
    EACH_LUN(lun, path->target)
        since = MIN(since, lun->nexuses[path->index].doubt_since);
    return since;
}

/* Proof by reinstatement. A login reinstates only within one portal group (RFC 7143 6.3.5). */

void failover_path_up(struct path *path)
{
    path->visited = false;
    path->visit.overtaken = true;
    if (!path->has_been_up || path->terms.group == path->owed.group) {
        EACH_LUN(lun, path->target)
            release_doubts(&lun->nexuses[path->index]);
    } else if (earliest_doubt(path) != NEVER) {
        target_emit(path->target, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                    "%s now leads to another portal group, so the new login does not end the "
                    "writes of the old session",
                    path->portal_text);
    }
}

void failover_path_down(struct path *path)
{
    path->respite_until = target_now(path->target) + path->time2wait;
    if (earliest_doubt(path) == NEVER)
        path->owed = path->terms;
}

/* Proof by a visit. */

/* A live path through which a visit is sure to reinstate the session, or has yet to be tried. */
static struct path *find_host(const struct path *dead)
{
    if (path_is_up(dead))
        return NULL;
    struct path *unsure = NULL;
    EACH_PATH(path, dead->target) {
        if (!path_is_up(path))
            continue;
        if (is_same_group(path->terms.group, dead->owed.group))
            return path;
        if (!dead->visited &&
            (path->terms.group == UNKNOWN_GROUP || dead->owed.group == UNKNOWN_GROUP))
            unsure = path;
    }
    return unsure;
}

static void take_visit(struct path *path)
{
    struct hf_target *target = path->target;
    const bool succeeded = path->visit.state == VISIT_SUCCEEDED;
    const bool proven = succeeded && is_same_group(path->visit.group, path->owed.group);
    visit_end(&path->visit);
    path->visited |= succeeded;
    path->respite_until = target_now(target) + VISIT_PAUSE;
    EACH_LUN(lun, target) {
        if (proven)
            release_doubts(&lun->nexuses[path->index]);
        lun_touch(lun);
    }
    if (!proven)
        return;
    target->counters[COUNT_FAILOVER_LOGINS]++;
    target_emit(target, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                "ended the session of %s through another portal; its writes move to other paths",
                path->portal_text);
}

static bool may_seek_proof(const struct hf_target *target)
{
    return target->state >= TARGET_OPEN && target->state < TARGET_LEAVING;
}

void failover_settle_path(struct path *path)
{
    if (path->visit.overtaken)
        visit_end(&path->visit);
    if (!may_seek_proof(path->target))
        return;
    if (path->visit.state == VISIT_SUCCEEDED || path->visit.state == VISIT_FAILED)
        take_visit(path);
    const struct path *host = path->visit.state == VISIT_IDLE ? find_host(path) : NULL;
    if (host && target_is_due(path->target,
                              MAX(time_after(earliest_doubt(path), GRACE), path->respite_until)))
        visit_start(path, host);
}

/* Proof by a reset. */

static void enter(struct hf_lun *lun, enum reset_state state)
{
    lun->failover.state = state;
    if (state == RESET_IDLE) {
        free(lun->failover.reset);
        lun->failover.reset = NULL;
        lun->failover.covered = 0;
    }
    lun_touch(lun);
}

static void reset_failed(struct hf_lun *lun, const struct hf_error *error)
{
    struct failover *failover = &lun->failover;
    if (failover->failures == 0 && lun->target->state != TARGET_CLOSED)
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "writes in doubt stay held, as the reset that would end them failed: %s",
                 error->message);
    const uint64_t pause = backoff(failover->failures++, SECOND, 60 * SECOND);
    failover->retry_at = target_now(lun->target) + pause;
    enter(lun, RESET_IDLE);
}

/*
 * No ORDERED command follows to wait for stragglers: once LIO has aborted a running command, such
 * a command never starts, and holds up those of every host behind it.
 */
static void reset_done(struct management *management, const struct hf_error *error)
{
    const struct nexus *through = CONTAINER_OF(management, struct reset, management)->nexus;
    struct hf_lun *lun = through->lun;
    if (error) {
        reset_failed(lun, error);
        return;
    }
    EACH_NEXUS(nexus, lun) {
        if (lun->failover.covered & path_bit(nexus->path))
            release_doubts(nexus);
    }
    lun->failover.failures = 0;
    lun->target->counters[COUNT_FAILOVER_RESETS]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
             "reset through %s to end the writes of a dead path; they move to other paths",
             through->path->portal_text);
    enter(lun, RESET_IDLE);
}

/* The paths whose doubt a reset would end, and nothing gentler can. */
static uint32_t paths_to_cover(struct hf_lun *lun)
{
    if (!may_seek_proof(lun->target) || !lun->info.is_disk || lun->fenced || lun->stopped)
        return 0;
    uint32_t paths = 0;
    EACH_NEXUS(nexus, lun) {
        if (nexus->doubt_since != NEVER && nexus->path->owed.solicited_only &&
            !find_host(nexus->path) &&
            lun_is_due(lun, MAX(nexus->doubt_since + GRACE, lun->failover.retry_at)))
            paths |= path_bit(nexus->path);
    }
    return paths;
}

static void send_reset(struct nexus *nexus, uint32_t paths)
{
    struct hf_lun *lun = nexus->lun;
    struct reset *reset = calloc(1, sizeof(*reset));
    if (!reset) {
        lun->failover.retry_at = target_now(lun->target) + RETRY_WITHOUT_MEMORY;
        enter(lun, RESET_IDLE);
        return;
    }
    reset->nexus = nexus;
    reset->management = (struct management){
        .function = TMF_LUN_RESET,
        .timeout = lun->target->options.session.command_timeout, /* LIO may take 15 s */
        .done = reset_done,
    };
    memcpy(reset->management.lun, lun->address, LUN_SIZE);
    lun->failover.reset = reset;
    lun->failover.covered = paths;
    enter(lun, RESET_SENT);
    session_manage(nexus->path->session, &reset->management);
}

static void seek_reset(struct hf_lun *lun)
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
    struct hf_lun *lun = nexus->lun;
    LIST_EACH(request, &nexus->doubts, struct request, link) {
        const char *reason = "its path has been down for longer than the hold time";
        enum hf_status status = queue_refusal(request, &reason);
        if (status == HF_OK) {
            if (!hold_has_expired(lun, nexus->doubt_since))
                return;
            status = HF_ERR_UNREACHABLE;
            lun->target->counters[COUNT_HOLD_EXPIRIES]++;
        }
        lun->failover.tainted |= path_bit(nexus->path);
        list_remove(&request->link);
        request_finish_later(request, status, reason);
    }
}

void failover_settle(struct hf_lun *lun)
{
    EACH_NEXUS(nexus, lun)
        give_up_doubts(nexus);
    seek_reset(lun);
}
