/* The states of a LUN through one path, and what each change sets off. */
#include "block/nexus.h"

#include "block/internal.h"
#include "block/probe_queue.h"

void nexus_init(struct nexus *nexus, struct lun *lun, struct path *path)
{
    *nexus = (struct nexus){
        .lun = lun,
        .path = path,
        .port_group = NO_PORT_GROUP,
        .poll_at = NEVER,
    };
    list_init(&nexus->probe_link);
}

bool nexus_is_serving(const struct nexus *nexus)
{
    return nexus->state >= NEXUS_READY && nexus->admission != ADMISSION_REFUSED &&
           nexus->verdict != VERDICT_HELD_BACK;
}

bool nexus_is_well(const struct nexus *nexus)
{
    return nexus_is_usable(nexus) && nexus->health.state == HEALTH_WELL;
}

bool nexus_is_unsettled(const struct nexus *nexus)
{
    return nexus->state != NEXUS_DOWN && !nexus->lun->stopped &&
           (nexus->wanted != PROBE_NONE || nexus->probing != PROBE_NONE ||
            (nexus_is_identified(nexus) && nexus->admission == ADMISSION_NEEDED));
}

void nexus_seek_admission(struct nexus *nexus)
{
    if (nexus->asking || nexus->admission == ADMISSION_GRANTED || !nexus_is_identified(nexus) ||
        nexus->state == NEXUS_RECHECKING)
        return;
    if (nexus->admission == ADMISSION_REFUSED && !lun_is_due(nexus->lun, nexus->ask_at))
        return;
    nexus->asking = true;
    nexus->lun->pool->events->admit(nexus->lun->user, nexus);
}

void nexus_enter(struct nexus *nexus, enum nexus_state state)
{
    struct lun *lun = nexus->lun;
    const bool was_identified = nexus_is_identified(nexus);
    if (state != nexus->state) {
        nexus->polls = 0;
        nexus->poll_at = NEVER;
    }
    nexus->state = state;
    if (state != NEXUS_PARKED && state != NEXUS_UNCHECKED)
        nexus->obstacle.kind = OBSTACLE_NONE;
    if (!nexus_is_identified(nexus))
        nexus_readmit(nexus);
    if (state == NEXUS_ABSENT && was_identified) {
        lun->vanished_at = pool_now(lun->pool);
        cache_suspect(nexus);
    } else if (state == NEXUS_DOWN || nexus_is_identified(nexus)) {
        lun->vanished_at = NEVER;
    }
    nexus_seek_admission(nexus);
    lun_touch(lun);
}

void nexus_distrust(struct nexus *nexus, enum nexus_state state)
{
    nexus->probe_stale = true;
    nexus_enter(nexus, state);
}

void nexus_path_changed(struct nexus *nexus)
{
    nexus->depth = UINT32_MAX;
    nexus->least_latency = (struct least_latency){NEVER, NEVER};
    nexus->transient = false;
    if (path_is_up(nexus->path)) {
        nexus_distrust(nexus, NEXUS_UNCHECKED);
        nexus_request_probe(nexus, PROBE_FULL);
        return;
    }
    const bool was_up = nexus->state != NEXUS_DOWN;
    nexus_distrust(nexus, NEXUS_DOWN);
    if (was_up)
        health_session_lost(nexus);
    probe_queue_withdraw(nexus);
    cache_suspect(nexus);
    /* A controller's death changes what its partner does. */
    EACH_NEXUS(other, nexus->lun) {
        if (other->port_group != NO_PORT_GROUP && other->access != ACCESS_OPTIMISED)
            nexus_request_probe(other, PROBE_ACCESS);
    }
}

void nexus_request_probe(struct nexus *nexus, enum probe_kind kind)
{
    if (nexus->state == NEXUS_DOWN)
        return;
    nexus->wanted = MAX(nexus->wanted, nexus->state == NEXUS_READY ? kind : PROBE_FULL);
    lun_touch(nexus->lun);
}
