/*
 * Which old sessions are proven over. What a failed session sent is in doubt until that session is
 * reinstated: by the path's own login, or by a probe login with its ISID through another portal
 * of its group.
 */
#pragma once

#include "base/list.h"

struct path;

/* What decides how a session's writes can be proven dead. */
struct session_terms {
    int32_t group;
    bool solicited_only; /* no data left without an R2T */
};

/* Someone's interest in the end of a path's failed sessions. Its owner embeds it. */
struct doubt {
    /* With `proven`, the doubt has been closed. Without, the ways to a proof have changed. */
    void (*changed)(struct doubt *doubt, bool proven);
    uint64_t since; /* NEVER while it is closed */
    struct list link;
};

struct proof {
    struct list doubts;
    struct session_terms owed; /* of the sessions that are in doubt */
    uint64_t try_at;           /* no probe login before this */
    bool tried; /* since the path went down, by a login that may have missed its group */
};

void doubt_init(struct doubt *doubt, void (*changed)(struct doubt *doubt, bool proven));
/* Something sent on the path's last session could still take effect. May be repeated. */
void doubt_open(struct doubt *doubt, struct path *path);
void doubt_close(struct doubt *doubt);
/* True when a LUN reset would end the path's old writes, and no login can. */
bool proof_needs_reset(const struct path *path);

/* For path/ alone. */

/* The path's terms are those of its new session. */
void proof_path_up(struct path *path);
/* Before its tasks are done. */
void proof_path_down(struct path *path);
/* Looks for proof by a probe login. */
void proof_settle(struct path *path);

/* A path that comes back by itself within this time needs no other proof. */
#define PROOF_GRACE (100 * MILLISECOND)
