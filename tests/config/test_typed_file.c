#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/typed_file.h"
#include "unit/unit.h"

#define BYTES(literal) literal, sizeof(literal) - 1

struct sample {
    const char *bytes;
    size_t length;
    const char *expected;
};

static const struct sample texts[] = {
    {BYTES(""), ""},
    {BYTES("a\nb\n"), "a\nb\n"},
    {BYTES("a\nb"), "a\nb\n"},
    {BYTES("a\r\n\r\nb\r\n"), "a\n\nb\n"},
    {BYTES("a\rb\r"), "a\nb\n"},
    {BYTES("a\r\n\x1a"), "a\n"},
    {BYTES("\xef\xbb\xbfx\n"), "x\n"},
    {BYTES("caf\xe9"), "caf\xe9\n"},
    {BYTES("\xff\xfex\0\r\0\n\0\xe9\0"), "x\n\u00e9\n"},
    {BYTES("\xfe\xff\0x\x20\xac"), "x\u20ac\n"},
    {BYTES("x\0y\0"), "xy\n"},
    {BYTES("\0x\0y"), "xy\n"},
    {BYTES("\xff\xfe\x3d\xd8\x11\xdd"), "\U0001f511\n"},
    {BYTES("\xff\xfe\0\0x\0\0\0"), "x\n"},
    {BYTES("\0\0\xfe\xff\0\0\0x"), "x\n"},
};

START_TEST(every_encoding_reads_the_same)
{
    AUTO_TYPED_TEXT char *text = NULL;
    ck_assert_int_eq(typed_text_decode(texts[_i].bytes, texts[_i].length, "f", &text, NULL), HF_OK);
    ck_assert_str_eq(text, texts[_i].expected);
}

static const struct sample broken[] = {
    {BYTES("ab\r\nc\0d"), "f, line 2: a zero byte"},
    {BYTES("\xff\xfex\0\n\0y"), "f, line 2: broken UTF-16"},
    {BYTES("\xff\xfe\x3d\xd8x\0"), "f, line 1: broken UTF-16"},
    {BYTES("\xff\xfe\x11\xdd"), "f, line 1: broken UTF-16"},
};

START_TEST(what_is_not_text_is_refused_by_line)
{
    char *text;
    struct hf_error error;
    ck_assert_int_eq(typed_text_decode(broken[_i].bytes, broken[_i].length, "f", &text, &error),
                     HF_ERR_USAGE);
    ck_assert_ptr_null(text);
    ck_assert_ptr_nonnull(strstr(error.message, broken[_i].expected));
}

static const struct sample secrets[] = {
    {BYTES("open sesame "), "open sesame "},
    {BYTES("sesame\n"), "sesame"},
    {BYTES("\r\nsesame\r\n\r\n"), "sesame"},
    {BYTES("\xff\xfes\0\r\0\n\0"), "s"},
    {BYTES("\n"), NULL},
    {BYTES("user\nsesame\n"), NULL},
};

START_TEST(a_secret_is_one_line)
{
    int fd = memfd_create("secret", 0);
    ck_assert_int_eq(write(fd, secrets[_i].bytes, secrets[_i].length), secrets[_i].length);
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    AUTO_TYPED_TEXT char *secret = NULL;
    ck_assert_int_eq(typed_file_read_secret(path, &secret, NULL),
                     secrets[_i].expected ? HF_OK : HF_ERR_USAGE);
    ck_assert_pstr_eq(secret, secrets[_i].expected);
    close(fd);
}

START_TEST(missing_and_endless_files_are_refused)
{
    char *text;
    ck_assert_int_eq(typed_file_read("/proc/self/none", &text, NULL), HF_ERR_NOT_FOUND);
    ck_assert_int_eq(typed_file_read("/dev/zero", &text, NULL), HF_ERR_USAGE);
}

static const char *const values[][2] = {
    {" \ta b\u00a0 ", "a b"},
    {" \" a \" ", " a "},
    {"'a'", "a"},
    {"\u201ca\u201d", "a"},
    {"\"", "\""},
    {"\"a'", "\"a'"},
    {"\"\"", ""},
    {"  ", ""},
};

START_TEST(values_lose_spaces_and_quotes)
{
    char value[32];
    snprintf(value, sizeof(value), "%s", values[_i][0]);
    ck_assert_str_eq(typed_trim(value), values[_i][1]);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_encoding_reads_the_same, 0, ARRAY_SIZE(texts));
    tcase_add_loop_test(tests, what_is_not_text_is_refused_by_line, 0, ARRAY_SIZE(broken));
    tcase_add_loop_test(tests, a_secret_is_one_line, 0, ARRAY_SIZE(secrets));
    tcase_add_test(tests, missing_and_endless_files_are_refused);
    tcase_add_loop_test(tests, values_lose_spaces_and_quotes, 0, ARRAY_SIZE(values));
}
