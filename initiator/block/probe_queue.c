/* The turns that LUNs take at being probed. */
#include "block/probe_queue.h"

#include "block/internal.h"

enum {
    PROBES_PER_PATH = 32
};

static struct probe_queue *queue_of(const struct nexus *nexus)
{
    return &nexus->lun->pool->probes[nexus->path->index];
}

/* Lets the nexus that has waited longest have the room. */
static void wake_next(struct probe_queue *queue)
{
    struct nexus *next = LIST_HEAD_ITEM(&queue->waiting, struct nexus, probe_link);
    if (!next)
        return;
    list_remove(&next->probe_link);
    lun_touch(next->lun);
}

bool probe_queue_has_turn(struct nexus *nexus)
{
    struct probe_queue *queue = queue_of(nexus);
    if (queue->running < PROBES_PER_PATH) {
        list_remove(&nexus->probe_link);
        return true;
    }
    if (list_is_empty(&nexus->probe_link))
        list_append(&queue->waiting, &nexus->probe_link);
    return false;
}

void probe_queue_began(struct nexus *nexus)
{
    queue_of(nexus)->running++;
}

void probe_queue_ended(struct nexus *nexus)
{
    queue_of(nexus)->running--;
    wake_next(queue_of(nexus));
}

void probe_queue_withdraw(struct nexus *nexus)
{
    if (nexus->wanted == PROBE_NONE)
        return;
    nexus->wanted = PROBE_NONE;
    list_remove(&nexus->probe_link);
    wake_next(queue_of(nexus));
}
