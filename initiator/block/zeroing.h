/*
 * Writing zeroes. Some targets answer GOOD to WRITE SAME and write nothing, so on each LUN it is
 * trusted only once it has been seen to turn a block that was not zero into one that is. Until
 * then the range is read first, for such a block; and if that block stays, plain writes are used.
 */
#pragma once

#include "base/util.h"

struct lun;
struct request;

enum zeroing_stage {
    ZEROING_LOOK,  /* for a block that is not zero */
    ZEROING_MARK,  /* the range is too long to look through, so one is written */
    ZEROING_SEND,  /* the WRITE SAME */
    ZEROING_CHECK, /* that block again */
};

/* The test of one WRITE SAME. Starts zeroed. Offsets count from where that command begins. */
struct zeroing_trial {
    enum zeroing_stage stage;
    uint32_t feature; /* the kind of WRITE SAME */
    uint32_t outages; /* the cache's, when it began */
    uint32_t looked;  /* bytes */
    uint32_t sent;    /* bytes */
    bool has_block;
    uint32_t block; /* the offset of the one that is not zero */
};

struct zeroing {
    bool in_trial; /* the present command is part of it */
    bool cannot_read, cannot_mark;
    struct zeroing_trial trial;
};

/* Whether zeroing can deallocate, as far as is known. */
bool zeroing_can_unmap(const struct lun *lun);
/* How large a scratch buffer a request to zero needs now. */
uint32_t zeroing_scratch_size(const struct lun *lun);
/* Fills in the next command for whole blocks. */
void zeroing_plan(struct request *request);
/* Takes in the success of a command that is part of the trial. */
void zeroing_advance(struct request *request);
/* The command failed. True if it was only for the trial, and the request can go on without it. */
bool zeroing_does_without(struct request *request);
