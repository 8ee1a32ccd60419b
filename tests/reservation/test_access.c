/* A session that is registered, and yet may not write: on LIO and on SPDK. */
#include "reservation/fake_lun.h"

#define OLD_ISID 77

static const struct hf_pr_request fence_rival = {
    .action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY};

static void start_one_group(uint32_t paths)
{
    fake_start(LIKE_LIO, paths);
    fake.device.one_group = true;
}

/* Whichever path block/ may choose takes the write, and there is one. */
static void assert_writes(void)
{
    uint32_t usable = 0;
    for (uint32_t path = 0; path < fake.lun->path_count; path++) {
        usable += nexus_is_usable(&fake.lun->nexuses[path]);
        ck_assert(fake_can_write(path) == nexus_is_usable(&fake.lun->nexuses[path]));
    }
    ck_assert_uint_gt(usable, 0);
    ck_assert_uint_eq(reservation_findings(fake.pr), 0);
}

START_TEST(a_holder_writes_and_fences_through_either_portal_of_a_group)
{
    start_one_group(2);
    fake_cluster(true);
    assert_writes();
    fake.device.aptpl = true;
    for (uint32_t round = 0; round < 4; round++) {
        fake_path_down(round % 2);
        fake_ask_again();
        ck_assert_uint_eq(fake.holder_logins, round); /* the path gets a moment */
        fake_ask_again();
        ck_assert_uint_eq(fake.holder_logins, round + 1);
        assert_writes();
        ck_assert_int_eq(own_request(fence_rival), HF_OK);
        ck_assert_uint_eq(device_copies(&fake.device, RIVAL_KEY), 0);
        ck_assert(fake.device.aptpl);
        rival_registers();
        fake.device.aptpl = true;
        fake_path_up(round % 2);
        assert_writes();
    }
    fake_restart();
    assert_writes();
    ck_assert_uint_eq(fake.holder_logins + fake.alarms + fake.warnings, 4);
}

START_TEST(fencing_the_holder_shuts_the_other_portal_too)
{
    start_one_group(2);
    fake_cluster(false);
    ck_assert(fake_can_write(0) && fake_can_write(1));
    ck_assert_int_eq(own_request(fence_rival), HF_OK);
    assert_writes();
    ck_assert_int_eq(OWN(.action = HF_PR_RELEASE, .type = SHARED, .key = OWN_KEY), HF_OK);
    fake_ask_again();
    ck_assert(fake_can_write(0) && fake_can_write(1));
}

START_TEST(the_reservation_leaves_a_failing_path_for_a_sound_one_only)
{
    const bool both_fail = _i;
    start_one_group(2);
    fake_cluster(true);
    fake.lun->nexuses[0].failing = true;
    fake.lun->nexuses[1].failing = both_fail;
    fake_ask_again();
    fake_ask_again();
    ck_assert(fake_can_write(!both_fail));
    ck_assert_uint_eq(fake.holder_logins, !both_fail);
}

START_TEST(a_sole_reservation_moves_within_a_group)
{
    start_one_group(2);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = HF_PR_WRITE_EXCLUSIVE, .key = OWN_KEY),
                     HF_OK);
    fake_path_down(0);
    fake_ask_again();
    fake_ask_again();
    ck_assert(fake_can_write(1));
}

static uint32_t preempt_at;

static enum fate preempt_once(struct task *task, uint32_t number)
{
    (void)task;
    if (number == preempt_at)
        rival_preempts();
    return FATE_ANSWERED;
}

START_TEST(moving_the_reservation_never_undoes_a_fence)
{
    for (preempt_at = 0;; preempt_at++) {
        start_one_group(2);
        fake_cluster(true);
        fake.hook = preempt_once;
        fake_path_down(0);
        fake_ask_again();
        fake_ask_again();
        if (fake.commands <= preempt_at)
            break;
        fake_look();
        assert_state(HF_PR_FENCED);
        ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
        ck_assert_uint_eq(device_holder(&fake.device), RIVAL_KEY);
        fake_stop();
    }
    ck_assert_uint_eq(fake.holder_logins, 1);
}

static void earlier_login_holds(uint64_t key)
{
    const struct port port = {"iqn.own", OLD_ISID, 0};
    ck_assert(device_change(&fake.device, port, (struct hf_pr_request){.action_key = key}));
    ck_assert(
        device_change(&fake.device, port,
                      (struct hf_pr_request){.action = HF_PR_RESERVE, .type = SHARED, .key = key}));
    rival_registers();
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY), HF_OK);
}

START_TEST(an_earlier_login_is_taken_over_only_when_the_program_asks)
{
    start_one_group(1 + _i);
    earlier_login_holds(OWN_KEY);
    fake_restart();
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_LOCKED_OUT);
    ck_assert_uint_eq(fake.holder_logins, 0);
    ck_assert(nexus_is_usable(fake.lun->nexuses)); /* for reads */

    ck_assert_int_eq(own_test(HF_PR_TEST_ACCESS), HF_OK);
    assert_writes();
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), fake.lun->path_count);
    ck_assert_int_eq(own_request(fence_rival), HF_OK);
}

