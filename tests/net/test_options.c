/* Options and URLs. */
#include <stdio.h>

#include "net/options.h"
#include "unit/support/random.h"
#include "unit/unit.h"

static struct hf_options *options;
static struct hf_error error;

static void setup(void)
{
    options = hf_options_new();
}

static void teardown(void)
{
    hf_options_free(options);
}

static void set(const char *name, const char *value)
{
    ck_assert_msg(hf_options_set(options, name, value, &error) == HF_OK, "%s", error.message);
}

static void expect_usage(enum hf_status status, const char *words)
{
    ck_assert_int_eq(status, HF_ERR_USAGE);
    ck_assert_msg(strstr(error.message, words), "\"%s\" lacks \"%s\"", error.message, words);
    ck_assert_ptr_null(strstr(error.message, "hunter"));
}

static const char *part(const char *name)
{
    const char *value = hf_options_get(options, name);
    return value ? value : "-";
}

static const struct {
    const char *url, *parts; /* portal, target, LUN, user, secret, target's user and secret */
} good_urls[] = {
    {"localhost", "localhost:3260 - - ||||"},
    {"127.0.0.1:3261,1", "127.0.0.1:3261 - - ||||"},
    {"ISCSI://[::1]/", "[::1]:3260 - - ||||"},
    {"iscsi://localhost/iqn.a:b/", "localhost:3260 iqn.a:b - ||||"},
    {"iscsi://localhost:1/iqn.a%3Ab/0257", "localhost:1 iqn.a:b 257 ||||"},
    {"iscsi://u@localhost/t/0", "localhost:3260 t 0 |u|||"},
    {"iscsi://u:pw@localhost/t", "localhost:3260 t - |u|pw||"},
    {"iscsi://iqn.a:u%p%4/@?:w@[fe80::1%lo]/t", "[fe80::1%lo]:3260 t - |iqn.a:u|p%4/@?:w||"},
    {"iscsi://u%pw@localhost/t/1?target_user=v&target_password=x@/y&header_digest=none",
     "localhost:3260 t 1 |u|pw|v|x@/y"},
};

START_TEST(a_url_gives_its_parts)
{
    char parts[2048];
    const struct session_config *session = &options->session;
    set("url", good_urls[_i].url);
    snprintf(parts, sizeof(parts), "%s %s %s |%s|%s|%s|%s", part("portal"), part("target"),
             part("lun"), session->initiator.user, session->initiator.secret, session->target.user,
             session->target.secret);
    ck_assert_str_eq(parts, good_urls[_i].parts);
    ck_assert_ptr_null(strpbrk(part("url"), "@?"));
}
END_TEST

static const struct {
    const char *name, *value, *words;
} bad[] = {
    {"url", "", "host is missing"},
    {"url", "iscsi:/u%hunter2@localhost/t", "does not start with iscsi://"},
    {"url", "localhost/t/1", "does not start with iscsi://"},
    {"url", "iser://localhost/t", "iSER"},
    {"url", "iqn.2026-01.test:t", "needs a host"},
    {"url", "iscsi://u%hunter2/t", "host name"},
    {"url", "iscsi://u:hunter2/t", "port"},
    {"url", "iscsi://u%hunter2@::1/t", "brackets"},
    {"url", "iscsi://u%hunter2@localhost//1", "name is missing"},
    {"url", "iscsi://u%hunter2@localhost/t/one", "LUN"},
    {"url", "iscsi://localhost/t/-1", "LUN"},
    {"url", "iscsi://localhost/t/1/2", "LUN"},
    {"url", "iscsi://localhost/t%0", "hexadecimal"},
    {"url", "iscsi://localhost/t%00u", "hexadecimal"},
    {"url", "iscsi://localhost/t%1b", "unprintable"},
    {"url", "iscsi://localhost/t?password=hunter2", "the arguments are"},
    {"url", "iscsi://localhost/t?target_password=x&hunter2", "the arguments are"},
    {"url", "iscsi://u%hunter2@localhost/t?header_digest=hunter2", "header-digest"},
    {"url", "iscsi://%hunter2@localhost/t", "its user"},
    {"portal", "u%hunter2@localhost", "bad portal"},
    {"secret", "", "empty"},
    {"erl", "3", "from 0 to 2"},
    {"connections", "9", "from 1 to 8"},
    {"connections", "0", "from 1 to 8"},
    {"data-digest", "md5", "crc32c, none or auto"},
    {"set", "MaxBurstLength", "Key=Value"},
    {"set", "MaxBurst=1", "no operational key"},
    {"set", "CHAP_R=hunter2", "no operational key"},
    {"set", "MaxBurstLength=511", "from 512 to 16777215"},
    {"set", "InitialR2T=1", "Yes or No"},
    {"set", "TargetName=x", "cannot be set"},
    {"set", "OFMarker=Yes", "only OFMarker=No"},
    {"chap-algorithms", "md5,sha512", "sha3-256"},
    {"chap-algorithms", "", "sha3-256"},
    {"initiator-name", "iqn.a b", "without spaces"},
    {"timeout", "0", "seconds"},
    {"timeout", "-1", "seconds"},
    {"timeout", "1e3", "seconds"},
    {"timeout", "18446744073709551615", "seconds"},
    {"hold", ".", "forever"},
    {"hold", "", "forever"},
    {"trace", "maybe", "yes or no"},
    {"colour", "red", "no option"},
};

START_TEST(a_bad_value_is_explained_and_changes_nothing)
{
    static struct hf_options before;
    memcpy(&before, options, sizeof(before));
    expect_usage(hf_options_set(options, bad[_i].name, bad[_i].value, &error), bad[_i].words);
    ck_assert_int_eq(hf_options_set(options, bad[_i].name, bad[_i].value, NULL), HF_ERR_USAGE);
    ck_assert_mem_eq(&before, options, sizeof(before));
}
END_TEST

