/*
 * The inside of a LUN, for block/ alone.
 *
 * Apart from sending and completing I/O, block/ acts on state, not on events: an event records
 * what happened and touches the LUN, whose settle function then does all that is due, from the
 * loop. So no callback runs the program's code in mid-change.
 */
#pragma once

#include "base/duration.h"
#include "block/access.h"
#include "block/cache.h"
#include "block/failover.h"
#include "block/guard.h"
#include "block/identity.h"
#include "block/lun.h"
#include "block/nexus.h"
#include "block/queue.h"
#include "block/reset.h"
#include "block/verification.h"

/* Optional commands and bits, which a disk may advertise and then refuse. */
enum feature {
    FEATURE_FUA = 1 << 0,
    FEATURE_FLUSH = 1 << 1,
    FEATURE_UNMAP = 1 << 2,
    FEATURE_WRITE_SAME = 1 << 3,
    FEATURE_WRITE_SAME_UNMAP = 1 << 4,
    FEATURE_LBA_STATUS = 1 << 5,
    FEATURE_COMPARE_WRITE = 1 << 6,
};

struct lun {
    struct lun_pool *pool;
    void *user; /* for the events */
    uint8_t address[LUN_SIZE];
    struct hf_lun_info info;
    struct deferred settle;
    uint64_t wake_at;
    struct list sleeper_link; /* among the pool's, while there is a `wake_at` */

    bool published;
    bool paused;
    bool fenced;
    uint64_t ends_sessions_at; /* those with commands from before that; or 0 */
    uint32_t fencings;         /* how often it has become so */
    bool stopped;              /* for good */
    bool removed;
    bool changed;          /* an event is owed for its size or write protection */
    bool may_shrink;       /* the target announced a new capacity */
    bool reported_full;    /* since a write last succeeded */
    uint64_t outage_since; /* NEVER while a nexus serves */
    uint64_t vanished_at;  /* from a live session; NEVER otherwise */

    const struct expected_disk *expected;
    const char *required_wwid; /* these two are the owner's, and may be NULL */
    const char *notes;
    uint64_t notes_digest; /* of the last ones that the owner has */
    bool pinned;
    uint64_t pinned_blocks;
    uint32_t refused;                        /* enum feature */
    uint32_t proven;                         /* enum feature: seen to work */
    uint32_t found_limits[LIMIT_KIND_COUNT]; /* in bytes; 0 where no size was refused */
    uint64_t good_offset;                    /* where a read or a write last succeeded */
    struct device device;
    char problem[OBSTACLE_TEXT_SIZE];

    struct queues queues;
    struct cache cache;
    struct activation activation;
    struct guards guards;
    uint32_t orphaned; /* paths where a write that has no guard could land: no write is sent */
    struct reset reset;
    struct verification verification;
    struct nexus nexuses[]; /* one for each path */
};

/* True when `when` has come; otherwise arranges for the LUN to settle then. */
bool lun_is_due(struct lun *lun, uint64_t when);

/* Advertised, and not refused since. */
bool lun_has(const struct lun *lun, enum feature feature);
/* `verb` says what the disk does with it, as in "refuses". */
void lun_give_up_feature(struct lun *lun, enum feature feature, enum hf_level level,
                         const char *verb);
/* Other hosts are known to write to it. */
bool lun_is_shared(const struct lun *lun);
bool lun_has_usable_nexus(const struct lun *lun);
/* A path that reached it says that it is gone, and no path says otherwise. */
bool lun_is_absent(const struct lun *lun);

/* Declares `nexus`. */
#define EACH_NEXUS(nexus, lun)                                                                     \
    for (__typeof__ (&(lun)->nexuses[0])(nexus) = (lun)->nexuses;                                  \
         (nexus) < (lun)->nexuses + (lun)->pool->paths->count; (nexus)++)
