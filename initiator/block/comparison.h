/*
 * Reading the landmarks through one path. Where one is not as expected, a verified path, the
 * reference, is asked what it holds now: another host may have written there.
 */
#pragma once

#include "block/landmark.h"

enum comparison_state {
    COMPARISON_DUE,
    COMPARISON_RUNNING,
    COMPARISON_FAILED, /* until `retry_at` */
    COMPARISON_OVER,
};

/* Starts zeroed. */
struct comparison {
    enum comparison_state state;
    struct nexus *reference; /* NULL without one; the path itself, to learn the landmarks */
    bool amid_old_writes;    /* some that have no guard could still land when it began */
    bool skipped;            /* a landmark, as this host was writing it */
    uint64_t began_at;
    uint32_t failures;
    uint64_t retry_at;

    /* What it found. Either of the first two ends it early. */
    bool saw_change;       /* the last trial's write arrived here: see trial.h */
    bool differs;          /* the reference holds other bytes, at `offset` */
    uint64_t offset;       /* or where the last of the following was seen */
    uint32_t writes_found; /* of this login's */
    uint32_t writes_missing;
    uint32_t surprises; /* firm landmarks that hold something else, with no reference to ask */

    struct reading *reading;
    enum {
        COMPARISON_READS,
        COMPARISON_ASKS_REFERENCE,
        COMPARISON_READS_AGAIN,
    } step;
    uint32_t done;    /* how many landmarks */
    uint32_t changes; /* the present one's, when it began */
    bool is_calm;     /* this host was not writing it then */
    uint64_t seen;
};

/* Touches the LUN when it is over, or has failed. */
void comparison_start(struct nexus *nexus, struct nexus *reference);
/* Back to COMPARISON_DUE, from any state. */
void comparison_reset(struct comparison *comparison);
