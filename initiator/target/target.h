/* The public target: a set of paths, and the LUNs that are found behind them. */
#pragma once

#include "base/duration.h"
#include "block/pool.h"
#include "net/call.h"
#include "path/set.h"
#include "target/lun_table.h"
#include "target/notes.h"
#include "target/scan.h"

enum target_state {
    TARGET_NEW,
    TARGET_CONNECTING, /* no path has been up yet */
    TARGET_SCANNING,
    TARGET_OPEN,
    TARGET_DRAINING, /* a logout waits for the I/O, */
    TARGET_FLUSHING, /* then for the flushes, */
    TARGET_LEAVING,  /* then for the sessions */
    TARGET_CLOSED,
};

struct hf_target {
    struct hf_context *context;
    struct waker waker;
    enum target_state state;
    bool abandoned; /* a logout came before the login was over */
    bool being_freed;
    bool owns_context;       /* hf_open() made that */
    uint64_t deadline;       /* of the login or the logout */
    uint64_t first_up_at;    /* when the first path came up */
    struct hf_error failure; /* why the login or the logout fails; HF_OK while it does not */

    struct list calls;       /* logins, logouts and rescans that wait */
    struct list managements; /* while there is one, no new I/O is sent */

    union {
        struct hf_path_info path;
        struct hf_key_info key;
        struct hf_counter counter;
        struct hf_quirk quirk;
    } report;

    struct hf_options options;
    struct path_set paths;
    struct scan scans[MAX_PATHS];
    struct lun_pool pool;
    struct lun_table luns;
    struct target_notes notes;
};

void target_enter(struct hf_target *target, enum target_state state);
/* No scan, probe or admission is under way. */
bool target_is_settled(struct hf_target *target);

/* False once a logout has begun: new requests are refused with HF_ERR_CANCELLED. */
static inline bool target_is_open(const struct hf_target *target)
{
    return target->state <= TARGET_OPEN;
}

static inline uint64_t target_now(const struct hf_target *target)
{
    return loop_now(target->waker.loop);
}

/* For a call that needs an open target. */
static inline enum hf_status target_check_call(struct hf_target *target, hf_done_fn *done)
{
    if (!target)
        return HF_ERR_USAGE;
    if (!done)
        return call_refuse(target->context, HF_ERR_USAGE, "the callback is NULL");
    if (!target_is_open(target))
        return call_refuse(
            target->context, HF_ERR_CANCELLED,
            "the target has logged out, or its login failed; make a new one to log in again");
    return HF_OK;
}

/* When the "timeout" option runs out for something that begins now. */
static inline uint64_t target_timeout_at(const struct hf_target *target)
{
    return time_after(target_now(target), target->options.session.login_timeout);
}

#define WAIT_ON_TARGET(target, error, ...)                                                         \
    ((target) ? WAIT_FOR((target)->context, error, __VA_ARGS__)                                    \
              : error_set(error, HF_ERR_USAGE, "no target was given"))
