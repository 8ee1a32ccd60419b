/* A LUN's life: its settle function, and the changes of state that it announces. */
#include "block/lun.h"

#include <inttypes.h>

#include "block/attention.h"
#include "block/cache_check.h"
#include "block/guard_check.h"
#include "block/internal.h"
#include "block/notes.h"
#include "block/poll.h"
#include "block/stop.h"

static enum hf_lun_state state_of(const struct lun *lun)
{
    if (lun->stopped)
        return HF_LUN_STOPPED;
    if (lun->removed)
        return HF_LUN_REMOVED;
    if (lun->fenced)
        return HF_LUN_FENCED;
    return lun->outage_since == NEVER ? HF_LUN_READY : HF_LUN_HOLDING;
}

/*
 * A LUN that is missing after a new login may belong to a target that is still starting, and one
 * that goes missing in a live session to an array that is moving it. Only the second is given up.
 */
static void track_presence(struct lun *lun)
{
    bool serving = false;
    bool identified = false;
    EACH_NEXUS(nexus, lun) {
        serving |= nexus_is_serving(nexus);
        identified |= nexus_is_identified(nexus);
    }
    if (lun_has_usable_nexus(lun))
        lun->outage_since = NEVER;
    else if (!serving && lun->outage_since == NEVER)
        lun->outage_since = paths_lost_at(lun->pool->paths);

    const uint64_t patience = lun->pool->options->session.login_timeout;
    if (identified)
        lun->removed = false;
    else if (lun_is_absent(lun) && lun_is_due(lun, time_after(lun->vanished_at, patience)))
        lun->removed = true;
}

/* It is shown once its bring-up is over on some path, for better or worse. */
static bool is_presentable(const struct lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_identified(nexus) && nexus->admission != ADMISSION_NEEDED)
            return true;
        /* An unavailable port need not tell which disk it is. */
        if (nexus->state == NEXUS_UNCHECKED && nexus->obstacle.kind == OBSTACLE_ACCESS)
            return true;
    }
    return lun->stopped;
}

static void announce_state(struct lun *lun, enum hf_lun_state before)
{
    switch (lun->info.state) {
    case HF_LUN_REMOVED:
        lun_emit(lun, HF_EVENT_LUN_REMOVED, HF_LEVEL_WARNING, "removed from the target");
        break;
    case HF_LUN_STOPPED:
        lun_emit(lun, HF_EVENT_LUN_CHANGED, HF_LEVEL_ALARM, "stopped: all I/O fails");
        break;
    default:
        /* An array's controller LUN would only repeat what the paths' events say. */
        if (lun->info.device_type == DEVICE_CONTROLLER && before != HF_LUN_REMOVED)
            break;
        lun_emit(lun, before == HF_LUN_REMOVED ? HF_EVENT_LUN_ADDED : HF_EVENT_LUN_CHANGED,
                 HF_LEVEL_INFO, "%s",
                 lun->info.state == HF_LUN_READY    ? "ready"
                 : lun->info.state == HF_LUN_FENCED ? "fenced: writes fail"
                                                    : "no usable path: holding I/O");
        break;
    }
}

static void announce(struct lun *lun, enum hf_lun_state before)
{
    const bool added = !lun->published && is_presentable(lun);
    const bool changed = lun->changed;
    lun->changed = false;
    if (added) {
        lun->published = true;
        lun->pool->events->published(lun->user);
    }
    if (!lun->published || lun->pool->state != POOL_OPEN)
        return;
    if (added)
        lun_emit(lun, HF_EVENT_LUN_ADDED, HF_LEVEL_INFO, "added, a %s", lun->info.type_name);
    else if (lun->info.state != before)
        announce_state(lun, before);
    if (changed)
        lun_emit(lun, HF_EVENT_LUN_CHANGED, HF_LEVEL_INFO, "now %" PRIu64 " bytes, %s",
                 lun->info.size, lun->info.read_only ? "read-only" : "writable");
}

