/* When the loop lets answers gather, and for how long. */
#include "fake/fixture.h"

static uint8_t data[128 * KIB];
static uint32_t length;
static unsigned answers;

static void count_answer(void *user, const struct hf_error *failure)
{
    (void)user;
    ck_assert_ptr_null(failure);
    answers++;
}

static void ignore_answer(void *user, const struct hf_error *failure)
{
    (void)user, (void)failure;
}

static void refill(void *user, const struct hf_error *failure)
{
    count_answer(user, failure);
    assert_ok(hf_read_async(lun, data, length, 0, ignore_answer, NULL));
}

/* Returns the sleep that follows the last answer. */
static uint64_t read_together(unsigned depth, uint64_t latency, hf_done_fn *done)
{
    answers = 0;
    for (unsigned i = 0; i < depth; i++)
        assert_ok(hf_read_async(lun, data, length, 0, done, NULL));
    fake.now += latency;
    while (answers < depth)
        hf_context_dispatch(context, 1);
    fake.lingered = 0;
    hf_context_dispatch(context, 1);
    return fake.lingered;
}

static const struct {
    const char *what;
    unsigned depth, alone, together, length, sleep;
} CASES[] = {
    {"a backlog", 32, 100, 1300, 4 * KIB, 250},    {"a long backlog", 32, 100, 90000, 4 * KIB, 950},
    {"a short backlog", 32, 100, 250, 4 * KIB, 0}, {"a long link", 32, 20000, 20000, 4 * KIB, 0},
    {"a shallow queue", 8, 100, 1300, 4 * KIB, 0}, {"large requests", 32, 100, 1300, 128 * KIB, 0},
};

START_TEST(only_time_spent_queued_makes_the_loop_linger)
{
    log_in();
    length = CASES[_i].length;
    read_together(1, CASES[_i].alone, count_answer);
    const uint64_t sleep = read_together(CASES[_i].depth, CASES[_i].together, refill);
    ck_assert_msg(sleep == CASES[_i].sleep, "%s: %llu us", CASES[_i].what,
                  (unsigned long long)sleep);
}

START_TEST(a_target_with_nothing_left_to_do_is_not_kept_waiting)
{
    log_in();
    length = 4 * KIB;
    read_together(1, 100, count_answer);
    ck_assert_uint_eq(read_together(32, 1300, count_answer), 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, only_time_spent_queued_makes_the_loop_linger, 0, ARRAY_SIZE(CASES));
    tcase_add_test(tests, a_target_with_nothing_left_to_do_is_not_kept_waiting);
}
