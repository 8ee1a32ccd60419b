#include "cli/histogram.h"
#include "unit/unit.h"

START_TEST(nothing_gives_zero)
{
    ck_assert_uint_eq(histogram_percentile(&(struct histogram){0}, 990), 0);
}

START_TEST(small_values_are_exact)
{
    struct histogram histogram = {0};
    for (uint64_t value = 1; value <= 50; value++)
        histogram_add(&histogram, value);
    ck_assert_uint_eq(histogram_percentile(&histogram, 500), 25);
    ck_assert_uint_eq(histogram_percentile(&histogram, 990), 50);
}

START_TEST(large_values_are_close_and_never_understated)
{
    for (uint64_t value = 63; value < UINT64_MAX / 2; value += value / 7) {
        struct histogram histogram = {0};
        histogram_add(&histogram, value);
        ck_assert_uint_eq(histogram_percentile(&histogram, 1000), value);
        histogram_add(&histogram, UINT64_MAX);
        ck_assert_uint_le(histogram_percentile(&histogram, 500) - value, value / HISTOGRAM_STEPS);
        ck_assert_uint_eq(histogram_percentile(&histogram, 1000), UINT64_MAX);
    }
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, nothing_gives_zero);
    tcase_add_test(tests, small_values_are_exact);
    tcase_add_test(tests, large_values_are_close_and_never_understated);
}