START_TEST(values_reach_their_fields)
{
    const struct session_config *session = &options->session;
    set("timeout", "2.5");
    set("recovery-timeout", ".25");
    set("hold", "0");
    set("erl", "1");
    set("header-digest", "crc32c");
    set("chap-algorithms", "SHA-256, md5");
    set("read-only", "yes");
    set("set", "TaskReporting=RFC3720");
    set("set", "immediatedata=no");
    ck_assert_uint_eq(session->login_timeout, 2500000);
    ck_assert_uint_eq(session->recovery_timeout, 250000);
    ck_assert_uint_eq(options->hold, 0);
    ck_assert_uint_eq(session->offer.error_recovery_level, 1);
    ck_assert_uint_eq(session->offer.header_digest, DIGEST_CRC32C);
    ck_assert_uint_eq(session->chap_algorithms, 1 << 5 | 1 << 7);
    ck_assert(options->read_only && !session->offer.immediate_data);
}
END_TEST

START_TEST(the_urls_portal_comes_first_and_none_twice)
{
    set("portal", "127.0.0.2");
    set("portal", "127.0.0.1");
    set("portal", "127.0.0.2:3260");
    set("url", "127.0.0.1");
    ck_assert_uint_eq(options->session.portal_count, 2);
    ck_assert_str_eq(options->session.portals[0].host, "127.0.0.1");
    ck_assert_str_eq(options->session.portals[1].host, "127.0.0.2");
    for (char host[] = "127.0.0.3"; host[8] <= '8'; host[8]++)
        set("portal", host);
    expect_usage(hf_options_set(options, "portal", "127.0.0.9", &error), "at most 8");
}
END_TEST

START_TEST(options_must_fit_together)
{
    static const char *const steps[][3] = {
        {"no URL", "url", "localhost"},
        {"names no target", "url", "iscsi://localhost/t"},
        {"initiator-name", "initiator-name", "iqn.2026-01.test:host"},
        {NULL, "target-secret", "hunter2"},
        {"--target-user", "target-user", "array"},
        {"credentials too", "user", "alice"},
        {"--secret-file", "secret", "hunter2"},
        {"secrets are the same", "secret", "hunter3"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
        if (steps[i][0])
            expect_usage(options_check(options, false, &error), steps[i][0]);
        set(steps[i][1], steps[i][2]);
    }
    ck_assert_int_eq(options_check(options, false, &error), HF_OK);
}
END_TEST

START_TEST(any_usable_name_survives_being_put_in_a_url)
{
    uint64_t random = random_seed();
    for (int length = 1; length <= MAX_NAME_LENGTH; length++) {
        char name[MAX_NAME_LENGTH + 1] = "";
        char url[URL_TEXT_SIZE];
        for (int i = 0; i < length; i++)
            name[i] = (char)(' ' + random_below(&random, 95));
        set("url", url_format(&(struct portal){"::1", 1}, name, url));
        ck_assert_str_eq(part("target"), name);
        ck_assert_str_eq(part("url"), url);
    }
}
END_TEST

START_TEST(a_portal_may_be_a_whole_url)
{
    set("initiator-name", "iqn.a:host");
    set("portal", "iscsi://u@b/iqn.b/1");
    set("url", "iscsi://a/iqn.a/1");
    expect_usage(options_check(options, false, &error), "b:3260 needs a whole CHAP account");
    set("portal", "iscsi://u%hunter@b/IQN.B/2");
    ck_assert_uint_eq(options->portal_url_count, 1);
    expect_usage(options_check(options, false, &error), "names LUN 2, not 1");
    set("portal", "iscsi://u%hunter@b/iqn.b");
    ck_assert_int_eq(options_check(options, false, &error), HF_OK);
    set("url", "iscsi://u%hunter@a/iqn.a?target_user=t&target_password=hunter2");
    expect_usage(options_check(options, false, &error), "mutual CHAP needs target_user");

    expect_usage(hf_options_set(options, "portal", "iscsi://b/x?data_digest=none", &error),
                 "digests");
    expect_usage(hf_options_set(options, "portal", "u%hunter@b/x", &error), "bad URL");
    for (char url[] = "iscsi://b/2"; url[10] < '8'; url[10]++)
        set("portal", url);
    expect_usage(hf_options_set(options, "portal", "iscsi://b/8", &error), "at most 8");
    expect_usage(hf_options_set(options, "portal", "c", &error), "at most 8");
}
END_TEST

START_TEST(discoverys_account_is_checked_under_its_own_names)
{
    set("initiator-name", "iqn.a:host");
    set("url", "iscsi://a/iqn.a");
    set("discovery-user", "u");
    expect_usage(options_check(options, false, &error), "--discovery-secret-file");
    expect_usage(hf_options_set(options, "sessions", "17", &error), "from 1 to 16");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_loop_test(tests, a_url_gives_its_parts, 0, ARRAY_SIZE(good_urls));
    tcase_add_loop_test(tests, a_bad_value_is_explained_and_changes_nothing, 0, ARRAY_SIZE(bad));
    tcase_add_test(tests, values_reach_their_fields);
    tcase_add_test(tests, the_urls_portal_comes_first_and_none_twice);
    tcase_add_test(tests, a_portal_may_be_a_whole_url);
    tcase_add_test(tests, discoverys_account_is_checked_under_its_own_names);
    tcase_add_test(tests, options_must_fit_together);
    tcase_add_test(tests, any_usable_name_survives_being_put_in_a_url);
}
