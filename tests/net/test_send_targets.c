/* SendTargets answers. Nothing here opens a socket. */
#include <stdio.h>

#include "net/send_targets.h"
#include "unit/unit.h"
#include "wire/text.h"

#define N "TargetName="
#define A "TargetAddress="

static const struct {
    const char *asked, *answer, *entries;
    size_t skipped;
} cases[] = {
    {"a:1", "", "", 0},
    {"a:1", N "t", "t@a:1,-1 ", 0},
    /* The portal that answered goes first; a target that is not on it does not get it. */
    {"a:1", N "t " A "b:1,2 " A "a:1,1 " A "B:1,2 " N "u " A "b:1,5", "t@a:1,1 t@b:1,2 u@b:1,5 ",
     0},
    /* Behind NAT. */
    {"a:1", N "t " A "b,7 " N "u " A "b,1 " A "c,2",
     "t@a:1,7 t@b:3260,7 u@a:1,-1 u@b:3260,1 u@c:3260,2 ", 0},
    {"a:1", N "t " A "0.0.0.0:1,1 " A "[::]:2,1", "t@a:1,1 t@a:2,1 ", 0},
    {"a:1", N "t " A "127.0.0.1:1,1 " A "[::1]:1,1 " A "[fe80::1%eth7]:1,1", "t@a:1,-1 ", 3},
    {"[fe80::1%lo]:1", N "t " A "[fe80::2%eth7]:1,2 " A "[fe80::1]:1,1",
     "t@[fe80::1%lo]:1,1 t@[fe80::2%lo]:1,2 ", 0},
    {"a:1", N "t " A "a:1,1 " N "t " A "b:1,2", "t@a:1,1 t@b:1,2 ", 0},
    {"a:1", A "x:1 junk " N "\033c " A "y:1 " N " " N "t " A "a:0 " A "a:1,1 X=1", "t@a:1,1 ", 3},
};

START_TEST(an_answer_gives_usable_portals)
{
    AUTO_FREE char *answer = strdup(cases[_i].answer);
    for (char *space = strrchr(answer, ' '); space; space = strrchr(answer, ' '))
        *space = '\0';
    struct portal asked;
    struct hf_discovery *found = NULL;
    ck_assert_int_eq(portal_parse(cases[_i].asked, &asked, NULL, NULL), HF_OK);
    ck_assert_int_eq(send_targets_parse(answer, strlen(cases[_i].answer), &asked, &found, NULL),
                     HF_OK);

    char entries[512] = "";
    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; (entry = hf_discovery_entry(found, i)); i++)
        snprintf(entries + strlen(entries), 64, "%s@%s,%d ", entry->target_name, entry->portal,
                 entry->portal_group);
    ck_assert_str_eq(entries, cases[_i].entries);
    ck_assert_uint_eq(found->skipped, cases[_i].skipped);
    hf_discovery_free(found);
}
END_TEST

/* One target with `count` portals, or `count` targets. */
static enum hf_status parse_many(bool portals, unsigned count, struct hf_error *error)
{
    struct text_buffer answer = {.limit = MAX_DISCOVERY_TEXT};
    text_add(&answer, "TargetName", "first");
    for (unsigned i = !portals; i < count; i++)
        text_add_number(&answer, portals ? "TargetAddress" : "TargetName", i);
    struct hf_discovery *found = NULL;
    const enum hf_status status =
        send_targets_parse(answer.bytes, answer.length, &(struct portal){"0", 3260}, &found, error);
    if (status == HF_OK)
        ck_assert_uint_eq(found->count, count);
    hf_discovery_free(found);
    text_release(&answer);
    return status;
}

START_TEST(the_limits_are_exact)
{
    const unsigned limit = _i ? MAX_TARGET_PORTALS : MAX_DISCOVERY_ENTRIES;
    struct hf_error error;
    ck_assert_int_eq(parse_many(_i, limit, &error), HF_OK);
    ck_assert_int_eq(parse_many(_i, limit + 1, &error), HF_ERR_PROTOCOL);
    ck_assert_ptr_nonnull(strstr(error.message, "limit"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_answer_gives_usable_portals, 0, ARRAY_SIZE(cases));
    tcase_add_loop_test(tests, the_limits_are_exact, 0, 2);
}
