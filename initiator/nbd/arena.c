/* Hands out request buffers from one mapping. */
#include "nbd/arena.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24 /* from Linux 5.18 */
#endif

enum {
    WORD_BITS = 64
};

int arena_open(struct arena *arena, size_t size)
{
    const size_t pages = size / ARENA_PAGE;
    uint64_t *taken = calloc(pages / WORD_BITS + 1, sizeof(*taken));
    if (!taken)
        return ENOMEM;
    void *base = mmap(NULL, pages * ARENA_PAGE, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED) {
        const int code = errno;
        free(taken);
        return code;
    }
    *arena = (struct arena){.base = base, .size = pages * ARENA_PAGE, .taken = taken};
    /* A disk's data belongs in no core file, and no child may make these pages copy-on-write. */
    madvise(base, arena->size, MADV_DONTDUMP);
    madvise(base, arena->size, MADV_DONTFORK);
    return 0;
}

void arena_close(struct arena *arena)
{
    if (arena->base)
        munmap(arena->base, arena->size);
    free(arena->taken);
    *arena = (struct arena){0};
}

bool arena_lock(struct arena *arena)
{
    memset(arena->base, 0, arena->size);
    return mlock(arena->base, arena->size) == 0;
}

/* The first page in [page, end) that is taken, or free; `end` when there is none. */
static size_t find_page(const struct arena *arena, size_t page, size_t end, bool taken)
{
    while (page < end) {
        const uint64_t word = arena->taken[page / WORD_BITS];
        const uint64_t matches = (taken ? word : ~word) >> page % WORD_BITS;
        if (matches)
            return MIN(page + (size_t)__builtin_ctzll(matches), end);
        page += WORD_BITS - page % WORD_BITS;
    }
    return end;
}

static void flip_pages(struct arena *arena, size_t page, size_t count)
{
    while (count > 0) {
        const size_t run = MIN(count, WORD_BITS - page % WORD_BITS);
        arena->taken[page / WORD_BITS] ^= UINT64_MAX >> (WORD_BITS - run) << page % WORD_BITS;
        page += run;
        count -= run;
    }
}

uint8_t *arena_take(struct arena *arena, size_t length)
{
    const size_t pages = arena->size / ARENA_PAGE;
    const size_t count = arena_round(length) / ARENA_PAGE;
    size_t start = arena->first_free = find_page(arena, arena->first_free, pages, false);
    while (start + count <= pages) {
        const size_t end = find_page(arena, start, start + count, true);
        if (end == start + count) {
            flip_pages(arena, start, count);
            arena->used += count * ARENA_PAGE;
            arena->touched = MAX(arena->touched, end * ARENA_PAGE);
            return arena->base + start * ARENA_PAGE;
        }
        start = find_page(arena, end, pages, false);
    }
    return NULL;
}

void arena_give(struct arena *arena, const uint8_t *buffer, size_t length)
{
    const size_t page = (size_t)(buffer - arena->base) / ARENA_PAGE;
    flip_pages(arena, page, arena_round(length) / ARENA_PAGE);
    arena->used -= arena_round(length);
    arena->first_free = MIN(arena->first_free, page);
}

bool arena_holds(const struct arena *arena, const uint8_t *buffer)
{
    return (uintptr_t)buffer - (uintptr_t)arena->base < arena->size;
}

void arena_trim(struct arena *arena)
{
    size_t end = arena->touched / ARENA_PAGE;
    while (end > 0 && find_page(arena, end - 1, end, true) == end)
        end--;
    uint8_t *unused = arena->base + end * ARENA_PAGE;
    const size_t length = arena->touched - end * ARENA_PAGE;
    /* A login with a device locks every page that it touches. */
    if (madvise(unused, length, MADV_DONTNEED) != 0)
        madvise(unused, length, MADV_DONTNEED_LOCKED);
    arena->touched = end * ARENA_PAGE;
}
