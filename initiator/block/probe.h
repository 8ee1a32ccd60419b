/* The commands that bring a nexus up: identity first (safety rule 3), then access and geometry. */
#pragma once

#include "block/nexus.h"

/* Starts the probe that the nexus wants, or queues it behind others on its path. */
void probe_start(struct nexus *nexus);
