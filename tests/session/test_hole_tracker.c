/* session/ranges and session/sequence against models that keep one flag for each number. */
#include <string.h>

#include "session/sequence.h"
#include "unit/support/random.h"
#include "unit/unit.h"

enum {
    SPAN = 160,
    ROUNDS = 300,
    STEPS = 200,
};

/* Check's assertions cost a system call each, even when they hold. */
#define EXPECT(condition) ((condition) ? (void)0 : ck_abort_msg("%s", #condition))

static uint32_t next_with(const bool *flags, uint32_t from, bool value)
{
    while (from < SPAN && flags[from] != value)
        from++;
    return from;
}

static void compare_ranges(const struct ranges *set, const bool *model)
{
    uint32_t runs = 0;
    for (uint32_t i = 0; i < SPAN; i++) {
        const uint32_t present = next_with(model, i, true);
        EXPECT(ranges_next_absent(set, i) == next_with(model, i, false));
        EXPECT(ranges_next_present(set, i) == (present == SPAN ? UINT32_MAX : present));
        runs += model[i] && (i == 0 || !model[i - 1]);
    }
    EXPECT(set->count == runs);
}

static void change_ranges(struct ranges *set, bool *model, uint64_t *state)
{
    const uint32_t begin = random_below(state, SPAN);
    const uint32_t most = 1U << random_below(state, 7);
    const uint32_t length = random_below(state, MIN(most, SPAN - begin) + 1);
    const uint32_t dice = random_below(state, 20);
    if (dice == 0) {
        ranges_shift(set, length);
        memmove(model, model + length, SPAN - length);
        memset(model + SPAN - length, false, length);
    } else {
        const bool adds = dice < 12;
        EXPECT((adds ? ranges_add : ranges_remove)(set, begin, begin + length));
        memset(model + begin, adds, length);
    }
}

START_TEST(ranges_match_their_model)
{
    uint64_t state = random_seed();
    for (int round = 0; round < ROUNDS / 10; round++) {
        struct ranges set = {0};
        bool model[SPAN] = {false};
        for (int step = 0; step < STEPS; step++) {
            change_ranges(&set, model, &state);
            compare_ranges(&set, model);
        }
        ranges_free(&set);
    }
}

START_TEST(ranges_refuse_one_too_many_and_stay_whole)
{
    struct ranges set = {0};
    for (uint32_t i = 0; i < MAX_RANGES; i++)
        EXPECT(ranges_add(&set, 4 * i, 4 * i + 3));
    ck_assert(!ranges_add(&set, 4 * MAX_RANGES, 4 * MAX_RANGES + 1));
    ck_assert(!ranges_remove(&set, 1, 2));
    ck_assert_uint_eq(ranges_next_absent(&set, 0), 3);
    ck_assert(ranges_add(&set, 0, UINT32_MAX));
    ck_assert_uint_eq(set.count, 1);
    ranges_free(&set);
}

/* Indices count from `base`, which may lie just before the wrap. */
struct model {
    uint32_t base, end;
    bool arrived[SPAN], asked[SPAN];
};

static bool is_wanted(const struct model *model, uint32_t index)
{
    return index < model->end && !model->arrived[index] && !model->asked[index];
}

static void compare_sequence(const struct sequence *sequence, const struct model *model)
{
    const uint32_t next = next_with(model->arrived, 0, false);
    EXPECT(sequence->next == model->base + next && sequence->end == model->base + model->end);
    EXPECT(sequence_has_holes(sequence) == (next < model->end));
    for (uint32_t i = 0; i < SPAN; i++)
        EXPECT(sequence_has(sequence, model->base + i) == model->arrived[i]);

    uint32_t first = 0;
    while (first < SPAN && !is_wanted(model, first))
        first++;
    uint32_t count = 0;
    while (is_wanted(model, first + count))
        count++;
    struct hole hole;
    EXPECT(sequence_find_hole(sequence, &hole) == (count > 0));
    EXPECT(count == 0 || (hole.first == model->base + first && hole.count == count));
}

static void change_sequence(struct sequence *sequence, struct model *model, uint64_t *state)
{
    const uint32_t index = random_below(state, MIN(SPAN, model->end + 12));
    const uint32_t dice = random_below(state, 20);
    struct hole hole;
    if (dice < 11) {
        EXPECT(sequence_receive(sequence, model->base + index));
        model->arrived[index] = true;
        model->end = MAX(model->end, index + 1);
    } else if (dice < 13) {
        EXPECT(sequence_lose(sequence, model->base + index));
        model->asked[index] = false;
        model->end = MAX(model->end, index + 1);
    } else if (dice < 14) {
        EXPECT(sequence_expect(sequence, model->base + index));
        model->end = MAX(model->end, index);
    } else if (dice < 15) {
        sequence_ask_again(sequence);
        memset(model->asked, false, SPAN);
    } else if (sequence_find_hole(sequence, &hole)) {
        EXPECT(sequence_mark_asked(sequence, hole));
        memset(model->asked + (hole.first - model->base), true, hole.count);
    }
}

START_TEST(a_sequence_matches_its_model_across_the_wrap)
{
    static const uint32_t edges[] = {0, 1U << 31, SPAN};
    uint64_t state = random_seed();
    struct sequence sequence = {0};
    for (int round = 0; round < ROUNDS; round++) {
        struct model model = {.base = edges[round % 3] - random_below(&state, SPAN)};
        sequence_restart(&sequence, model.base);
        for (int step = 0; step < STEPS; step++) {
            change_sequence(&sequence, &model, &state);
            compare_sequence(&sequence, &model);
        }
    }
    sequence_free(&sequence);
}

START_TEST(a_sequence_refuses_a_gap_that_is_too_wide)
{
    struct sequence sequence = {0};
    ck_assert(!sequence_receive(&sequence, MAX_SEQUENCE_GAP));
    ck_assert(!sequence_lose(&sequence, MAX_SEQUENCE_GAP));
    ck_assert(!sequence_expect(&sequence, MAX_SEQUENCE_GAP + 1));
    ck_assert(!sequence_has_holes(&sequence));
    ck_assert(sequence_receive(&sequence, MAX_SEQUENCE_GAP - 1));
    sequence_free(&sequence);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, ranges_match_their_model);
    tcase_add_test(tests, ranges_refuse_one_too_many_and_stay_whole);
    tcase_add_test(tests, a_sequence_matches_its_model_across_the_wrap);
    tcase_add_test(tests, a_sequence_refuses_a_gap_that_is_too_wide);
}
