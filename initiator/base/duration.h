/* Arithmetic on times, and their spelling. */
#pragma once

#include "base/util.h"

/* A sum of times in which NEVER stays NEVER. */
static inline uint64_t time_after(uint64_t start, uint64_t duration)
{
    return duration > NEVER - start ? NEVER : start + duration;
}

/* The pause before another try: `first`, doubled for each earlier attempt, up to `longest`. */
static inline uint64_t backoff(uint32_t attempts, uint64_t first, uint64_t longest)
{
    return MIN(first << MIN(attempts, 20), longest);
}

/* Reads a number of seconds, with or without a fraction, up to a year. */
bool parse_seconds(const char *text, uint64_t *time);
