/*
 * The sessions to one array, and the way into path/: it finds the paths, keeps them logged in,
 * and knows which old sessions are proven over. It knows nothing of LUNs.
 */
#pragma once

#include "net/context.h"
#include "net/options.h"
#include "net/waker.h"
#include "path/path.h"
#include "path/topology.h"
#include "scsi/sense.h"

/* How long a login waits for the other portals once one has answered. */
#define STRAGGLER_WAIT (500 * MILLISECOND)

/* What the owner hears. No callback may close or free the set. */
struct path_events {
    /* The path came up or went down. Going down, it has yet to end its tasks. */
    void (*changed)(void *user, struct path *path);
    /* Sense data from an Async Message. */
    void (*sense)(void *user, struct path *path, const uint8_t lun[LUN_SIZE],
                  const struct sense *sense);
    /* Something may have changed that the owner waits for. */
    void (*settled)(void *user);
    void (*emit)(void *user, enum hf_event_type type, enum hf_level level, const char *text);
};

enum path_set_state {
    PATHS_NEW,
    PATHS_LOCATING, /* finding out which paths there are */
    PATHS_STARTED,
    PATHS_SERVING, /* I/O may run, so proof is sought for what is in doubt */
    PATHS_ENDING,
};

enum path_counter {
    COUNT_FAILOVER_LOGINS,
    COUNT_REINSTATEMENT_TRIALS,
    PATH_COUNTER_COUNT,
};

struct path_set {
    struct hf_context *context;
    const struct hf_options *options;
    const struct path_events *events;
    void *user;
    struct waker waker;

    enum path_set_state state;
    struct hf_error failure; /* why no path could be found; HF_OK otherwise */
    uint64_t serving_since;
    struct topology topology;
    struct reinstatement_trial trial;
    uint64_t counters[PATH_COUNTER_COUNT];
    uint32_t count; /* fixed from PATHS_STARTED on */
    struct path paths[MAX_PATHS];
};

/* set.c: its life. `set` starts zeroed; the options and the events must outlast it. */

void paths_init(struct path_set *set, struct hf_context *context, const struct hf_options *options,
                const struct path_events *events, void *user);
/* Finds the paths and logs in through each. */
void paths_start(struct path_set *set);
void paths_serve(struct path_set *set);
/* Logs out. It is over when no path is PATH_LEAVING. */
void paths_leave(struct path_set *set);
/* Drops every session. What was sent is done from within the call, and nothing follows. */
void paths_close(struct path_set *set);
void paths_set_segment_length(struct path_set *set, uint32_t length);

/* summary.c: what the paths come to together, and their messages. */

bool any_path_is(const struct path_set *set, enum path_state state);
bool any_path_has_been_up(const struct path_set *set);
/* Of the paths' errors, the one that tells most: a refusal says more than a dead portal. */
const struct hf_error *paths_best_error(const struct path_set *set);
/* The present, unless every path lost its connections before it said so. */
uint64_t paths_lost_at(const struct path_set *set);
struct hf_counter paths_counter(const struct path_set *set, enum path_counter counter);
void paths_emit(struct path_set *set, enum hf_event_type type, enum hf_level level,
                const char *format, ...) PRINTF_LIKE(4, 5);

static inline uint64_t paths_now(const struct path_set *set)
{
    return loop_now(set->waker.loop);
}

static inline bool error_is_silence(const struct hf_error *error)
{
    return error->status == HF_ERR_UNREACHABLE || error->status == HF_ERR_TIMEOUT;
}

/* Declares `path`. */
#define EACH_PATH(path, set)                                                                       \
    for (__typeof__ (&(set)->paths[0])(path) = (set)->paths; (path) < (set)->paths + (set)->count; \
         (path)++)
