#include "block/nexus.h"

#include "block/lun.h"
#include "block/probe.h"

/* How often a nexus that is not at its best is looked at again. */
#define FIRST_POLL   (20 * MILLISECOND)
#define EAGER_POLL   (500 * MILLISECOND)
#define LEISURE_POLL (5 * SECOND)

#define ADMISSION_PAUSE SECOND

void nexus_init(struct nexus *nexus, struct hf_lun *lun, struct path *path)
{
    *nexus = (struct nexus){
        .lun = lun,
        .path = path,
        .port_group = NO_PORT_GROUP,
        .doubt_since = NEVER,
        .poll_at = NEVER,
    };
    list_init(&nexus->doubts);
    list_init(&nexus->probe_link);
}

bool nexus_is_identified(const struct nexus *nexus)
{
    return nexus->state >= NEXUS_PARKED && !nexus->lun->stopped;
}

bool nexus_is_serving(const struct nexus *nexus)
{
    return nexus->state >= NEXUS_READY && nexus->clearance != CLEARANCE_REFUSED;
}

bool nexus_is_unsettled(const struct nexus *nexus)
{
    return nexus->state != NEXUS_DOWN && !nexus->lun->stopped &&
           (nexus->wanted != PROBE_NONE || nexus->probing != PROBE_NONE ||
            (nexus_is_identified(nexus) && nexus->clearance == CLEARANCE_NEEDED));
}

static void seek_admission(struct nexus *nexus)
{
    if (nexus->asking || nexus->clearance == CLEARANCE_GRANTED || !nexus_is_identified(nexus) ||
        nexus->state == NEXUS_RECHECKING)
        return;
    if (nexus->clearance == CLEARANCE_REFUSED && !lun_is_due(nexus->lun, nexus->ask_at))
        return;
    nexus->asking = true;
    reservation_admit(nexus);
}

void nexus_enter(struct nexus *nexus, enum nexus_state state)
{
    struct hf_lun *lun = nexus->lun;
    const bool was_identified = nexus_is_identified(nexus);
    if (state != nexus->state) {
        nexus->polls = 0;
        nexus->poll_at = NEVER;
    }
    nexus->state = state;
    if (!nexus_is_identified(nexus))
        nexus_readmit(nexus);
    if (state == NEXUS_ABSENT && was_identified) {
        lun->vanished_at = target_now(lun->target);
        cache_suspect(nexus);
    } else if (state == NEXUS_DOWN || nexus_is_identified(nexus)) {
        lun->vanished_at = NEVER;
    }
    seek_admission(nexus);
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
    nexus->transient = false;
    if (path_is_up(nexus->path)) {
        nexus_distrust(nexus, NEXUS_UNCHECKED);
        nexus_request_probe(nexus, PROBE_FULL);
        return;
    }
    nexus_distrust(nexus, NEXUS_DOWN);
    probe_withdraw(nexus);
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

void nexus_readmit(struct nexus *nexus)
{
    nexus->clearance = CLEARANCE_NEEDED;
    nexus->asking_stale = nexus->asking;
    lun_touch(nexus->lun);
}

void nexus_admit(struct nexus *nexus, bool admitted)
{
    if (nexus->asking && !nexus->asking_stale) {
        nexus->clearance = admitted ? CLEARANCE_GRANTED : CLEARANCE_REFUSED;
        nexus->ask_at = target_now(nexus->lun->target) + ADMISSION_PAUSE;
    }
    nexus->asking = nexus->asking_stale = false;
    lun_touch(nexus->lun);
}

static bool is_at_best(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY && nexus->access == ACCESS_OPTIMISED;
}

/* Targets announce a change only on the ports that it concerns, and an idle port hears nothing. */
static void poll_if_due(struct nexus *nexus)
{
    struct hf_lun *lun = nexus->lun;
    if (is_at_best(nexus) || lun->removed) {
        nexus->poll_at = NEVER;
        return;
    }
    bool eager = lun->published && lun->queues.requests > 0;
    EACH_NEXUS(other, lun)
        eager &= !is_at_best(other);
    const uint64_t pause = backoff(nexus->polls, FIRST_POLL, eager ? EAGER_POLL : LEISURE_POLL);
    nexus->poll_at = MIN(nexus->poll_at, target_now(lun->target) + pause);
    if (!lun_is_due(lun, nexus->poll_at))
        return;
    nexus->polls++;
    nexus_request_probe(nexus, PROBE_ACCESS);
}

void nexus_settle(struct nexus *nexus)
{
    if (nexus->state == NEXUS_DOWN || nexus->lun->stopped) {
        probe_withdraw(nexus);
        return;
    }
    if (nexus->probing == PROBE_NONE) {
        if (nexus->wanted == PROBE_NONE)
            poll_if_due(nexus);
        if (nexus->wanted != PROBE_NONE)
            probe_start(nexus);
    }
    seek_admission(nexus);
}
