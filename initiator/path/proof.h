/*
 * Which old sessions are proven over (safety rule 2). What a failed session sent is in doubt until
 *
 *  - a login with its ISID has reached its portal group: the path's own, or a probe login;
 *  - through a portal where such a login has been seen to end a session (reinstatement.h); and
 *  - a SCSI command has completed on the new session, as a target may answer the login while the
 *    old tasks are still ending.
 */
#pragma once

#include "session/task.h"

struct path;

/* A path that comes back by itself within this time needs no other proof. */
#define PROOF_GRACE (100 * MILLISECOND)

/* Someone's interest in the end of a path's failed session. Its owner embeds it. */
struct doubt {
    void (*proven)(struct doubt *doubt); /* it has been closed; must close no other */
    uint64_t since;                      /* NEVER while it is closed */
    int32_t group;
    uint64_t not_before; /* nothing proves it sooner */
    bool was_passed_on;  /* a later session has ended without completing a command */
    struct list link;
};

enum proof_session {
    PROOF_NO_SESSION,
    PROOF_UNANSWERED, /* no command has completed on the present session */
    PROOF_ANSWERED,
};

struct proof {
    struct list doubts;
    enum proof_session session;
    uint64_t try_at;            /* no probe login before this */
    bool tried;                 /* since the path went down, by a login that cannot be proof */
    const struct path *through; /* where the probe login goes, while its outcome counts */
};

void doubt_init(struct doubt *doubt, void (*proven)(struct doubt *doubt));
/*
 * Something could still take effect that was sent on the path's last failed session, or by an
 * earlier process. May be repeated.
 */
void doubt_open(struct doubt *doubt, struct path *path);
void doubt_close(struct doubt *doubt);

static inline bool doubt_is_open(const struct doubt *doubt)
{
    return doubt->since != NEVER;
}

/* A login may yet bring proof for the path's doubts without the path itself coming back. */
bool proof_is_within_reach(const struct path *path);

/* For path/ alone. */

/* The path's present session would prove a doubt, if its portal were known to reinstate. */
bool proof_is_wanted(const struct path *path);
/* The path's terms are those of its new session. */
void proof_path_up(struct path *path);
/* Before its tasks are done. */
void proof_path_down(struct path *path);
void proof_task_ended(struct path *path, const struct task *task);
void proof_settle(struct path *path);
