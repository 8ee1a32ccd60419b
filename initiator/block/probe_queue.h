/* Limits how many LUNs are probed at once through one path. */
#pragma once

#include "block/nexus.h"

/* False when the nexus must wait. Its LUN is then touched when its turn has come. */
bool probe_queue_has_turn(struct nexus *nexus);
void probe_queue_began(struct nexus *nexus);
void probe_queue_ended(struct nexus *nexus);
/* Drops the probe that the nexus wants, and hands its turn on. */
void probe_queue_withdraw(struct nexus *nexus);
