#include <string.h>

#include "base/bytes.h"
#include "config/folders.h"
#include "config/isid.h"
#include "os/files.h"
#include "unit/support/scratch.h"
#include "unit/unit.h"

#define TARGET "/iqn.2026-01.test:target"

struct isids {
    uint64_t of[4];
};

/* One process's life. `extra` is "name", "value", ... and each list ends with NULL. */
static struct isids log_in(const char *url, const char *const *extra, const char *const *paths)
{
    AUTO_SETTINGS struct settings flags = {0};
    for (; extra && *extra; extra += 2)
        ck_assert_int_eq(settings_add(&flags, extra[0], extra[1], NULL), HF_OK);
    AUTO_DESTINATION struct destination destination = {0};
    ck_assert_int_eq(destination_resolve(&destination, url, DESTINATION_TARGET, &flags, NULL),
                     HF_OK);

    struct isid_store *store = NULL;
    ck_assert_int_eq(isid_store_open(&destination, &store, NULL), HF_OK);
    struct isids isids = {0};
    for (unsigned i = 0; paths[i]; i++) {
        uint8_t bytes[8] = {0};
        ck_assert_int_eq(isid_store_get(store, i, paths[i], bytes + 2, NULL), HF_OK);
        isids.of[i] = get_be64(bytes);
        for (unsigned other = 0; other < i; other++)
            ck_assert_uint_ne(isids.of[other], isids.of[i]);
    }
    isid_store_free(store);
    return isids;
}

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

static uint64_t through_a(void)
{
    return log_in("iscsi://a" TARGET, NULL, LIST("a:3260")).of[0];
}

static struct isids through_a_and_b(void)
{
    return log_in("iscsi://a" TARGET, LIST("portal", "b"), LIST("a:3260", "b:3260"));
}

START_TEST(one_path_keeps_its_isid_under_any_name)
{
    const uint64_t first = through_a();
    ck_assert_uint_eq(first >> 40, 0x80);
    ck_assert_uint_eq(through_a(), first);
    ck_assert_uint_eq(log_in("iscsi://moved:1" TARGET, NULL, LIST("moved:1")).of[0], first);
    ck_assert_uint_eq(log_in("iscsi://a" TARGET, LIST("bind", "lo"), LIST("a:3260 from lo")).of[0],
                      first);
    ck_assert_uint_eq(log_in("iscsi://a/IQN.2026-01.TEST:TARGET", NULL, LIST("a:3260")).of[0],
                      first);
}

START_TEST(each_initiator_and_target_has_its_own)
{
    const uint64_t first = through_a();
    ck_assert_uint_ne(log_in("iscsi://a" TARGET "2", NULL, LIST("a:3260")).of[0], first);
    ck_assert_uint_ne(
        log_in("iscsi://a" TARGET, LIST("initiator-name", "iqn.other"), LIST("a:3260")).of[0],
        first);
}

START_TEST(paths_keep_theirs_in_any_order)
{
    const struct isids first = through_a_and_b();
    const struct isids swapped =
        log_in("iscsi://b" TARGET, LIST("portal", "a"), LIST("b:3260", "a:3260"));
    ck_assert_uint_eq(swapped.of[0], first.of[1]);
    ck_assert_uint_eq(swapped.of[1], first.of[0]);
    ck_assert_uint_eq(log_in("iscsi://b" TARGET, NULL, LIST("b:3260")).of[0], first.of[1]);
}

START_TEST(a_logins_isids_differ_only_in_the_qualifier)
{
    const struct isids isids = through_a_and_b();
    ck_assert_uint_eq(isids.of[0] >> 16, isids.of[1] >> 16);
}

START_TEST(a_new_first_portal_takes_no_isid_of_a_later_one)
{
    const uint64_t first = through_a();
    const struct isids both =
        log_in("iscsi://new" TARGET, LIST("portal", "a"), LIST("new:3260", "a:3260"));
    ck_assert_uint_eq(both.of[1], first);
}

START_TEST(a_moved_path_inherits_the_isid_that_is_left)
{
    const struct isids first = through_a_and_b();
    const struct isids moved =
        log_in("iscsi://c" TARGET, LIST("portal", "a"), LIST("c:3260", "a:3260"));
    ck_assert_uint_eq(moved.of[0], first.of[1]);
    ck_assert_uint_eq(moved.of[1], first.of[0]);
}