void lun_settle(struct lun *lun)
{
    lun->wake_at = NEVER;
    list_remove(&lun->sleeper_link);
    EACH_NEXUS(nexus, lun) {
        if (!verification_delays_probe(nexus))
            poll_settle(nexus);
    }
    verification_settle(lun);
    track_presence(lun);
    const enum hf_lun_state before = lun->info.state;
    lun->info.state = state_of(lun);
    access_settle(lun);
    stop_settle(lun);
    admission_settle(lun);
    failover_settle(lun);
    guard_check_settle(lun);
    reset_settle(lun);
    cache_check_settle(lun);
    queues_pump(lun);
    announce(lun, before);
    requests_finish(lun);
    lun->pool->events->settled(lun->user);
}

static void settle_deferred(struct deferred *deferred)
{
    lun_settle(CONTAINER_OF(deferred, struct lun, settle));
}

struct lun *lun_new(struct lun_pool *pool, const uint8_t address[LUN_SIZE], uint64_t number,
                    const struct expected_disk *expected, void *user)
{
    struct lun *lun = calloc(1, sizeof(*lun) + pool->paths->count * sizeof(struct nexus));
    if (!lun)
        return NULL;
    lun->pool = pool;
    lun->user = user;
    memcpy(lun->address, address, LUN_SIZE);
    lun->info = (struct hf_lun_info){
        .number = number,
        .state = HF_LUN_HOLDING,
        .type_name = device_type_name(DEVICE_DISK),
        .vendor = lun->device.inquiry.vendor,
        .model = lun->device.inquiry.model,
        .revision = lun->device.inquiry.revision,
        .serial = lun->device.serial,
        .wwid = lun->device.identification.wwid,
        .problem = lun->problem,
    };
    lun->expected = expected;
    lun->wake_at = lun->vanished_at = NEVER;
    lun->outage_since = pool_now(pool);
    deferred_init(&lun->settle, settle_deferred);
    queues_init(&lun->queues);
    guards_init(&lun->guards);
    verification_init(lun);
    list_init(&lun->sleeper_link);
    EACH_PATH(path, pool->paths) {
        nexus_init(&lun->nexuses[path->index], lun, path);
        failover_init(&lun->nexuses[path->index]);
    }
    EACH_NEXUS(nexus, lun) {
        nexus->matched = expected != NULL;
        if (path_is_up(nexus->path))
            nexus_path_changed(nexus);
        if (expected && !expected->was_idle)
            failover_orphan(nexus); /* the earlier process may have left writes there */
    }
    return lun;
}

void lun_recall(struct lun *lun, const char *required_wwid, const char *notes)
{
    lun->required_wwid = required_wwid;
    lun->notes = notes;
    /* Any path that has yet to answer may bring that disk. */
    EACH_NEXUS(nexus, lun)
        nexus->matched |= required_wwid != NULL;
    if (notes) {
        notes_recall(lun);
        verification_recall(lun);
    }
}

void lun_close(struct lun *lun)
{
    while (lun->queues.requests > 0)
        lun_settle(lun); /* each round releases the writes that overlapped the last */
}

void lun_free(struct lun *lun)
{
    EACH_NEXUS(nexus, lun)
        doubt_close(&nexus->doubt);
    EACH_GUARD(guard, lun)
        guard_free(guard);
    list_remove(&lun->sleeper_link);
    deferred_cancel(&lun->settle);
    free(lun);
}

void lun_path_changed(struct lun *lun, const struct path *path)
{
    nexus_path_changed(&lun->nexuses[path->index]);
}

void lun_notice_sense(struct lun *lun, const struct path *path, const struct sense *sense)
{
    attention_notice(&lun->nexuses[path->index], sense);
}

void lun_reprobe(struct lun *lun, const struct path *path)
{
    nexus_request_probe(&lun->nexuses[path->index], PROBE_FULL);
}

void lun_set_paused(struct lun *lun, bool paused)
{
    if (paused != lun->paused)
        lun_touch(lun);
    lun->paused = paused;
}

void lun_give_up_if_absent(struct lun *lun)
{
    lun->removed |= lun_is_absent(lun);
    lun_settle(lun);
}

bool lun_is_settled(struct lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_unsettled(nexus))
            return false;
    }
    return verification_is_settled(lun);
}
