/* A command on one given path, past the gate that holds I/O: for scans, probes and reservations. */
#pragma once

#include "path/answer.h"

struct path;

struct path_command {
    struct task task; /* the caller sets lun, cdb, direction, data and length */
    bool repeatable;  /* running it twice is harmless, so it is sent again after an abort */
    void (*done)(struct path_command *command);
    /* Optional. Sees `sense` after each try, so also the unit attentions that `done` does not. */
    void (*sensed)(struct path_command *command);
    void *listener; /* for `sensed` */

    struct sense sense; /* a result; zero without CHECK CONDITION */

    struct path *path;
    uint64_t give_up_at, retry_at;
    uint32_t attempts;
    struct list link;
};

/*
 * Returns false, and `done` is not called, unless the path is up. Otherwise `done` is called once,
 * never from within this call, and at the latest when the path goes down or is closed. Answers
 * that mean "not run, ask again" (a unit attention, BUSY, TASK SET FULL) are retried for the
 * command timeout. A command never crosses into a later session.
 */
bool path_send(struct path *path, struct path_command *command);

/* For path/: sends the delayed commands that are due, or ends them all if the path is down. */
void commands_resume(struct path *path);