START_TEST(a_discovered_path_takes_no_isid_of_one_discovered_later)
{
    const struct isids first = log_in("iscsi://a" TARGET, NULL, LIST("a:3260", "b:3260"));
    const struct isids more = log_in("iscsi://a" TARGET, NULL, LIST("a:3260", "c:3260", "b:3260"));
    ck_assert_uint_eq(more.of[2], first.of[1]);
}

START_TEST(sources_tell_paths_to_one_portal_apart)
{
    const char *const *binds = LIST("bind", "one", "bind", "two");
    const struct isids first =
        log_in("iscsi://a" TARGET, LIST("bind", "two"), LIST("a:3260 from two"));
    const struct isids both =
        log_in("iscsi://a" TARGET, binds, LIST("a:3260 from one", "a:3260 from two"));
    ck_assert_uint_eq(both.of[1], first.of[0]);
}

static const struct {
    const char *text, *complaint;
} bad_files[] = {
    {"", "line 1"},
    {"{\"paths\": []}", "no format version"},
    {"{\"version\": 2, \"paths\": []}", "format version 2"},
    {"{\"version\": 1}", "damaged"},
    {"{\"version\": 1, \"paths\": [{\"path\": \"a\", \"isid\": \"80zz00000000\"}]}", "damaged"},
};

START_TEST(a_file_that_cannot_be_read_is_not_replaced)
{
    through_a();
    AUTO_DESTINATION struct destination destination = {0};
    destination_resolve(&destination, "iscsi://a" TARGET, DESTINATION_TARGET, NULL, NULL);
    char path[PATH_MAX];
    folder_file(FOLDER_STATE, path, NULL, "%s.isid", destination.id);
    scratch_write(path, bad_files[_i].text);

    struct isid_store *store = NULL;
    struct hf_error error;
    ck_assert_int_ne(isid_store_open(&destination, &store, &error), HF_OK);
    ck_assert_msg(strstr(error.message, bad_files[_i].complaint), "%s", error.message);
    ck_assert_ptr_nonnull(strstr(error.message, path));
}

START_TEST(further_sessions_and_target_names_keep_theirs_beside_a_new_portal)
{
    const struct isids first =
        log_in("iscsi://a" TARGET, LIST("portal", "iscsi://b/iqn.b/1", "sessions", "2"),
               LIST("a:3260", "iscsi://b:3260/iqn.b", "a:3260 session 2"));
    const struct isids second = log_in(
        "iscsi://a" TARGET, LIST("portal", "c", "portal", "iscsi://b/iqn.b", "sessions", "2"),
        LIST("a:3260", "c:3260", "iscsi://b:3260/iqn.b", "a:3260 session 2"));
    ck_assert(second.of[0] == first.of[0] && second.of[2] == first.of[1] &&
              second.of[3] == first.of[2]);
}

START_TEST(an_instance_has_its_own)
{
    const uint64_t first = through_a();
    ck_assert_uint_ne(log_in("iscsi://b" TARGET, LIST("instance", "b"), LIST("b:3260")).of[0],
                      first);
    ck_assert_uint_eq(through_a(), first);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, scratch_set_up, scratch_tear_down);
    tcase_add_test(tests, one_path_keeps_its_isid_under_any_name);
    tcase_add_test(tests, each_initiator_and_target_has_its_own);
    tcase_add_test(tests, paths_keep_theirs_in_any_order);
    tcase_add_test(tests, a_logins_isids_differ_only_in_the_qualifier);
    tcase_add_test(tests, a_new_first_portal_takes_no_isid_of_a_later_one);
    tcase_add_test(tests, a_moved_path_inherits_the_isid_that_is_left);
    tcase_add_test(tests, a_discovered_path_takes_no_isid_of_one_discovered_later);
    tcase_add_test(tests, further_sessions_and_target_names_keep_theirs_beside_a_new_portal);
    tcase_add_test(tests, an_instance_has_its_own);
    tcase_add_test(tests, sources_tell_paths_to_one_portal_apart);
    tcase_add_loop_test(tests, a_file_that_cannot_be_read_is_not_replaced, 0,
                        ARRAY_SIZE(bad_files));
}
