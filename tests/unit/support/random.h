/* Repeatable random numbers for property tests. */
#pragma once

#include <stdint.h>

/* Returns HOLDFAST_TEST_SEED, or a fixed seed without it, and prints which. */
uint64_t random_seed(void);
uint64_t random_next(uint64_t *state);
uint32_t random_below(uint64_t *state, uint32_t bound);
