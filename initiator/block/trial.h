/*
 * A trial makes a landmark of one of the program's own writes. The write waits while its blocks are
 * read through a verified path and through the others, and is then made durable. A path through
 * which they change as well reaches the same bytes. Nothing is written that was not asked for.
 */
#pragma once

#include "block/landmark.h"
#include "path/path.h"

enum trial_state {
    TRIAL_NONE,
    TRIAL_READING, /* through the verified path, and then through the others */
    TRIAL_WRITING,
    TRIAL_OVER, /* it has made the landmark at `slot` */
};

/* Starts zeroed. */
struct trial {
    enum trial_state state;
    uint32_t slot;
    uint32_t saw_before; /* the paths that held the landmark's `before` */
    uint32_t count;      /* of those that took some doing, since the verified paths last moved */
    uint32_t timeouts;
    uint64_t next_at;

    struct request *request;
    struct nexus *reference;
    uint32_t others; /* the paths to be read */
    uint64_t gives_up_at;
    struct landmark landmark;
    bool is_read; /* through the reference */
    struct reading *readings[MAX_PATHS];
};

static inline bool trial_is_running(const struct trial *trial)
{
    return trial->state == TRIAL_READING || trial->state == TRIAL_WRITING;
}

/* If the write will do, adds one to its `blockers` until it may be sent. */
void trial_start(struct request *request, struct nexus *reference, uint32_t others);
/* For every other write, as it begins. */
void trial_write_begins(struct trial *trial, const struct request *request);
/* True when the write has made a landmark. */
bool trial_write_ends(struct trial *trial, const struct request *request, bool succeeded);
/* Lets the write go when the reads take too long. */
void trial_settle(struct lun *lun);
/* Lets the write go, and learns nothing from it. */
void trial_cancel(struct trial *trial);
