/* What the LUNs of one target share: a timer, spare requests and counters. */
#include "block/pool.h"

#include "block/internal.h"

enum {
    MAX_SPARE_REQUESTS = 4096
};

static void free_request(struct request *request)
{
    free(request->scratch);
    free(request);
}

void pool_put_request(struct lun_pool *pool, struct request *request)
{
    if (pool->spare_count == MAX_SPARE_REQUESTS) {
        free_request(request);
        return;
    }
    list_prepend(&pool->spare_requests, &request->link);
    pool->spare_count++;
}

struct request *pool_take_request(struct lun_pool *pool)
{
    struct request *request = LIST_HEAD_ITEM(&pool->spare_requests, struct request, link);
    if (!request)
        return calloc(1, sizeof(*request));
    list_remove(&request->link);
    pool->spare_count--;
    memset(request, 0, offsetof(struct request, scratch));
    return request;
}

static void wake_sleepers(struct waker *waker)
{
    struct lun_pool *pool = CONTAINER_OF(waker, struct lun_pool, waker);
    LIST_EACH(lun, &pool->sleepers, struct lun, sleeper_link) {
        if (waker_is_due(waker, lun->wake_at))
            lun_touch(lun);
    }
}

void pool_init(struct lun_pool *pool, struct path_set *paths, const struct lun_events *events)
{
    pool->paths = paths;
    pool->options = paths->options;
    pool->events = events;
    waker_init(&pool->waker, paths->waker.loop, wake_sleepers);
    list_init(&pool->sleepers);
    list_init(&pool->spare_requests);
    for (size_t i = 0; i < MAX_PATHS; i++)
        list_init(&pool->probes[i].waiting);
}

void pool_release(struct lun_pool *pool)
{
    LIST_EACH(request, &pool->spare_requests, struct request, link)
        free_request(request);
    waker_cancel(&pool->waker);
    free(pool->zeroes);
}

struct hf_counter pool_counter(const struct lun_pool *pool, enum block_counter counter)
{
    static const struct hf_counter counters[BLOCK_COUNTER_COUNT] = {
        [COUNT_UNIT_ATTENTIONS] = {"unit_attentions", "Unit attentions received", 0},
        [COUNT_BUSY_ANSWERS] = {"busy_answers", "Commands answered BUSY or TASK SET FULL", 0},
        [COUNT_COMMANDS_RESENT] = {"commands_resent", "Commands sent again as new tasks", 0},
        [COUNT_HOLD_EXPIRIES] = {"hold_expiries", "Requests failed after the hold time", 0},
        [COUNT_FAILOVER_RESETS] = {"failover_resets", "LUN resets for a failed session's writes",
                                   0},
        [COUNT_WRITES_GUARDED] = {"writes_guarded", "Writes whose old copy could still land", 0},
        [COUNT_PROOF_WAITS_EXPIRED] = {"proof_waits_expired", "Waits for proof that ran out", 0},
        [COUNT_LATE_WRITES_REPAIRED] = {"late_writes_repaired",
                                        "Old writes that landed and were undone", 0},
        [COUNT_LATE_WRITES_UNREPAIRED] = {"late_writes_unrepaired",
                                          "Old writes that landed and stayed", 0},
        [COUNT_CACHE_CHECKS] = {"cache_checks", "Unflushed writes read back after an outage", 0},
        [COUNT_CACHE_LOSSES] = {"cache_losses", "Times the target lost acknowledged writes", 0},
        [COUNT_READ_MODIFY_WRITES] = {"read_modify_writes", "Blocks read to write a part of them",
                                      0},
        [COUNT_PATHS_SET_ASIDE] = {"paths_set_aside", "Times a sick path was taken off a LUN", 0},
        [COUNT_PORT_ACTIVATIONS] = {"port_activations", "ALUA ports made active by this host", 0},
    };
    struct hf_counter result = counters[counter];
    result.value = pool->counters[counter];
    return result;
}
