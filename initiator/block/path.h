/* One session to the target, through one portal group from one source. */
#pragma once

#include "block/scan.h"
#include "block/visit.h"
#include "net/link.h"

enum {
    MAX_PATHS = 16,
    UNKNOWN_GROUP = -1,
    SEVERAL_GROUPS = -2,
};

enum path_state {
    PATH_NEW,
    PATH_CONNECTING, /* its first login */
    PATH_FAILED,     /* that login failed; it is tried again if another path's succeeds */
    PATH_UP,
    PATH_DOWN, /* the link keeps trying */
    PATH_LEAVING,
    PATH_CLOSED,
};

/* What decides how a session's writes can be proven dead. */
struct session_terms {
    int32_t group;
    bool solicited_only; /* no data left without an R2T */
};

struct path {
    struct hf_target *target;
    unsigned index;
    enum path_state state;
    struct link *link;
    struct session *session; /* the link's */
    bool has_been_up;
    uint64_t restart_at; /* in PATH_FAILED */
    uint32_t in_flight;
    uint32_t latency_us;

    struct list delayed_commands;
    struct list waiting_probes;
    uint32_t running_probes;
    struct scan scan;

    struct session_terms terms; /* of the present session, or of the last */
    struct session_terms owed;  /* of the sessions whose writes are in doubt */
    bool watched;               /* for a connection recovery that outlasts the hold time */
    uint64_t lost_at;           /* since when it has had no connection; NEVER while it has */
    uint64_t time2wait;
    uint64_t respite_until; /* no visit before this */
    bool visited;           /* since it went down, by a login that may have missed its group */
    struct visit visit;

    struct hf_error error; /* of its last first login, logout, visit or scan */
    uint64_t past_counters[COUNTER_COUNT];

    const char *bind; /* NULL when unbound */
    uint8_t isid[ISID_SIZE];
    char portal_text[PORTAL_TEXT_SIZE];
    uint32_t portal_count;
    struct portal portals[MAX_PORTALS];
};

static inline bool path_is_up(const struct path *path)
{
    return path->state == PATH_UP;
}

static inline uint32_t path_bit(const struct path *path)
{
    return UINT32_C(1) << path->index;
}

static inline bool is_same_group(int32_t a, int32_t b)
{
    return a == b && a >= 0;
}

/* Until it is started, a path may be moved. */
void path_init(struct path *path, struct hf_target *target, unsigned index,
               const struct portal *portal, const char *bind);
/* Begins the first login. */
void path_start(struct path *path);
/* What each of the target's paths offers. */
struct params path_offer(const struct hf_target *target);
/* Fills `config` for the path's session. It holds secrets: wipe it. */
void path_configure(const struct path *path, struct session_config *config);
/* Does what is due. Only from the target's settle function, as it may free the link. */
void path_settle(struct path *path);
/* Logs out if it is up, and otherwise just stops. Either ends in PATH_CLOSED. */
void path_leave(struct path *path);
/* Drops the session. What was sent on it is done from within the call. */
void path_close(struct path *path);
bool any_path_is(const struct hf_target *target, enum path_state state);
/* Of the paths' errors, the one that tells most: a refusal says more than a dead portal. */
const struct hf_error *paths_best_error(const struct hf_target *target);

static inline bool error_is_silence(const struct hf_error *error)
{
    return error->status == HF_ERR_UNREACHABLE || error->status == HF_ERR_TIMEOUT;
}
