/* The table of particular targets: recognising one, and turning its rows on and off. */
#include <stdio.h>

#include "scsi/quirks.h"
#include "unit/unit.h"

static uint32_t recognise(const char *vendor)
{
    struct inquiry inquiry = {0};
    snprintf(inquiry.vendor, sizeof(inquiry.vendor), "%s", vendor);
    return products_of(&inquiry);
}

static const struct {
    const char *vendor, *first, *second;
    bool applies;
} cases[] = {
    {"SCST_FIO", NULL, NULL, true},
    {"SCST_BIO", NULL, NULL, true},
    {"TrueNAS", NULL, NULL, true},
    {"LIO-ORG", NULL, NULL, false},
    {"", NULL, NULL, false},
    {"ACME", "scst-data-digest", NULL, true},
    {"ACME", "SCST = yes", NULL, true},
    {"ACME", "lio=on", NULL, false},
    {"SCST_FIO", "scst-data-digest=off", NULL, false},
    {"SCST_FIO", "scst=off", "scst-data-digest=on", true},
    {"ACME", "scst", "scst-data-digest=off", false},
};

START_TEST(a_row_follows_the_vendor_unless_the_user_has_chosen)
{
    struct quirk_choices choices = {0};
    const char *const texts[] = {cases[_i].first, cases[_i].second};
    for (size_t i = 0; i < ARRAY_SIZE(texts) && texts[i]; i++)
        ck_assert_int_eq(quirk_choose(&choices, texts[i], NULL), HF_OK);
    ck_assert_int_eq(quirk_applies(QUIRK_SCST_DATA_DIGEST, recognise(cases[_i].vendor), &choices),
                     cases[_i].applies);
}
END_TEST

static const struct {
    const char *text, *words;
} mistakes[] = {
    {"", "there are scst-data-digest, "},
    {"scst-data", "no quirk \"scst-data\""},
    {"scst=", "NAME=on or NAME=off"},
    {"scst=maybe", "NAME=on or NAME=off"},
};

START_TEST(a_mistake_is_named_and_changes_nothing)
{
    struct quirk_choices choices = {0};
    struct hf_error error;
    ck_assert_int_eq(quirk_choose(&choices, mistakes[_i].text, &error), HF_ERR_USAGE);
    ck_assert_ptr_nonnull(strstr(error.message, mistakes[_i].words));
    ck_assert_uint_eq(choices.on | choices.off, 0);
}
END_TEST

START_TEST(each_row_has_a_name_of_its_own)
{
    struct quirk_choices choices = {0};
    ck_assert_int_eq(quirk_choose(&choices, quirk_rows[_i].name, NULL), HF_OK);
    ck_assert_uint_eq(choices.on, 1U << _i);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_row_follows_the_vendor_unless_the_user_has_chosen, 0,
                        ARRAY_SIZE(cases));
    tcase_add_loop_test(tests, a_mistake_is_named_and_changes_nothing, 0, ARRAY_SIZE(mistakes));
    tcase_add_loop_test(tests, each_row_has_a_name_of_its_own, 0, QUIRK_COUNT);
}
