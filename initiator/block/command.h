/* A command on one given path, past the gate that holds I/O: for probes and reservations. */
#pragma once

#include "scsi/sense.h"
#include "session/task.h"

struct nexus;
struct path;

struct path_command {
    struct task task; /* the caller sets cdb, direction, data and length */
    bool repeatable;  /* running it twice is harmless, so it is sent again after an abort */
    void (*done)(struct path_command *command);

    struct sense sense; /* a result; zero without CHECK CONDITION */

    struct path *path;
    struct nexus *nexus; /* NULL for a command to the target as a whole */
    uint64_t give_up_at, retry_at;
    uint32_t attempts;
    struct list link;
};

/*
 * Returns false, and `done` is not called, unless nexus_is_identified(). Otherwise `done` is
 * called once, never from within this call, and at the latest when the path goes down or the
 * target is closed. Answers that mean "not run, ask again" (a unit attention, BUSY, TASK SET FULL)
 * are retried for the command timeout. A command never crosses into a later session.
 */
bool nexus_send(struct nexus *nexus, struct path_command *command);
/* The same before the identity is known. False when the path is not up. */
bool path_send(struct path *path, struct nexus *nexus, struct path_command *command);

bool task_succeeded(const struct task *task);
/* Says why a task did not succeed, as "`what` failed: reason". Returns the status. */
enum hf_status task_error(const struct task *task, const char *what, struct hf_error *error);

/* Sends the path's delayed commands that are due, or ends them all if the path is down. */
void commands_resume(struct path *path);
