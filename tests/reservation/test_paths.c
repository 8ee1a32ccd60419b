/* Paths that disagree about the keys. */
#include "reservation/fake_lun.h"

static struct fake_device elsewhere;

enum occasion {
    AT_LOGIN,
    AT_CONFLICT,
    AT_READING,
    AT_REQUEST,
    AT_RESTART,
    OCCASION_COUNT,
};

static void read_keys(size_t expected)
{
    struct hf_pr_report *keys = NULL;
    ck_assert_int_eq(own_query(HF_PR_READ_KEYS, &keys), HF_OK);
    ck_assert_uint_eq(hf_pr_summary(keys)->entries, expected);
    hf_pr_report_free(keys);
}

/* Path 0 comes to deny the key: it lists none at all, or only the rival's. */
static void split(bool lists_rival)
{
    fake_start(LIKE_LIO, 2);
    fake_cluster(false);
    elsewhere = (struct fake_device){0};
    if (lists_rival)
        device_change(&elsewhere, (struct port){"iqn.rival", 0, 0},
                      (struct hf_pr_request){.action_key = RIVAL_KEY});
    fake.behind[0] = &elsewhere;
}

START_TEST(a_path_that_another_contradicts_is_set_aside)
{
    const enum occasion occasion = _i / 2;
    split(_i % 2);
    if (occasion == AT_LOGIN)
        fake_path_up(0);
    else if (occasion == AT_CONFLICT)
        reservation_conflict(fake.pr, fake.lun->nexuses);
    else if (occasion == AT_READING)
        read_keys(3);
    else if (occasion == AT_REQUEST)
        ck_assert_int_eq(
            OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
            HF_OK);
    else
        fake_restart();
    fake_run();
    fake_ask_again();
    assert_state(HF_PR_REGISTERED);
    ck_assert(!nexus_is_usable(fake.lun->nexuses) && fake_can_write(1));
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_PATH_SET_ASIDE);
    ck_assert_uint_eq(fake.alarms, 1);
    ck_assert_uint_eq(device_copies(&elsewhere, OWN_KEY), 0);

    fake.behind[0] = NULL;
    fake_ask_again();
    ck_assert(fake_can_write(0));
    ck_assert_uint_eq(reservation_findings(fake.pr), 0);
}

START_TEST(it_is_not_believed_when_it_is_the_last_path)
{
    split(false);
    fake_path_up(0);
    fake_path_down(1);
    fake_ask_again();
    assert_state(HF_PR_REGISTERED);
    ck_assert(!nexus_is_usable(fake.lun->nexuses));
}

START_TEST(it_hides_no_fence)
{
    split(false);
    fake_path_up(0);
    rival_preempts();
    fake_look();
    fake_ask_again();
    assert_state(HF_PR_FENCED);
    ck_assert(!nexus_is_usable(fake.lun->nexuses));
}

START_TEST(a_path_on_standby_neither_fences_nor_vouches)
{
    split(false);
    fake.lun->nexuses[_i].state = NEXUS_PARKED;
    nexus_readmit(fake.lun->nexuses);
    fake_run();
    assert_state(_i == 0 ? HF_PR_REGISTERED : HF_PR_VANISHED);
}

START_TEST(the_first_path_to_log_in_waits_for_the_others)
{
    split(false);
    fake_path_down(1);
    fake.lun->nexuses[1].path.state = PATH_CONNECTING;
    fake.pr->paths[0].had_key = false; /* as in a new process */
    fake_path_up(0);
    assert_state(HF_PR_REGISTERED);
    fake.lun->nexuses[1].path.state = PATH_FAILED;
    fake_ask_again();
    assert_state(HF_PR_VANISHED);
}

START_TEST(a_key_that_only_another_path_lists_is_found)
{
    split(true);
    fake_path_up(0);
    ck_assert_int_eq(own_test(HF_PR_TEST_PATHS), HF_OK);
    ck_assert(!(reservation_findings(fake.pr) & HF_PR_PATHS_DIFFER));
    ck_assert_int_eq(
        OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
        HF_OK);
    ck_assert_int_eq(own_test(HF_PR_TEST_PATHS), HF_OK);
    ck_assert(reservation_findings(fake.pr) & HF_PR_PATHS_DIFFER);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_loop_test(tests, a_path_that_another_contradicts_is_set_aside, 0, 2 * OCCASION_COUNT);
    tcase_add_test(tests, it_is_not_believed_when_it_is_the_last_path);
    tcase_add_test(tests, it_hides_no_fence);
    tcase_add_loop_test(tests, a_path_on_standby_neither_fences_nor_vouches, 0, 2);
    tcase_add_test(tests, the_first_path_to_log_in_waits_for_the_others);
    tcase_add_test(tests, a_key_that_only_another_path_lists_is_found);
}
