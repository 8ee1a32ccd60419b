/*
 * Whether two portals can share a session: a short login through one adds a connection through the
 * other. Equal portal group tags do not tell, as any two servers may both say 1.
 */
#pragma once

#include "net/link.h"

struct path;

enum join_trial_state {
    JOIN_TRIAL_IDLE,
    JOIN_TRIAL_RUNNING,
    JOIN_TRIAL_LEAVING,
    JOIN_TRIAL_OVER,
};

/* Starts zeroed. */
struct join_trial {
    enum join_trial_state state;
    bool has_joined;
    bool is_up;
    struct path_set *set;
    struct link *link;
    uint64_t ends_at;
};

/* It has the ISID of `second`, which must have no session. */
void join_trial_start(struct join_trial *trial, const struct path *first,
                      const struct path *second);
/* Does what is due, and sees to it that the paths' set is woken for the rest. */
void join_trial_settle(struct join_trial *trial);
/* Back to JOIN_TRIAL_IDLE, from any state. Not from a link's callback. */
void join_trial_end(struct join_trial *trial);
