/*
 * Safety rule 2 without proof. A guard remembers one write whose old copy could still land: its
 * blocks, its bytes, and what this host has written there since. This file keeps those records.
 * guard_check.c compares them with the disk, and docs/failover.md has the argument.
 */
#pragma once

#include "block/nexus.h"
#include "block/request.h"

enum guarded_state {
    GUARDED_UNSET,   /* no write to it has completed, so it may hold anything */
    GUARDED_SAME,    /* it should hold the old bytes, so a late copy is harmless */
    GUARDED_NEWER,   /* this host has overwritten it */
    GUARDED_FOREIGN, /* someone else has */
    GUARDED_DAMAGED, /* the old bytes came back and could not be repaired: reads fail */
};

/* What the old copy leaves in its blocks. */
enum old_content {
    OLD_DATA,
    OLD_ZEROES,
    OLD_ANYTHING, /* a deallocation, on a disk whose holes need not be zero */
};

enum guard_phase {
    GUARD_OPEN,
    GUARD_PROVEN, /* one last check is owed */
    GUARD_OVER,   /* kept only for its damaged blocks */
};

/* The progress of a check, for guard_check.c. */
struct guard_check {
    bool running, is_last;
    uint32_t at, count; /* the blocks in `read_back` */
    uint32_t left;      /* of the guard's blocks, still to go round */
    uint32_t read;      /* bytes so far */
    bool repairing;
    bool has_alarmed;   /* about damage that it found */
    uint32_t repair_at; /* the next block of those read to consider */
    uint32_t attempts;  /* at repairing them */
    uint32_t written_paths;
    uint64_t read_at;
};

struct guard {
    struct nexus *nexus; /* where the old copy went */
    struct doubt doubt;
    enum guard_phase phase;
    uint64_t expires_at; /* NEVER, unless the target has confirmed an abort */
    bool may_repair;
    bool watches_all; /* other hosts' writes are expected, so unchanged blocks are read too */

    struct request *waiting; /* the write, while it waits for proof */
    struct proof_wait wait;

    uint64_t offset;
    uint32_t blocks, block_size;
    uint32_t exposed; /* blocks where a late copy would do harm, or has */
    uint32_t damaged;
    bool was_exposed;
    enum old_content content;
    uint8_t *states;      /* enum guarded_state, for each block */
    uint8_t *old, *newer; /* with OLD_DATA */
    uint32_t *sums;       /* of the newer blocks, with OLD_ANYTHING */
    uint8_t *read_back;   /* room for `chunk` blocks, and two more for COMPARE AND WRITE */
    uint32_t chunk;
    size_t size;

    struct guard_check check;
    struct list link;
};

/* Of one LUN. */
struct guards {
    struct list all;
    uint32_t ended;          /* counts up, so that a read can tell that it outlived a guard */
    bool has_unreported;     /* damage, which the next flush reports */
    bool seen_other_writers; /* so a repair that cannot compare is not made */
    bool warned_at_logout;

    /* Reads and flushes that wait for the next round of checks, and for the one under way. */
    struct list waiting, served;
    uint32_t running;
    uint64_t check_at;
    enum hf_status failure; /* of the round under way */
};

void guards_init(struct guards *guards);
/* For the request's command, which has just ended. NULL when the memory for guards is spent. */
struct guard *guard_new(const struct request *request, void (*proven)(struct doubt *doubt));
void guard_free(struct guard *guard);
/* Its old copy can no longer land. */
void guard_end_soon(struct guard *guard);
/* How many old copies could still land. */
uint32_t guards_open(const struct lun *lun);
/* A flush has something to check, or to report. */
bool guards_need_check(const struct lun *lun);
bool guard_needs_check(const struct guard *guard);
bool guards_overlap(const struct lun *lun, uint64_t offset, uint64_t length);
/* From now on the old bytes are only reported. */
void guards_forbid_repair(struct lun *lun);
/* A raw command may have changed any block. */
void guards_note_unknown_write(struct lun *lun);

/* The request's command has changed the disk. */
void guards_note_write(const struct request *request);

enum guard_verdict {
    READ_IS_GOOD,
    READ_IS_SUSPECT, /* it may hold old bytes: check, and read again */
    READ_IS_DAMAGED,
};

/* Judges what the request's command has read. */
enum guard_verdict guards_judge_read(struct request *request);
/*
 * Takes in what a block holds while no write of this host's is under way there. True when the old
 * bytes have come back and are to be repaired.
 */
bool guard_observe(struct guard *guard, uint32_t block, const uint8_t *bytes);
/* The old bytes are there to stay. */
void guard_condemn(struct guard *guard, uint32_t block);
bool guard_may_repair(const struct guard *guard);
void guard_report_repair(struct guard *guard);

static inline uint32_t guard_bytes(const struct guard *guard, uint32_t blocks)
{
    return blocks * guard->block_size;
}

#define EACH_GUARD(guard, lun) LIST_EACH(guard, &(lun)->guards.all, struct guard, link)