START_TEST(a_login_of_this_name_with_another_key_is_left_alone)
{
    start_one_group(1);
    earlier_login_holds(0xc3);
    ck_assert_int_eq(own_test(HF_PR_TEST_ACCESS), HF_OK);
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_LOCKED_OUT);
    ck_assert_uint_eq(fake.holder_logins, 0);
    ck_assert_uint_eq(device_holder(&fake.device), 0xc3);
}

START_TEST(a_registration_that_lio_forgot_is_made_again)
{
    start_one_group(1);
    fake_cluster(false);
    fake.device.forgotten = "iqn.own";
    ck_assert(reservation_conflict(fake.pr, fake.lun->nexuses));
    fake_run();
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_LOCKED_OUT);
    ck_assert_int_eq(own_test(HF_PR_TEST_ACCESS), HF_OK);
    assert_writes();
}

START_TEST(a_holder_on_spdk_never_preempts_itself)
{
    fake_start(LIKE_SPDK, 1 + _i);
    fake_cluster(true);
    for (int i = 0; i < 3 * MAX_PATHS; i++) {
        fake_path_up(0);
        assert_writes();
    }
    ck_assert_int_eq(OWN(.action = HF_PR_RELEASE, .type = SHARED, .key = OWN_KEY),
                     HF_ERR_UNSUPPORTED);
    ck_assert_uint_eq(fake.sent[HF_PR_PREEMPT] + fake.alarms, 0);
    ck_assert_uint_eq(device_holder(&fake.device), OWN_KEY);

    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(fake.device.count + fake.alarms, 1);
}

START_TEST(a_session_with_another_hosts_registration_is_replaced)
{
    const bool has_key = _i;
    fake_start(LIKE_SPDK, 1);
    fake_cluster(false);
    if (!has_key)
        ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    fake_next_session_inherits(0, &fake.device.registrations[0]);
    fake_path_up(0);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY), HF_OK);
    assert_writes();
    ck_assert_uint_eq(device_holder(&fake.device), RIVAL_KEY);
}

START_TEST(a_sole_reservation_on_spdk_stays_with_its_dead_session)
{
    fake_start(LIKE_SPDK, 1);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = HF_PR_WRITE_EXCLUSIVE, .key = OWN_KEY),
                     HF_OK);
    fake_path_up(0);
    ck_assert_uint_eq(device_holder(&fake.device), OWN_KEY);
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_LOCKED_OUT);
}

START_TEST(the_tests_change_nothing_on_a_sound_device)
{
    const enum flavour flavour = _i / 2;
    fake_start(flavour, 2);
    fake_cluster(_i % 2);
    const uint32_t generation = fake.device.generation;
    const size_t count = fake.device.count;
    const uint64_t holder = device_holder(&fake.device);
    ck_assert_int_eq(own_test(HF_PR_TEST_ABORT | HF_PR_TEST_PATHS), HF_OK);
    ck_assert_uint_eq(fake.device.generation, generation);
    ck_assert_int_eq(own_test(HF_PR_TEST_ACCESS), HF_OK);
    ck_assert_uint_eq(reservation_findings(fake.pr),
                      flavour == LIKE_LIO ? HF_PR_HAS_ABORT : HF_PR_LACKS_ABORT);
    ck_assert(fake.device.count == count && device_holder(&fake.device) == holder);
    ck_assert(fake_can_write(0) && fake_can_write(1));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_test(tests, a_holder_writes_and_fences_through_either_portal_of_a_group);
    tcase_add_test(tests, fencing_the_holder_shuts_the_other_portal_too);
    tcase_add_loop_test(tests, the_reservation_leaves_a_failing_path_for_a_sound_one_only, 0, 2);
    tcase_add_test(tests, a_sole_reservation_moves_within_a_group);
    tcase_add_test(tests, moving_the_reservation_never_undoes_a_fence);
    tcase_add_loop_test(tests, an_earlier_login_is_taken_over_only_when_the_program_asks, 0, 2);
    tcase_add_test(tests, a_login_of_this_name_with_another_key_is_left_alone);
    tcase_add_test(tests, a_registration_that_lio_forgot_is_made_again);
    tcase_add_loop_test(tests, a_holder_on_spdk_never_preempts_itself, 0, 2);
    tcase_add_loop_test(tests, a_session_with_another_hosts_registration_is_replaced, 0, 2);
    tcase_add_test(tests, a_sole_reservation_on_spdk_stays_with_its_dead_session);
    tcase_add_loop_test(tests, the_tests_change_nothing_on_a_sound_device, 0, 2 * (LIKE_SPDK + 1));
}
