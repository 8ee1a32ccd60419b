#include <stdio.h>
#include <string.h>

#include "cli/arguments.h"
#include "cli/output.h"
#include "cli/suggest.h"
#include "config/secret.h"
#include "unit/unit.h"

static const struct command_option options[] = {
    {.name = "type", .letter = 't', .value = "TYPE", .alias = "kind", .help = ""},
    {.name = "option", .letter = 'o', .value = "LIST", .repeats = true, .help = ""},
    {.name = "force", .letter = 'f', .help = ""},
    {0},
};

static const struct command sample = {
    .name = "sample",
    .operands = "ONE [TWO]",
    .min_operands = 1,
    .max_operands = 2,
    .options = options,
    .flags = COMMAND_LOGS_IN,
};

static void describe(FILE *out, const struct settings *settings)
{
    for (size_t i = 0; i < settings->count; i++)
        fprintf(out, " %s=%s", settings->items[i].name, settings->items[i].value);
}

/* What the line was taken to mean, or the complaint. */
static char *parse(const char *line)
{
    AUTO_FREE char *copy = strdup(line);
    char *words[16];
    size_t count = 0;
    for (char *rest = copy; rest;)
        words[count++] = strsep(&rest, " ");

    struct invocation invocation = {.command = &sample};
    struct hf_error error;
    bool wants_help = false;
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (arguments_parse(&invocation, words, count, &wants_help, &error) != HF_OK) {
        fputs(error.message, out);
    } else {
        for (size_t i = 0; i < invocation.operand_count; i++)
            fprintf(out, "<%s>", invocation.operands[i]);
        describe(out, &invocation.options);
        describe(out, &invocation.settings);
    }
    fclose(out);
    settings_clear(&invocation.options);
    settings_clear(&invocation.settings);
    return text;
}

static const char *const lines[][2] = {
    {"-t ext4 a -f b", "<a><b> type=ext4 force=yes"},
    {"a -text4 --kind=xfs", "<a> type=xfs"},
    {"a -o ro -oro --option=x=y", "<a> option=ro option=ro option=x=y"},
    {"-- -f -", "<-f><->"},
    {"a --erl 1 --erl=0 --portal p --portal q --portal p", "<a> erl=0 portal=p portal=q"},
    {"a --read-only --trace=Off", "<a> read-only=yes trace=no"},
    {"a --force=no", "--force takes no value"},
    {"a --type", "--type needs a value: TYPE"},
    {"a --forc", "sample has no option '--forc'; did you mean '--force'?"},
    {"a -force", "sample has no option '-force'; did you mean '--force'?"},
    {"a --secret=hunter2", "sample has no option '--secret'; did you mean '--secret-file'?"},
    {"a --json", "sample has no option '--json'; see 'holdfast sample --help'"},
    {"a --nbd-socket x", "sample has no option '--nbd-socket'; see 'holdfast sample --help'"},
    {"-f", "sample needs ONE [TWO]; see 'holdfast sample --help' for an example"},
    {"a b u%pw@h", "'u%**@h' is one argument too many for 'holdfast sample ONE [TWO]'"},
};

START_TEST(arguments_are_parsed)
{
    AUTO_FREE char *outcome = parse(lines[_i][0]);
    ck_assert_str_eq(outcome, lines[_i][1]);
}

static const char *const urls[][2] = {
    {"iscsi://u%pw@h/t/1", "iscsi://u%**@h/t/1"},
    {"iscsi://u:pw@h:1/t", "iscsi://u:**@h:1/t"},
    {"iscsi://u%p@w/%@h/t", "iscsi://u%*****@h/t"},
    {"iscsi://iqn.a:b%pw@h/t", "iscsi://iqn.a:b%**@h/t"},
    {"u%pw@h", "u%**@h"},
    {"iscsi://h/t?target_user=u&target_password=pw",
     "iscsi://h/t?target_user=u&target_password=**"},
    {"iscsi://h:1/t?target_password=p@w", "iscsi://h:***********************"},
    {"iscsi://u@h:1/t%41", "iscsi://u@h:1/t%41"},
    {"iscsi://[::1]:1/iqn.a:b", "iscsi://[::1]:1/iqn.a:b"},
};

START_TEST(secrets_in_urls_are_hidden)
{
    AUTO_FREE char *url = strdup(urls[_i][0]);
    secret_hide_in_url(url);
    ck_assert_str_eq(url, urls[_i][1]);
}

static const char *const slips[][2] = {
    {"lgoin", "login"}, {"logotu", "logout"}, {"Status", "status"}, {"stat", "status"},
    {"lun", "luns"},    {"format", NULL},     {"", NULL},
};

START_TEST(the_nearest_word_is_suggested)
{
    static const char *const known[] = {"luns", "login", "logout", "status"};
    struct suggestion suggestion = {.typed = slips[_i][0]};
    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        suggestion_consider(&suggestion, known[i]);
    ck_assert_pstr_eq(suggestion.best, slips[_i][1]);
}

START_TEST(sizes_are_read)
{
    uint64_t size = 0;
    ck_assert(parse_size("512", &size) && size == 512);
    ck_assert(parse_size("4k", &size) && size == 4096);
    ck_assert(parse_size("3GiB", &size) && size == UINT64_C(3) << 30);
    static const char *const bad[] = {
        "", "-1", " 1", "1.5M", "1MM", "1X", "M", "16777216T", "18446744073709551616"};
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        ck_assert_msg(!parse_size(bad[i], &size), "%s", bad[i]);
}

static void assert_text(struct short_text actual, const char *expected)
{
    ck_assert_str_eq(actual.text, expected);
}

START_TEST(sizes_and_times_are_written)
{
    assert_text(format_size(0), "0 B");
    assert_text(format_size(1536), "1.5 KiB");
    assert_text(format_size(UINT64_C(3) << 40), "3 TiB");
    assert_text(format_size(UINT64_MAX), "16.0 EiB");
    assert_text(format_duration(250), "250 us");
    assert_text(format_duration(3100), "3.1 ms");
    assert_text(format_duration(7500 * SECOND), "2 h 5 min");
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, arguments_are_parsed, 0, ARRAY_SIZE(lines));
    tcase_add_loop_test(tests, secrets_in_urls_are_hidden, 0, ARRAY_SIZE(urls));
    tcase_add_loop_test(tests, the_nearest_word_is_suggested, 0, ARRAY_SIZE(slips));
    tcase_add_test(tests, sizes_are_read);
    tcase_add_test(tests, sizes_and_times_are_written);
}
