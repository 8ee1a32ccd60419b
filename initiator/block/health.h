/*
 * Paths that are sick, not dead: the session is up, but I/O to the LUN fails through it. Such a
 * nexus is set aside, and takes I/O only while there is no better one. It is given a block to read
 * now and then, and comes back once that works: later each time, if it keeps failing.
 */
#pragma once

#include "session/task.h"

struct nexus;

/* From the best to the worst. */
enum health_state {
    HEALTH_WELL,
    HEALTH_RECOVERING, /* it works again, and has to keep that up for a while */
    HEALTH_FAILING,
    HEALTH_SILENT, /* each try costs a command timeout */
};

/* Starts zeroed, and outlasts the session. */
struct health {
    enum health_state state;
    uint32_t strikes;     /* how often it was set aside lately */
    uint32_t drops;       /* how often it lost its session lately */
    uint64_t troubled_at; /* when it last came back, or lost its session */

    bool checking;
    uint32_t checks; /* since it was set aside */
    uint64_t check_at;

    /* An unbroken run of answers that ask for the command again, such as BUSY. */
    uint32_t refusals;
    enum hf_direction refused;
    uint64_t refused_since;

    /* How long commands have waited in vain since one worked, over all the sessions they lost. */
    uint64_t silence, silence_counted_to;
};

/* What became of a command of block I/O. */
void health_worked(struct nexus *nexus, const struct task *task);
void health_refused(struct nexus *nexus, const struct task *task);
/* It ended without an answer. Returns how long the nexus has now been silent in all. */
uint64_t health_unanswered(struct nexus *nexus, uint64_t sent_at);
void health_failed(struct nexus *nexus, const struct task *task);

void health_session_lost(struct nexus *nexus);
/* Starts the check that is due. */
void health_settle(struct nexus *nexus);
