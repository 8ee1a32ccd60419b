/*
 * The inside of a target.
 *
 * Apart from sending and completing I/O, block/ acts on state, not on events: an event records
 * what happened and touches the LUN or the target, whose settle function then does all that is
 * due, from the loop. So no callback frees a link or runs the program's code in mid-change.
 */
#pragma once

#include "base/duration.h"
#include "block/lun_table.h"
#include "block/path.h"
#include "block/reservation.h"
#include "block/topology.h"
#include "net/context.h"
#include "net/options.h"

#define RETRY_WITHOUT_MEMORY (100 * MILLISECOND)
/* How long a login waits for the other portals once one has answered. */
#define STRAGGLER_WAIT (500 * MILLISECOND)

enum target_state {
    TARGET_NEW,
    TARGET_LOCATING,   /* finding out which paths there are */
    TARGET_CONNECTING, /* no path has been up yet */
    TARGET_SCANNING,
    TARGET_OPEN,
    TARGET_DRAINING, /* a logout waits for the I/O, */
    TARGET_FLUSHING, /* then for the flushes, */
    TARGET_LEAVING,  /* then for the sessions */
    TARGET_CLOSED,
};

enum block_counter {
    COUNT_UNIT_ATTENTIONS,
    COUNT_BUSY_ANSWERS,
    COUNT_COMMANDS_RESENT,
    COUNT_HOLD_EXPIRIES,
    COUNT_FAILOVER_LOGINS,
    COUNT_FAILOVER_RESETS,
    COUNT_CACHE_CHECKS,
    COUNT_CACHE_LOSSES,
    COUNT_READ_MODIFY_WRITES,
    BLOCK_COUNTER_COUNT,
};

struct hf_target {
    struct hf_context *context;
    struct loop *loop;
    enum target_state state;
    bool abandoned; /* a logout came before the login was over */
    bool being_freed;
    bool warned_of_level_2;
    struct deferred settle;
    struct timer timer;
    uint64_t deadline;       /* of the login or the logout */
    uint64_t first_up_at;    /* when the first path came up */
    struct hf_error failure; /* why the login or the logout fails; HF_OK while it does not */

    struct list calls;       /* logins, logouts and rescans that wait */
    struct list managements; /* while there is one, no new I/O is sent */

    struct lun_table luns;

    uint32_t requests; /* outstanding, on all LUNs */
    struct list spare_requests;
    uint32_t spare_count;
    uint8_t *zeroes; /* ZEROES_SIZE bytes, once something has been zeroed */

    uint64_t counters[BLOCK_COUNTER_COUNT];
    union {
        struct hf_path_info path;
        struct hf_key_info key;
        struct hf_counter counter;
    } report;

    struct hf_options options;
    struct topology topology;
    uint32_t path_count; /* fixed before the first LUN exists */
    struct path paths[MAX_PATHS];
};

/* False once a logout has begun: new requests are refused with HF_ERR_CANCELLED. */
bool target_is_open(const struct hf_target *target);
void target_enter(struct hf_target *target, enum target_state state);
/* No scan, probe or admission is under way. */
bool target_is_settled(struct hf_target *target);
/* When the "timeout" option runs out for something that begins now. */
uint64_t target_timeout_at(const struct hf_target *target);
void target_touch(struct hf_target *target);
/* The target, and each LUN that is due, settles at `when` or a few milliseconds later. */
void target_wake_at(struct hf_target *target, uint64_t when);
/* True when `when` has come; otherwise arranges to be woken then. */
bool target_is_due(struct hf_target *target, uint64_t when);
void target_emit(struct hf_target *target, enum hf_event_type type, enum hf_level level,
                 const char *format, ...) PRINTF_LIKE(4, 5);

static inline uint64_t target_now(const struct hf_target *target)
{
    return loop_now(target->loop);
}

/* Declares `path`. */
#define EACH_PATH(path, target)                                                                    \
    for (struct path * (path) = (target)->paths; (path) < (target)->paths + (target)->path_count;  \
         (path)++)

#define WAIT_ON_TARGET(target, error, ...)                                                         \
    ((target) ? WAIT_FOR((target)->context, error, __VA_ARGS__)                                    \
              : error_set(error, HF_ERR_USAGE, "no target was given"))
