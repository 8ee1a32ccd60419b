/* When a nexus is probed. */
#include "block/poll.h"

#include "block/internal.h"
#include "block/probe.h"
#include "block/probe_queue.h"

/* How often a nexus that is not at its best is looked at again. */
#define FIRST_POLL   (20 * MILLISECOND)
#define EAGER_POLL   (500 * MILLISECOND)
#define LEISURE_POLL (5 * SECOND)

static bool is_at_best(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY && nexus->access == ACCESS_OPTIMISED;
}

/* Targets announce a change only on the ports that it concerns, and an idle port hears nothing. */
static void poll_if_due(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    if (is_at_best(nexus) || lun->removed) {
        nexus->poll_at = NEVER;
        return;
    }
    bool eager = lun->published && lun->queues.requests > 0;
    EACH_NEXUS(other, lun)
        eager &= !is_at_best(other) || other->health.state != HEALTH_WELL;
    const uint64_t pause = backoff(nexus->polls, FIRST_POLL, eager ? EAGER_POLL : LEISURE_POLL);
    nexus->poll_at = MIN(nexus->poll_at, pool_now(lun->pool) + pause);
    if (!lun_is_due(lun, nexus->poll_at))
        return;
    nexus->polls++;
    nexus_request_probe(nexus, PROBE_ACCESS);
}

void poll_settle(struct nexus *nexus)
{
    if (nexus->state == NEXUS_DOWN || nexus->lun->stopped) {
        probe_queue_withdraw(nexus);
        return;
    }
    if (nexus->probing == PROBE_NONE) {
        if (nexus->wanted == PROBE_NONE)
            poll_if_due(nexus);
        if (nexus->wanted != PROBE_NONE)
            probe_start(nexus);
    }
    nexus_seek_admission(nexus);
    health_settle(nexus);
}
