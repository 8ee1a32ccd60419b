/* Decides how long the loop lets answers gather. */
#include "block/linger.h"

#include "block/internal.h"

enum {
    LEAST_DEPTH = 8,
    LONGEST_REQUEST = 64 * KIB,
    SHARE_OF_WAIT = 4,
    LONGEST_PAUSE = 1000, /* microseconds */
};

/*
 * How long the command queued behind others. The rest of its latency is the link's and the
 * storage's own, and a pause would only add to that.
 */
static uint64_t time_queued(const struct request *request)
{
    struct least_latency *known = &request->nexus->least_latency;
    uint64_t *least = request->modifies ? &known->write : &known->read;
    const uint64_t now = pool_now(request->lun->pool);
    const uint64_t latency = now - MIN(now, request->sent_at);
    *least = MIN(*least, latency);
    return latency - *least;
}

/* A target with a backlog stays busy for a small share of it, so that pause costs no throughput. */
void linger_after(const struct request *request)
{
    const struct lun *lun = request->lun;
    const bool is_small = (request->kind == REQUEST_READ || request->kind == REQUEST_WRITE) &&
                          request->length <= LONGEST_REQUEST && !request->partial;
    const uint64_t pause = is_small ? MIN(time_queued(request) / SHARE_OF_WAIT, LONGEST_PAUSE) : 0;
    loop_linger(lun->pool->waker.loop, lun->info.in_flight >= LEAST_DEPTH ? pause : 0);
}
