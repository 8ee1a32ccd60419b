/*
 * With the "lun-reset" option: a LUN RESET for old writes that no login can end. It makes a late
 * landing less likely, but is no proof: it misses a command that is still in the network, and some
 * targets pass over writes that wait for data. So guards and waits go on as without it.
 */
#pragma once

#include "block/nexus.h"

enum reset_state {
    RESET_IDLE,
    RESET_DRAINING, /* our own commands on the live paths finish first */
    RESET_SENT,
};

/* Unless it is idle, the LUN's I/O waits. */
struct reset {
    enum reset_state state;
    struct nexus *through;
    struct management management;
};

/* Sends the reset that is due. */
void reset_settle(struct lun *lun);
