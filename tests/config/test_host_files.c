#include <errno.h>
#include <glob.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "config/folders.h"
#include "config/initiator_name.h"
#include "os/files.h"
#include "unit/support/scratch.h"
#include "unit/unit.h"

static void assert_holds(const char *path, const char *expected)
{
    AUTO_FREE char *text = NULL;
    size_t length = 0;
    ck_assert_int_eq(file_read(path, 64, &text, &length, NULL), HF_OK);
    ck_assert_str_eq(text, expected);
}

static size_t count_files(void)
{
    glob_t found = {0};
    glob(scratch_path("*"), 0, NULL, &found);
    const size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

/* In a child whose files cannot grow past 4 bytes: a write then fails, or kills it. */
static int replace_on_a_full_disk(const char *path, sighandler_t when_full)
{
    const pid_t child = fork();
    if (child == 0) {
        signal(SIGXFSZ, when_full);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){4, 4});
        _exit(file_replace(path, "much newer", 10, 0600, NULL));
    }
    int status = 0;
    waitpid(child, &status, 0);
    return status;
}

START_TEST(a_full_disk_or_a_crash_leaves_the_old_file)
{
    const char *path = scratch_path("file");
    ck_assert_int_eq(file_replace(path, "old", 3, 0600, NULL), HF_OK);

    ck_assert_int_eq(WEXITSTATUS(replace_on_a_full_disk(path, SIG_IGN)), HF_ERR_SYSTEM);
    assert_holds(path, "old");
    ck_assert_uint_eq(count_files(), 1);

    ck_assert_int_eq(WTERMSIG(replace_on_a_full_disk(path, SIG_DFL)), SIGXFSZ);
    assert_holds(path, "old");
    ck_assert_int_eq(file_replace(path, "new", 3, 0600, NULL), HF_OK);
    assert_holds(path, "new");
}

START_TEST(of_two_creators_the_first_wins)
{
    const char *path = scratch_path("file");
    ck_assert_int_eq(file_create(path, "one", 3, 0600, NULL), HF_OK);
    ck_assert_int_eq(file_create(path, "two", 3, 0600, NULL), HF_ERR_BUSY);
    assert_holds(path, "one");
    ck_assert_int_eq(file_remove(path, NULL), HF_OK);
    ck_assert_int_eq(file_remove(path, NULL), HF_OK);
    ck_assert_uint_eq(count_files(), 0);
}

START_TEST(a_file_past_the_limit_is_refused)
{
    const char *path = scratch_path("file");
    AUTO_FREE char *text = NULL;
    size_t length = 0;
    ck_assert_int_eq(file_read(path, 4, &text, &length, NULL), HF_ERR_NOT_FOUND);
    scratch_write(path, "12345");
    ck_assert_int_eq(file_read(path, 4, &text, &length, NULL), HF_ERR_USAGE);
    ck_assert_int_eq(file_read(path, 5, &text, &length, NULL), HF_OK);
    ck_assert_uint_eq(length, 5);
}

START_TEST(folders_are_made_private_and_open_ones_refused)
{
    char path[PATH_MAX];
    struct stat info;
    umask(0);
    setenv("HOLDFAST_RUNTIME_DIR", scratch_path("deep/run"), 1);
    ck_assert_int_eq(folder_prepare(FOLDER_RUNTIME, NULL), HF_OK);
    ck_assert_int_eq(stat(scratch_path("deep/run"), &info), 0);
    ck_assert_uint_eq(info.st_mode & ALLPERMS, 0700);

    static const mode_t open_modes[] = {0770, 0707, 01777};
    for (size_t i = 0; i < ARRAY_SIZE(open_modes); i++) {
        chmod(scratch_path("deep/run"), open_modes[i]);
        ck_assert_int_eq(folder_prepare(FOLDER_RUNTIME, NULL), HF_ERR_PERMISSION);
        ck_assert_int_eq(folder_file(FOLDER_RUNTIME, path, NULL, "x"), HF_ERR_PERMISSION);
    }
}

