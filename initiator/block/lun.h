/* The inside of a LUN. */
#pragma once

#include "block/cache.h"
#include "block/device.h"
#include "block/failover.h"
#include "block/nexus.h"
#include "block/queue.h"
#include "block/target.h"

/* Optional commands and bits, which a disk may advertise and then refuse. */
enum feature {
    FEATURE_FUA = 1 << 0,
    FEATURE_FLUSH = 1 << 1,
    FEATURE_UNMAP = 1 << 2,
    FEATURE_WRITE_SAME = 1 << 3,
    FEATURE_WRITE_SAME_UNMAP = 1 << 4,
    FEATURE_LBA_STATUS = 1 << 5,
};

struct hf_lun {
    struct hf_target *target;
    uint8_t address[LUN_SIZE];
    struct hf_lun_info info;
    struct deferred settle;
    uint64_t wake_at;

    bool published;
    bool fenced;
    bool stopped; /* for good */
    bool removed;
    bool changed;          /* an event is owed for its size or write protection */
    bool may_shrink;       /* the target announced a new capacity */
    bool reported_full;    /* since a write last succeeded */
    uint64_t outage_since; /* NEVER while a nexus serves */
    uint64_t vanished_at;  /* from a live session; NEVER otherwise */

    const struct expectation *expected;
    bool pinned;
    uint64_t pinned_blocks;
    uint32_t refused; /* enum feature */
    struct device device;

    struct queues queues;
    struct cache cache;
    struct failover failover;
    struct lun_reservation reservation;
    struct nexus nexuses[]; /* one for each of the target's paths */
};

/* While fenced, writes and flushes fail at once with HF_ERR_CONFLICT; reads go on. */
void lun_set_fenced(struct hf_lun *lun, bool fenced);
/* An event whose message begins "LUN n: ". */
void lun_emit(struct hf_lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...) PRINTF_LIKE(4, 5);

/* Returns NULL when memory runs out. */
struct hf_lun *lun_new(struct hf_target *target, const uint8_t address[LUN_SIZE], uint64_t number,
                       const struct expectation *expected);
void lun_touch(struct hf_lun *lun);
/* True when `when` has come; otherwise arranges for the LUN to settle then. */
bool lun_is_due(struct hf_lun *lun, uint64_t when);
/* Does all that is due, and brings its state up to date. Calls the program back. */
void lun_settle(struct hf_lun *lun);

/* Advertised, and not refused since. */
bool lun_has(const struct hf_lun *lun, enum feature feature);
bool lun_has_usable_nexus(const struct hf_lun *lun);
/* A path that reached it says that it is gone, and no path says otherwise. */
bool lun_is_absent(const struct hf_lun *lun);

/* Declares `nexus`. */
#define EACH_NEXUS(nexus, lun)                                                                     \
    for (__typeof__ (&(lun)->nexuses[0])(nexus) = (lun)->nexuses;                                  \
         (nexus) < (lun)->nexuses + (lun)->target->path_count; (nexus)++)
