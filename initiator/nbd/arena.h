/*
 * Request buffers, cut from one mapping. The lowest free pages go first, so a steady load keeps
 * using the same few: they stay in the cache, and are neither faulted in nor zeroed again.
 */
#pragma once

#include "base/util.h"

enum {
    ARENA_PAGE = 4096
};

struct arena {
    uint8_t *base; /* NULL until it is opened */
    size_t size;
    size_t used;
    size_t touched;    /* nothing above this offset is resident */
    uint64_t *taken;   /* a bit for each page */
    size_t first_free; /* no page below this one is free */
};

static inline size_t arena_round(size_t length)
{
    return (length + ARENA_PAGE - 1) & ~(size_t)(ARENA_PAGE - 1);
}

/* Rounds `size` down to whole pages. Returns 0 or an errno value. */
int arena_open(struct arena *arena, size_t size);
void arena_close(struct arena *arena);
/* Makes all of it resident and, where privileges allow, keeps it so. */
bool arena_lock(struct arena *arena);

/* Returns NULL when no gap is long enough. The bytes are whatever their last user left. */
uint8_t *arena_take(struct arena *arena, size_t length);
void arena_give(struct arena *arena, const uint8_t *buffer, size_t length);
bool arena_holds(const struct arena *arena, const uint8_t *buffer);
/* Returns the memory above the last buffer in use to the system. */
void arena_trim(struct arena *arena);
