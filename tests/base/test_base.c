#include <errno.h>
#include <string.h>

#include "base/error.h"
#include "base/escape.h"
#include "unit/unit.h"
#include "wire/digest.h"
#include "wire/serial.h"

static const char *const escapes[][2] = {
    {"plain \\ text", "plain \\ text"},
    {"caf\xc3\xa9 \xf0\x9f\x92\xbe", "caf\xc3\xa9 \xf0\x9f\x92\xbe"},
    {"\x1b[2J\n\x7f", "\\x1b[2J\\x0a\\x7f"},
    {"\xc2\x9b", "\\xc2\\x9b"},                   /* a C1 control */
    {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"},          /* a line separator */
    {"\xc0\xaf", "\\xc0\\xaf"},                   /* overlong */
    {"\xed\xa0\x80", "\\xed\\xa0\\x80"},          /* a surrogate */
    {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80"}, /* beyond Unicode */
    {"\xe2\x82", "\\xe2\\x82"},                   /* cut short */
};

START_TEST(escaping_keeps_only_printable_text)
{
    char once[64];
    char twice[64];
    escape_text(once, sizeof(once), escapes[_i][0], strlen(escapes[_i][0]));
    ck_assert_str_eq(once, escapes[_i][1]);
    ck_assert_str_eq(escape_text(twice, sizeof(twice), once, strlen(once)), once);
}

START_TEST(escaping_cuts_between_characters)
{
    char out[4];
    ck_assert_str_eq(escape_text(out, sizeof(out), "ab\xc3\xa9", 4), "ab");
    ck_assert_str_eq(escape_text(out, sizeof(out), "a\n", 2), "a");
}

START_TEST(an_error_may_wrap_its_own_message)
{
    struct hf_error error;
    ck_assert_int_eq(error_from_errno(&error, ECONNREFUSED, "to %s", "a\tb"), HF_ERR_UNREACHABLE);
    error_set(&error, HF_ERR_IO, "first: %s", error.message);
    ck_assert_str_eq(error.message, "first: to a\\x09b: Connection refused");
    ck_assert_int_eq(error_set(NULL, HF_ERR_BUSY, "unheard"), HF_ERR_BUSY);
}

/* RFC 7143 A.4. */
START_TEST(digests_match_the_examples_of_the_rfc)
{
    static const uint8_t expected[][4] = {
        {0xaa, 0x36, 0x91, 0x8a},
        {0x43, 0xab, 0xa8, 0x62},
        {0x4e, 0x79, 0xdd, 0x46},
        {0x5c, 0xdb, 0x3f, 0x11},
    };
    uint8_t bytes[32];
    for (uint8_t i = 0; i < 32; i++)
        bytes[i] = (uint8_t[]){0, 0xff, i, 31 - i}[_i];
    for (size_t split = 0; split <= sizeof(bytes); split++) {
        const uint32_t head = digest_update(DIGEST_START, bytes, split);
        const uint32_t state = digest_update(head, bytes + split, sizeof(bytes) - split);
        ck_assert(digest_matches(state, expected[_i]));
        ck_assert(!digest_matches(state, expected[(_i + 1) % 4]));
    }
}

START_TEST(serial_numbers_wrap)
{
    ck_assert(serial_before(UINT32_MAX, 0));
    ck_assert(serial_after(5, UINT32_MAX - 5));
    ck_assert(!serial_before(7, 7));
    ck_assert(serial_before(0, INT32_MAX));
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, escaping_keeps_only_printable_text, 0, ARRAY_SIZE(escapes));
    tcase_add_test(tests, escaping_cuts_between_characters);
    tcase_add_test(tests, an_error_may_wrap_its_own_message);
    tcase_add_loop_test(tests, digests_match_the_examples_of_the_rfc, 0, 4);
    tcase_add_test(tests, serial_numbers_wrap);
}
