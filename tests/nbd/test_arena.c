#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "nbd/arena.h"
#include "unit/unit.h"

enum {
    PAGES = 300, /* not a whole number of bitmap words */
    SEED = 7,
};

/* The first gap of `count` pages, or -1. */
static long first_fit(const bool *taken, size_t count)
{
    size_t run = 0;
    for (size_t page = 0; page < PAGES; page++) {
        run = taken[page] ? 0 : run + 1;
        if (run == count)
            return page + 1 - count;
    }
    return -1;
}

START_TEST(agrees_with_a_plain_first_fit)
{
    struct arena arena;
    ck_assert_int_eq(arena_open(&arena, (size_t)PAGES * ARENA_PAGE + 1), 0);
    bool taken[PAGES] = {0};
    struct {
        uint8_t *buffer;
        size_t length;
    } held[24] = {0};
    unsigned seed = SEED;
    printf("seed %u\n", seed);
    for (int round = 0; round < 20000; round++) {
        __auto_type slot = &held[rand_r(&seed) % ARRAY_SIZE(held)];
        if (slot->buffer) {
            memset(taken + (slot->buffer - arena.base) / ARENA_PAGE, false,
                   arena_round(slot->length) / ARENA_PAGE);
            arena_give(&arena, slot->buffer, slot->length);
        }
        slot->length = 1 + rand_r(&seed) % (ARENA_PAGE << rand_r(&seed) % 9);
        slot->buffer = arena_take(&arena, slot->length);
        const size_t count = arena_round(slot->length) / ARENA_PAGE;
        const long page = first_fit(taken, count);
        ck_assert_ptr_eq(slot->buffer, page < 0 ? NULL : arena.base + page * ARENA_PAGE);
        if (page >= 0)
            memset(taken + page, true, count);
    }
    arena_close(&arena);
}

static bool is_resident(uint8_t *page)
{
    unsigned char resident;
    ck_assert_int_eq(mincore(page, 1, &resident), 0);
    return resident & 1;
}

START_TEST(trimming_spares_what_is_in_use)
{
    const size_t length = 64 * (size_t)KIB;
    struct arena arena;
    ck_assert_int_eq(arena_open(&arena, 4 * length), 0);
    if (_i)
        ck_assert_int_eq(mlock2(arena.base, arena.size, MLOCK_ONFAULT), 0);
    uint8_t *kept = memset(arena_take(&arena, length), 1, length);
    uint8_t *given = memset(arena_take(&arena, length), 2, length);
    arena_give(&arena, given, length);
    ck_assert(is_resident(given));
    arena_trim(&arena);
    ck_assert(!is_resident(given));
    ck_assert_uint_eq(kept[length - 1], 1);
    arena_close(&arena);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, agrees_with_a_plain_first_fit);
    tcase_add_loop_test(tests, trimming_spares_what_is_in_use, 0, 2);
}
