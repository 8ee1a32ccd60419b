#include <stdio.h>
#include <string.h>

#include "config/saved_format.h"
#include "config/typed_file.h"
#include "unit/unit.h"

#define URL      "iscsi://localhost/iqn.2026-01.test:a/1"
#define URL_LINE "url = " URL "\n"

static char warning[512];

static void keep_warning(const char *message)
{
    snprintf(warning, sizeof(warning), "%s", message);
}

static enum hf_status parse(const char *typed, struct settings *settings, struct hf_error *error)
{
    AUTO_TYPED_TEXT char *text = NULL;
    warning[0] = '\0';
    ck_assert_int_eq(typed_text_decode(typed, strlen(typed), "f", &text, NULL), HF_OK);
    return saved_parse(text, "f", settings, keep_warning, error);
}

static const char *const spellings[][3] = {
    {"[target]\nversion = 1\nerl = 1", "erl", "1"},
    {"[ Data ]\r\n\tERL=1\r\n", "erl", "1"},
    {"erl: 1", "erl", "1"},
    {"erl = 1 ; why", "erl", "1"},
    {"erl = \"1\"  # why", "erl", "1"},
    {"\u00a0erl\u00a0=\u00a01\u00a0", "erl", "1"},
    {"Header_Digest = none", "header-digest", "none"},
    {"header digest = 'none'", "header-digest", "none"},
    {"--header-digest=none", "header-digest", "none"},
    {"read-only = True", "read-only", "yes"},
    {"set = MaxBurstLength=4096", "set", "MaxBurstLength=4096"},
    {"secret = a#b;c=d", "secret", "a#b;c=d"},
    {"secret = \" a #b \"c\" \" # why", "secret", " a #b \"c\" "},
    {"secret = 'sesame' # don't share", "secret", "sesame"},
    {"user = \"web\" ; not \"root\"", "user", "web"},
    {"secret = \u201cOpen Sesame\u201d", "secret", "Open Sesame"},
};

START_TEST(a_setting_may_be_spelled_in_many_ways)
{
    char text[256];
    AUTO_SETTINGS struct settings settings = {0};
    snprintf(text, sizeof(text), "# note\n; note\n\n%s\n" URL_LINE, spellings[_i][0]);
    ck_assert_int_eq(parse(text, &settings, NULL), HF_OK);
    ck_assert_pstr_eq(settings_get(&settings, spellings[_i][1]), spellings[_i][2]);
    ck_assert_str_eq(settings_get(&settings, "url"), URL);
    ck_assert_str_eq(warning, "");
}

static const char *const mistakes[][2] = {
    {"erl = 1\n", "f has no line \"url"},
    {URL_LINE "erl = 3\n", "f, line 2: erl"},
    {URL_LINE "erl =\n", "f, line 2: erl has no value"},
    {URL_LINE "\nsesame\n", "f, line 3: expected"},
    {URL_LINE "[target\n", "f, line 2: expected"},
    {"[a]\n" URL_LINE "[b]\n", "f, line 3: a second section"},
    {"version = 2\n" URL_LINE, "f, line 1: the format version is \"2\""},
    {URL_LINE "secret = sesame #1\n", "f, line 2: cannot tell where the secret ends"},
    {URL_LINE "secret = #sesame\n", "f, line 2: cannot tell where the secret ends"},
    {URL_LINE "secret = \"sesame #1\n", "f, line 2: cannot tell where the secret ends"},
    {URL_LINE "secret = sesame\xe9\n", "f, line 2: the value of secret"},
};

START_TEST(a_mistake_is_named_by_line_and_shows_no_secret)
{
    AUTO_SETTINGS struct settings settings = {0};
    struct hf_error error;
    ck_assert_int_ne(parse(mistakes[_i][0], &settings, &error), HF_OK);
    ck_assert_msg(strstr(error.message, mistakes[_i][1]), "%s", error.message);
    ck_assert_ptr_null(strstr(error.message, "sesame"));
}

START_TEST(unknown_and_repeated_keys_are_warnings)
{
    AUTO_SETTINGS struct settings settings = {0};
    ck_assert_int_eq(parse(URL_LINE "colour = blue\n", &settings, NULL), HF_OK);
    ck_assert_ptr_nonnull(strstr(warning, "f, line 2: \"colour\" is not a known key"));
    settings_clear(&settings);
    ck_assert_int_eq(parse(URL_LINE "erl = 0\nerl = 1\n", &settings, NULL), HF_OK);
    ck_assert_ptr_nonnull(strstr(warning, "f, line 3: \"erl\" was set before"));
    ck_assert_str_eq(settings_get(&settings, "erl"), "1");
    settings_clear(&settings);
    ck_assert_int_eq(parse(URL_LINE "c2VzYW1lIQ==\n", &settings, NULL), HF_OK);
    ck_assert_ptr_nonnull(strstr(warning, "f, line 2: \"...\" is not a known key"));
}

/* Every string of four of the characters that the syntax gives a meaning to. */
START_TEST(what_is_written_reads_back_the_same)
{
    static const char marks[] = "a \"'#;=[\\";
    const size_t count = strlen(marks);
    for (size_t n = 0; n < count * count * count * count; n++) {
        char secret[5] = "";
        for (size_t i = 0, rest = n; i < 4; i++, rest /= count)
            secret[i] = marks[rest % count];
        AUTO_SETTINGS struct settings written = {0};
        AUTO_SETTINGS struct settings read = {0};
        AUTO_TYPED_TEXT char *text = NULL;
        ck_assert_int_eq(settings_add(&written, "url", URL, NULL), HF_OK);
        ck_assert_int_eq(settings_add(&written, "secret", secret, NULL), HF_OK);
        ck_assert_int_eq(saved_format(&written, &text, NULL), HF_OK);
        ck_assert_int_eq(parse(text, &read, NULL), HF_OK);
        ck_assert_str_eq(settings_get(&read, "secret"), secret);
    }
}

START_TEST(a_value_cannot_add_a_line_or_a_comment)
{
    AUTO_SETTINGS struct settings settings = {0};
    char *text;
    ck_assert_int_eq(settings_add(&settings, "log", "x\nerl = 0", NULL), HF_OK);
    ck_assert_int_eq(saved_format(&settings, &text, NULL), HF_ERR_USAGE);
    ck_assert_int_eq(settings_add(&settings, "log", "x\" # y' # z", NULL), HF_OK);
    ck_assert_int_eq(saved_format(&settings, &text, NULL), HF_ERR_USAGE);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_setting_may_be_spelled_in_many_ways, 0, ARRAY_SIZE(spellings));
    tcase_add_loop_test(tests, a_mistake_is_named_by_line_and_shows_no_secret, 0,
                        ARRAY_SIZE(mistakes));
    tcase_add_test(tests, unknown_and_repeated_keys_are_warnings);
    tcase_add_test(tests, what_is_written_reads_back_the_same);
    tcase_add_test(tests, a_value_cannot_add_a_line_or_a_comment);
}
