/* One session to the target, through one portal group from one source. Only path/ changes it. */
#pragma once

#include "net/link.h"
#include "path/probe_login.h"
#include "path/proof.h"
#include "path/reinstatement.h"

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

struct path {
    struct path_set *set;
    unsigned index;
    enum path_state state;
    struct link *link;
    struct session *session; /* the link's */
    bool logged_in;          /* so it is up, or will be at `up_at` */
    uint64_t up_at;
    bool has_been_up;
    uint32_t logins;     /* tells one of its sessions from the next */
    uint64_t restart_at; /* in PATH_FAILED */
    uint32_t in_flight;
    uint32_t latency_us;
    struct list delayed_commands;

    int32_t group;    /* of the present session, or of the last */
    bool watched;     /* for a connection recovery that outlasts the hold time */
    uint64_t lost_at; /* since when it has had no connection; NEVER while it has */
    uint64_t time2wait;
    struct proof proof;
    struct reinstatement reinstatement;
    struct probe_login probe_login;

    struct hf_error error; /* of its last first login, logout, probe login or scan */
    uint64_t past_counters[COUNTER_COUNT];

    const struct portal_url *url; /* what gives it a target name or an account; or NULL */
    const char *bind;             /* NULL when unbound */
    uint32_t session_number;      /* from 1 */
    uint64_t route;               /* stands for its portal, target name and source */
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

/* topology.c: the target's name there, and a bit for each session that goes the same way. */
const char *path_target_name(const struct path *path);
uint32_t path_route(const struct path *path);

/* Sends a task that counts as the path's load. Its `done` calls path_task_ended(). */
void path_submit(struct path *path, struct task *task);
void path_task_ended(struct path *path, const struct task *task, uint64_t sent_at);
/* Keeps it as the path's last error. */
void path_note_error(struct path *path, const struct hf_error *error);

/* The rest is for path/ alone. */

/* Until it is started, a path may be moved. */
void path_init(struct path *path, struct path_set *set, unsigned index, const struct portal *portal,
               const char *bind);
/* Begins the first login. */
void path_start(struct path *path);
/* Does what is due. Never from a link's callback, as it may free the link. */
void path_settle(struct path *path);
/* Logs out if it is up, and otherwise just stops. Either ends in PATH_CLOSED. */
void path_leave(struct path *path);
/* Drops the session. What was sent on it is done from within the call. */
void path_close(struct path *path);
