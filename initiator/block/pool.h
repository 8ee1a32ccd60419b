/* What the LUNs of one target have in common, and what they tell their owner. */
#pragma once

#include "path/set.h"

struct nexus;

/* `user` is the one given to lun_new(). */
struct lun_events {
    void (*emit)(void *user, enum hf_event_type type, enum hf_level level, const char *text);
    /* Its bring-up is over, so it may be shown to the program. Once for each LUN. */
    void (*published)(void *user);
    /* Something may have changed that the owner waits for. */
    void (*settled)(void *user);
    /* Its notes have changed: see notes.h. A write may be waiting for them to be stored. */
    void (*noted)(void *user, const char *notes);
    /* The target says that its list of LUNs has changed. */
    void (*list_changed)(void *user, struct path *path);

    /*
     * The last step of a nexus's bring-up in each session: the identity is checked, and no I/O has
     * been released. Answer with nexus_admit(), now or later, even if the path goes down meanwhile.
     */
    void (*admit)(void *user, struct nexus *nexus);
    /*
     * Block I/O met RESERVATION CONFLICT. True sends it again, which makes sense after
     * nexus_readmit(); false fails it with HF_ERR_CONFLICT.
     */
    bool (*conflict)(void *user, struct nexus *nexus);
    /* Whether this node has a reservation key for it, or had one until it was fenced. */
    bool (*has_key)(void *user);
    /* A unit attention 2A/03, 2A/04, 2A/05 or 29/xx, from any command or an Async Message. */
    void (*attention)(void *user, struct nexus *nexus, const struct sense *sense);
};

enum pool_state {
    POOL_STARTING, /* changes of state are not announced yet */
    POOL_OPEN,
    POOL_DRAINING, /* a logout has begun */
    POOL_CLOSED,   /* every request fails */
};

enum block_counter {
    COUNT_UNIT_ATTENTIONS,
    COUNT_BUSY_ANSWERS,
    COUNT_COMMANDS_RESENT,
    COUNT_HOLD_EXPIRIES,
    COUNT_FAILOVER_RESETS,
    COUNT_WRITES_GUARDED,
    COUNT_PROOF_WAITS_EXPIRED,
    COUNT_LATE_WRITES_REPAIRED,
    COUNT_LATE_WRITES_UNREPAIRED,
    COUNT_CACHE_CHECKS,
    COUNT_CACHE_LOSSES,
    COUNT_READ_MODIFY_WRITES,
    COUNT_PATHS_SET_ASIDE,
    COUNT_PORT_ACTIVATIONS,
    BLOCK_COUNTER_COUNT,
};

struct probe_queue {
    struct list waiting;
    uint32_t running;
};

struct lun_pool {
    enum pool_state state; /* the owner sets it */
    uint32_t requests;     /* outstanding, on all LUNs */

    /* The rest is for block/ alone. */
    struct path_set *paths;
    const struct hf_options *options;
    const struct lun_events *events;
    struct waker waker; /* one timer for all, as there may be thousands of LUNs */
    struct list sleepers;
    struct probe_queue probes[MAX_PATHS];
    struct list spare_requests;
    uint32_t spare_count;
    size_t guard_memory;
    uint8_t *zeroes; /* ZEROES_SIZE bytes, once something has been zeroed */
    uint64_t counters[BLOCK_COUNTER_COUNT];
};

/* `pool` starts zeroed. */
void pool_init(struct lun_pool *pool, struct path_set *paths, const struct lun_events *events);
/* After its LUNs have been freed. */
void pool_release(struct lun_pool *pool);
struct hf_counter pool_counter(const struct lun_pool *pool, enum block_counter counter);

static inline uint64_t pool_now(const struct lun_pool *pool)
{
    return loop_now(pool->waker.loop);
}
