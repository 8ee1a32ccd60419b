/*
 * Which paths have shown that they reach the same bytes. A WWID is only a claim: servers that were
 * set up alike have the same, and may hold the same bytes too, until one of them is written.
 *
 * So I/O starts on one route (a portal and a source), which is verified by definition. Another is
 * verified once a write has been seen to arrive there (trial.h). When no verified path works, one
 * that the landmarks do not speak against takes their place, and then they have to be verified
 * anew. Writes are thus never spread over paths that could be two disks.
 */
#pragma once

#include "block/comparison.h"
#include "block/trial.h"

enum verdict {
    VERDICT_CARRIES,
    VERDICT_PENDING, /* it is about to take over, if its comparison allows */
    VERDICT_HELD_BACK,
};

/* Each set has a bit for each path, and the sessions of one route go together. */
struct verification {
    uint32_t verified;
    uint32_t alike;      /* they have agreed with a verified one on the landmarks */
    uint32_t remembered; /* they hold the latest writes, as the notes say */
    uint32_t distrusted; /* they have held other bytes, so they never take over */
    uint32_t differing;  /* those that have done so in their present session */
    uint32_t cleared;    /* they have agreed on every landmark since one of those was found */
    uint32_t refused;    /* an alarm has said why they do not take over */

    uint64_t began_at;
    uint64_t placed_at; /* when the landmarks were; NEVER until it is a disk */
    uint64_t learnt_at;
    uint64_t differed_at; /* when the last comparison began that found other bytes */
    bool is_learnt;       /* they have been read through a verified path */
    bool may_be_outdated; /* an earlier process's write could still land when they were */
    bool has_written;
    struct landmark landmarks[LANDMARK_COUNT];
    struct trial trial;
};

/* Forgets what the notes said, if anything: I/O starts on the first path. */
void verification_init(struct lun *lun);
/* Once the notes have been read: it starts on one that is remembered, if there is any. */
void verification_recall(struct lun *lun);
/* Once it is known to be a disk. */
void verification_begin(struct lun *lun);
void verification_settle(struct lun *lun);

/* The path where I/O starts is the first to say what the disk is, unless it takes too long. */
bool verification_delays_probe(struct nexus *nexus);
/* The first comparisons are over, or are not worth waiting for. */
bool verification_is_settled(struct lun *lun);

/* For a request that has just joined the LUN's writers. May add to its `blockers`. */
void verification_write_begins(struct request *request);
void verification_write_ends(struct request *request, bool succeeded);
