/*
 * Safety rule 2 when a command ends without an answer: an old write never outlives a newer one.
 *
 *  - A write that sent no data is resent at once.
 *  - Any other gets a guard (guard.h) until path/ has proof that it is dead. On a LUN of this
 *    host's alone it is resent at once too. On a shared LUN it first waits for the proof.
 *  - Where the blocks are not known, as after a crash, all writes wait for the proof.
 *
 * No wait for proof outlasts the "proof-wait" option. docs/failover.md has the whole argument.
 */
#pragma once

#include "block/nexus.h"

struct request;

void failover_init(struct nexus *nexus);
/* Takes a write that sent data, and whose session failed, or whose abort the target has confirmed.
 */
void failover_write_ended(struct request *request);
/* A write that cannot be guarded could still land through this nexus. */
void failover_orphan(struct nexus *nexus);
/* Shows a command that succeeded to the guards. False when they have taken the request over. */
bool failover_accepts(struct request *request);
/* Ends the waits for proof that are over. */
void failover_settle(struct lun *lun);
