/* A set of numbers, as sorted runs. All zeroes is the empty set. */
#pragma once

#include "base/util.h"

enum {
    INLINE_RANGES = 2, /* enough for data that comes in order, so only disorder allocates */
    MAX_RANGES = 8192,
};

struct range {
    uint32_t begin, end; /* `end` is not included */
};

struct ranges {
    uint32_t count;
    uint32_t capacity; /* of `heap` */
    struct range *heap;
    struct range few[INLINE_RANGES];
};

void ranges_free(struct ranges *set);

static inline void ranges_clear(struct ranges *set)
{
    set->count = 0;
}

/* Both return false, with the set unchanged, past MAX_RANGES or when memory runs out. */
bool ranges_add(struct ranges *set, uint32_t begin, uint32_t end);
bool ranges_remove(struct ranges *set, uint32_t begin, uint32_t end);
/* Subtracts `distance` from every number, and drops those that would fall below 0. */
void ranges_shift(struct ranges *set, uint32_t distance);

/* The lowest number from `from` on that is not in the set. */
uint32_t ranges_next_absent(const struct ranges *set, uint32_t from);
/* The lowest number from `from` on that is in the set, or UINT32_MAX. */
uint32_t ranges_next_present(const struct ranges *set, uint32_t from);