static const struct {
    const char *text;
    enum hf_status status;
    const char *outcome;
} name_files[] = {
    {"## Do not edit\nInitiatorName=iqn.a:b\nInitiatorAlias=x\n", HF_OK, "iqn.a:b"},
    {"\xef\xbb\xbfInitiatorName=iqn.a:b\r\n", HF_OK, "iqn.a:b"},
    {"  initiatorname = \"iqn.a:b\"  # ours", HF_OK, "iqn.a:b"},
    {"#InitiatorName=iqn.old\nInitiatorName=iqn.a:b\nInitiatorName=iqn.a:b\n", HF_OK, "iqn.a:b"},
    {"InitiatorName=iqn.a\nInitiatorName=iqn.b\n", HF_ERR_USAGE, "line 2: a second"},
    {"\nInitiatorName=two words\n", HF_ERR_USAGE, "line 2: initiator-name must be"},
    {"InitiatorName=\n", HF_ERR_USAGE, "line 1"},
    {"GenerateName=yes\n", HF_ERR_NOT_FOUND, "has no line InitiatorName="},
};

START_TEST(initiator_names_are_read_as_people_save_them)
{
    char name[INITIATOR_NAME_SIZE];
    struct hf_error error;
    scratch_write(scratch_path("name"), name_files[_i].text);
    ck_assert_int_eq(initiator_name_read(scratch_path("name"), name, &error),
                     name_files[_i].status);
    if (name_files[_i].status == HF_OK)
        ck_assert_str_eq(name, name_files[_i].outcome);
    else
        ck_assert_msg(strstr(error.message, name_files[_i].outcome), "%s", error.message);
}

static unsigned allocations_left;

static void *fail_one_allocation(size_t size)
{
    return allocations_left-- == 0 ? NULL : malloc(size);
}

START_TEST(json_is_written_whole_or_not_at_all)
{
    json_auto_t *value = json_pack("{s:{s:i}}", "a key that outgrows a small buffer", "b", 1);
    json_set_alloc_funcs(fail_one_allocation, free);
    for (unsigned failing = 0; failing < 32; failing++) {
        allocations_left = failing;
        AUTO_FREE char *text = json_line(value, JSON_COMPACT);
        if (text || failing == 31)
            ck_assert_pstr_eq(text, "{\"a key that outgrows a small buffer\":{\"b\":1}}\n");
    }
    json_set_alloc_funcs(malloc, free);
    ck_assert_ptr_null(json_line(NULL, JSON_ENCODE_ANY));
}

static unsigned allocations, failing_from, failing_to;

static void *allocate_with_a_gap(size_t size)
{
    const unsigned number = allocations++;
    if (number < failing_from || number >= failing_to)
        return malloc(size);
    errno = ENOMEM;
    return NULL;
}

START_TEST(json_is_read_whole_or_not_at_all)
{
    static const char text[] = "{\"key\": \"0x123456789abcdef0123456789abcdef0123456789\"}";
    json_auto_t *expected = json_loads(text, 0, NULL);
    json_set_alloc_funcs(allocate_with_a_gap, free);
    const bool lasts = _i;
    for (failing_from = 0; failing_from == 0 || allocations >= failing_from; failing_from++) {
        failing_to = lasts ? UINT_MAX : failing_from + 1;
        allocations = 0;
        json_auto_t *value = json_parse(text, strlen(text), &(json_error_t){0});
        if (lasts && allocations > failing_from)
            ck_assert(!value && errno == ENOMEM);
        else
            ck_assert(json_equal(value, expected));
    }
    ck_assert_uint_gt(failing_from, 5);
    json_set_alloc_funcs(malloc, free);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, scratch_set_up, scratch_tear_down);
    tcase_add_test(tests, a_full_disk_or_a_crash_leaves_the_old_file);
    tcase_add_test(tests, of_two_creators_the_first_wins);
    tcase_add_test(tests, a_file_past_the_limit_is_refused);
    tcase_add_test(tests, json_is_written_whole_or_not_at_all);
    tcase_add_loop_test(tests, json_is_read_whole_or_not_at_all, 0, 2);
    tcase_add_test(tests, folders_are_made_private_and_open_ones_refused);
    tcase_add_loop_test(tests, initiator_names_are_read_as_people_save_them, 0,
                        ARRAY_SIZE(name_files));
}
