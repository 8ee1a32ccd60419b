/*
 * Safety rule 2 when a session fails: its writes are in doubt until they are proven dead, by
 *
 *  - the session's own reinstatement; or
 *  - a probe login with its ISID through another portal of its group, which reinstates it too; or
 *  - a LUN reset through another path. That reaches only commands that the target has, so it
 *    counts only if the session sent no unsolicited data: a command that is still in the network
 *    then needs an R2T answered, and nobody is left to answer it.
 *
 * docs/multipath.md has the whole argument.
 */
#pragma once

#include "block/nexus.h"

struct request;

enum reset_state {
    RESET_IDLE,
    RESET_DRAINING, /* our own commands on the live paths finish first */
    RESET_SENT,
};

struct failover {
    enum reset_state state;
    /* Sets of paths. */
    uint32_t orphaned; /* could still write for a request that is gone: no write is sent */
    uint32_t covered;  /* what the reset under way proves */
    uint32_t failures;
    uint64_t retry_at;
    struct reset *reset;
};

void failover_init(struct nexus *nexus);
/* Keeps a write whose session failed. */
void failover_doubt(struct nexus *nexus, struct request *request);
/* A write that no request stands for could still land through this nexus. */
void failover_orphan(struct nexus *nexus);

/* Looks for proof by a reset, and gives up on writes that were held for too long. */
void failover_settle(struct lun *lun);
