/* Probing each nexus that wants it, and now and then those that are not at their best. */
#pragma once

#include "block/nexus.h"

/* Starts the probe and the admission that are due. */
void poll_settle(struct nexus *nexus);
