/* A set of paths by itself, with no LUN or target above it. */
#include "path/command.h" /* first, as their parameters have the fixture's names */
#include "path/set.h"

#include "fake/fixture.h"

static struct path_set set;
static unsigned changes, proofs, answers;

static void path_changed(void *user, struct path *path)
{
    (void)user, (void)path;
    changes++;
}

static void settled(void *user)
{
    (void)user;
}

static void emit(void *user, enum hf_event_type type, enum hf_level level, const char *text)
{
    (void)user, (void)type, (void)level, (void)text;
}

static void start(void)
{
    static const struct path_events events = {
        .changed = path_changed, .settled = settled, .emit = emit};
    set_up();
    memset(&set, 0, sizeof(set));
    changes = proofs = answers = 0;
    use_portals(2);
    paths_init(&set, context, options, &events, NULL);
    paths_start(&set);
    pass(0);
    paths_serve(&set);
}

static void stop(void)
{
    paths_close(&set);
    tear_down();
}

START_TEST(each_path_is_kept_up_and_left_in_order)
{
    ck_assert(set.count == 2 && changes == 2);
    fake_kill(0);
    ck_assert(changes == 3 && !path_is_up(&set.paths[0]) && path_is_up(&set.paths[1]));
    fake.portals[0].reach = REACHABLE;
    pass(0);
    ck_assert(path_is_up(&set.paths[0]));
    const unsigned logouts = fake.portals[0].logouts;
    paths_leave(&set);
    pass(0);
    ck_assert(!any_path_is(&set, PATH_LEAVING) && fake.portals[0].logouts == logouts + 1);
}

static void answered(struct path_command *command)
{
    answers += task_succeeded(&command->task);
}

START_TEST(a_command_is_asked_again_while_the_target_is_busy)
{
    struct path_command command = {
        .task = {.direction = HF_DATA_IN, .data = buffer, .length = 64},
        .done = answered,
    };
    cdb_report_luns(command.task.cdb, 64);
    fake.logged = 0;
    fake_answer((struct fake_rule){SCSI_REPORT_LUNS, .times = 3, .status = SCSI_BUSY});
    ck_assert(path_send(&set.paths[1], &command));
    pass(SECOND);
    ck_assert(answers == 1 && sent_through(1, SCSI_REPORT_LUNS) == 4);
}

static void proven(struct doubt *doubt)
{
    (void)doubt;
    proofs++;
}

START_TEST(a_doubt_lasts_until_the_new_session_has_run_a_command)
{
    struct doubt doubt;
    doubt_init(&doubt, proven);
    fake_kill(0);
    doubt_open(&doubt, &set.paths[0]);
    pass(10 * SECOND);
    ck_assert_uint_eq(proofs, 0);
    fake.portals[0].reach = REACHABLE;
    pass(SECOND);
    ck_assert(path_is_up(&set.paths[0]) && proofs == 0);
    struct path_command command = {.task.cdb = {SCSI_TEST_UNIT_READY}, .done = answered};
    ck_assert(path_send(&set.paths[0], &command));
    pass(0);
    ck_assert_uint_eq(proofs, 0); /* SCST answers that one while it holds the others */
    command.task.cdb[0] = SCSI_SYNCHRONIZE_CACHE_10;
    ck_assert(path_send(&set.paths[0], &command));
    pass(0);
    ck_assert(proofs == 1 && doubt.since == NEVER);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, each_path_is_kept_up_and_left_in_order);
    tcase_add_test(tests, a_command_is_asked_again_while_the_target_is_busy);
    tcase_add_test(tests, a_doubt_lasts_until_the_new_session_has_run_a_command);
}
