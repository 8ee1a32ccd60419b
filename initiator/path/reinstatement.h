/*
 * Finding out where a login really ends an earlier session with its ISID. A portal group tag only
 * claims that: two gateways may both say 1, and a target may allow one ISID twice.
 *
 * A trial logs in at least three times with a throwaway ISID, going round the portals of one or
 * two paths. If the target ends each of those sessions when the next arrives, the portals share
 * one table of sessions, and their paths are put in one domain. A trial sends no command.
 */
#pragma once

#include "path/probe_login.h"

/* What is known of one path. */
struct reinstatement {
    uint32_t domain; /* 0 until a login there has been seen to end a session */
    uint32_t apart;  /* paths, itself included, whose logins were seen not to end its sessions */
};

enum reinstatement_state {
    REINSTATEMENT_IDLE,
    REINSTATEMENT_RUNNING,
    REINSTATEMENT_LEAVING,
};

/* One at a time for a set of paths. */
struct reinstatement_trial {
    enum reinstatement_state state;
    struct path *first, *second; /* may be the same */
    uint8_t isid[ISID_SIZE];
    uint32_t step;
    struct probe_login logins[2]; /* that of this step, and that of the last */
    uint64_t deadline;

    uint64_t start_at;
    uint32_t failures;  /* in a row */
    bool is_tolerated;  /* the target has been seen to bear a second session */
    uint32_t evictions; /* a path's own session ended during a trial, before that was seen */
    uint64_t retrial_at;
    uint32_t last_domain;
};

/* A login through `through` ends the sessions of `dead` in its portal group. */
bool reinstatement_is_seen(const struct path *through, const struct path *dead);
/* It has not been seen either way, and the target bears further logins. */
bool reinstatement_is_possible(const struct path *through, const struct path *dead);
/* A trial on this path alone is under way, or about to start. */
bool reinstatement_is_being_tried(const struct path *path);

/* `away` is for how long the path had no connection. */
void reinstatement_path_up(struct path *path, uint64_t away, bool in_new_group);
void reinstatement_path_down(struct path *path);
/* Starts the trial that is due, or follows the one under way. */
void reinstatement_settle(struct path_set *set);
void reinstatement_cancel(struct path_set *set);
