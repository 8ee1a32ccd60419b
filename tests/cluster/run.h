/* One seed, from the first login to the last look at the disks. */
#pragma once

#include "engine/story.h"

struct run {
    uint64_t seed;
    uint32_t traits, products, faults; /* a bit for each that it may have */
    enum detail detail;
    struct place focus;
};

/* False when `verdict` says what went wrong. */
bool run_seed(const struct run *run);
