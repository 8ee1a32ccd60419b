/* The gate that keeps I/O off a nexus until the owner has admitted it. */
#include "block/admission.h"

#include "block/internal.h"

#define ADMISSION_PAUSE SECOND

uint32_t lun_path_count(const struct lun *lun)
{
    return lun->pool->paths->count;
}

struct nexus *lun_nexus(struct lun *lun, uint32_t path)
{
    return &lun->nexuses[path];
}

const struct path *nexus_path(const struct nexus *nexus)
{
    return nexus->path;
}

bool nexus_is_active(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY;
}

bool nexus_is_admitted(const struct nexus *nexus)
{
    return nexus->admission == ADMISSION_GRANTED && nexus_is_identified(nexus);
}

bool nexus_is_usable(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY && nexus->admission == ADMISSION_GRANTED &&
           nexus->verdict == VERDICT_CARRIES;
}

bool nexus_is_failing(const struct nexus *nexus)
{
    return nexus->health.state >= HEALTH_FAILING;
}

bool nexus_awaits_admission(const struct nexus *nexus)
{
    return nexus->asking;
}

bool nexus_admission_is_current(const struct nexus *nexus)
{
    return nexus->asking && !nexus->asking_stale;
}

bool nexus_is_identified(const struct nexus *nexus)
{
    return nexus->state >= NEXUS_PARKED && !nexus->lun->stopped;
}

void nexus_readmit(struct nexus *nexus)
{
    nexus->admission = ADMISSION_NEEDED;
    nexus->asking_stale = nexus->asking;
    lun_touch(nexus->lun);
}

void nexus_admit(struct nexus *nexus, bool admitted)
{
    if (nexus->asking && !nexus->asking_stale) {
        nexus->admission = admitted ? ADMISSION_GRANTED : ADMISSION_REFUSED;
        nexus->ask_at = pool_now(nexus->lun->pool) + ADMISSION_PAUSE;
    }
    nexus->asking = nexus->asking_stale = false;
    lun_touch(nexus->lun);
}

void nexus_seek_proof(struct nexus *nexus, struct doubt *doubt)
{
    if (nexus->lun->pool->state != POOL_CLOSED)
        doubt_open(doubt, nexus->path);
}

/*
 * A target may abort a fenced node's commands without a word, and a session may still hold some
 * that it has not sent, or a reset. Only the end of that session gives them all back.
 */
void lun_end_fenced_sessions(struct lun *lun)
{
    if (!lun->ends_sessions_at)
        return;
    lun->ends_sessions_at = 0;
    EACH_NEXUS(nexus, lun) {
        const bool resets = lun->reset.state == RESET_SENT && lun->reset.through == nexus;
        if ((nexus->in_flight > 0 || resets) && path_is_up(nexus->path))
            session_fail(nexus->path->session, "this node was fenced with commands outstanding");
    }
}

void admission_settle(struct lun *lun)
{
    if (lun->ends_sessions_at && lun_is_due(lun, lun->ends_sessions_at))
        lun_end_fenced_sessions(lun);
}

static void set_fenced(struct lun *lun, bool fenced, uint64_t grace)
{
    if (fenced && !lun->fenced) {
        lun->fencings++;
        lun->queues.retry_at = 0;
        guards_forbid_repair(lun);
        lun->ends_sessions_at = pool_now(lun->pool) + grace;
    }
    /* With lun-reset, a session may hold a reset, or send one when a command times out. */
    if (!fenced || grace == 0 || lun->pool->options->lun_reset)
        lun_end_fenced_sessions(lun);
    lun->fenced = fenced;
    lun_touch(lun);
}

void lun_set_fenced(struct lun *lun, bool fenced)
{
    set_fenced(lun, fenced, 0);
}

void lun_fence_with_grace(struct lun *lun, uint64_t grace)
{
    set_fenced(lun, true, grace);
}
