/*
 * Write data that reached the target damaged: counting it, and withdrawing the write from LIO.
 *
 * LIO sends the Reject of a damaged Data-Out from the write's own descriptor, and drops one of the
 * write's two references for it. Completing the write, aborting it or closing its connection then
 * frees it twice. The one safe end is to acknowledge the Reject, which frees the write once and
 * without a status. An ABORT TASK after that finds nothing, and so confirms that it is gone.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct command;
struct session;

struct damaged_writes {
    bool is_withdrawing; /* a command may be waiting for damaged_writes_run() */
    uint32_t withdrawn;  /* since the leading login */
    uint64_t reported;
    uint64_t quiet_until; /* of the log */
};

/* The target says that the command's data arrived damaged. */
void damaged_write_report(struct command *command);
/* Returns false when the target heals a write safely. If not, the write sends no more data. */
bool damaged_write_withdraw(struct command *command);
/* Whether new commands wait, so that the session can be replaced while nothing is in flight. */
bool damaged_writes_pause_commands(const struct session *session);
void damaged_writes_run(struct session *session);
