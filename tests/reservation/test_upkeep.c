/* What happens to a key across sessions and paths, and when it is taken away. */
#include "reservation/fake_lun.h"

static struct {
    enum sense_key key;
    enum sense_code code;
    int action; /* -1 for every command */
} refusal;

static enum fate refuse(struct task *task, uint32_t number)
{
    (void)number;
    if (refusal.action >= 0 && !is_out(task, refusal.action))
        return FATE_ANSWERED;
    task_refuse(task, refusal.key, refusal.code);
    return FATE_HANDLED;
}

static void refuse_with(int action, enum sense_key key, enum sense_code code)
{
    refusal.action = action;
    refusal.key = key;
    refusal.code = code;
    fake.hook = refuse;
}

static void restart_target(void)
{
    fake.device.count = fake.device.generation = 0;
    fake.device.type = HF_PR_NONE;
    fake_path_up(0);
}

START_TEST(a_lun_without_a_key_costs_no_command)
{
    fake_start(LIKE_LIO, 2);
    fake_path_up(0);
    fake_look();
    ck_assert(fake_can_write(0) && fake_can_write(1));
    ck_assert(!reservation_conflict(fake.pr, fake.lun->nexuses));
    ck_assert_uint_eq(fake.commands, 0);
}

START_TEST(a_registration_that_survives_a_relogin_is_left_alone)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(false);
    const uint32_t generation = fake.device.generation;
    fake_path_up(0);
    fake_restart();
    ck_assert(fake_can_write(0));
    ck_assert_uint_eq(fake.device.generation, generation);
}

START_TEST(a_holder_takes_its_reservation_along)
{
    fake_start(LIKE_TGT, 1);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = _i, .key = OWN_KEY), HF_OK);
    fake_path_up(0);
    ck_assert(fake_can_write(0));
    ck_assert_uint_eq(fake.device.count, 1);
    ck_assert_int_eq(fake.device.type, _i);
}

START_TEST(dead_sessions_do_not_pile_up)
{
    fake_start(LIKE_TGT, 2);
    fake_cluster(false);
    for (int i = 0; i < 200; i++) {
        fake_path_up(0);
        ck_assert(fake_can_write(0) && fake_can_write(1));
        ck_assert_uint_le(fake.device.count, 2 * MAX_PATHS + 2);
    }
    ck_assert_uint_eq(device_holder(&fake.device), RIVAL_KEY);
}

START_TEST(a_key_covers_every_path_with_its_aptpl)
{
    fake_start(LIKE_LIO, 3);
    fake_path_down(2);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY, .flags = HF_PR_APTPL),
                     HF_OK);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 2);
    fake_path_up(2);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 3);
    ck_assert(fake.device.aptpl);
}

START_TEST(a_sole_reservation_follows_the_working_path)
{
    fake_start(_i, 2);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = HF_PR_EXCLUSIVE_ACCESS, .key = OWN_KEY),
                     HF_OK);
    ck_assert(fake_can_write(0));
    ck_assert_int_eq(fake.lun->nexuses[1].admission, ADMISSION_REFUSED);

    fake.lun->nexuses[0].state = NEXUS_PARKED;
    nexus_readmit(&fake.lun->nexuses[1]);
    fake_run();
    ck_assert(fake_can_write(1));
    ck_assert_int_eq(fake.lun->nexuses[0].admission, ADMISSION_REFUSED);

    fake_path_down(1);
    fake_path_up(0);
    ck_assert(fake_can_write(0));
    ck_assert_uint_eq(fake.warnings, 0);
}

START_TEST(a_conflict_reveals_the_fence_and_it_lasts)
{
    fake_start(_i, 2);
    fake_cluster(true);
    rival_preempts();
    ck_assert(reservation_conflict(fake.pr, fake.lun->nexuses));
    ck_assert(
        reservation_conflict(fake.pr, fake.lun->nexuses)); /* a second write that was in flight */
    fake_run();
    ck_assert(fake.lun->fenced);
    ck_assert_uint_eq(fake.alarms, 1);
    assert_says(fake.last_message, "this node is fenced: its key 0xa1 was removed");

    restart_target();
    fake_restart();
    ck_assert(fake.lun->fenced);
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER] + fake.sent[HF_PR_REGISTER_IGNORE], 0);
    ck_assert(nexus_is_usable(fake.lun->nexuses)); /* for reads */

    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert(fake_can_write(0) && fake_can_write(1));
}

START_TEST(an_idle_node_learns_that_it_is_fenced)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    rival_preempts();
    while (!fake.lun->fenced)
        hf_context_dispatch(fake.context, -1);
    assert_state(HF_PR_FENCED);
}

START_TEST(reading_the_keys_reveals_the_fence)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    rival_preempts();
    struct hf_pr_report *report = NULL;
    ck_assert_int_eq(own_query(HF_PR_READ_KEYS, &report), HF_OK);
    hf_pr_report_free(report);
    assert_state(HF_PR_FENCED);
}

START_TEST(a_real_conflict_is_checked_once_and_then_fails)
{
    fake_start(_i, 1);
    rival_registers();
    rival_reserves(HF_PR_WRITE_EXCLUSIVE);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert(reservation_conflict(fake.pr, fake.lun->nexuses));
    fake_run();
    ck_assert(!reservation_conflict(fake.pr, fake.lun->nexuses));
    fake_run();
    assert_state(HF_PR_REGISTERED);
}

START_TEST(vanished_keys_raise_an_alarm_and_are_not_put_back)
{
    const bool strict = _i;
    fake_start(LIKE_TGT, 1);
    ck_assert_int_eq(
        OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY, .flags = strict ? HF_PR_STRICT : 0),
        HF_OK);
    restart_target();
    assert_state(HF_PR_VANISHED);
    ck_assert_uint_eq(fake.alarms, 1);
    assert_says(fake.last_message, strict ? "writes fail" : "nothing guards the disk");
    fake_restart();
    ck_assert_uint_eq(fake.device.count, 0);
    ck_assert(fake_can_write(0) == !strict);

    rival_registers();
    rival_reserves(SHARED);
    fake_look();
    ck_assert(fake.lun->fenced);
}

START_TEST(a_device_that_dropped_reservations_has_no_keys)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    refuse_with(-1, SENSE_ILLEGAL_REQUEST, ASC_INVALID_OPCODE);
    fake_path_up(0);
    assert_state(HF_PR_VANISHED);
    ck_assert(nexus_is_usable(fake.lun->nexuses));
}

START_TEST(a_reservation_that_has_gone_is_an_alarm)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(false);
    fake.device.type = HF_PR_NONE;
    fake_look();
    fake_look();
    ck_assert_uint_eq(fake.alarms, 1);
    assert_says(fake.last_message, "released");
    assert_state(HF_PR_REGISTERED);
    fake_restart();
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_RESERVATION_GONE);
    rival_reserves(SHARED);
    fake_look();
    ck_assert_uint_eq(reservation_findings(fake.pr), 0);
}

START_TEST(no_register_in_the_background_changes_aptpl)
{
    const bool in_force = _i;
    fake_start(LIKE_LIO, 2);
    fake_path_down(1);
    rival_registers();
    ck_assert_int_eq(
        OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY, .flags = in_force ? 0 : HF_PR_APTPL),
        HF_OK);
    fake.device.aptpl = in_force;
    fake_path_up(1);
    ck_assert(fake_can_write(1) && fake.device.aptpl == in_force);
    reservation_conflict(fake.pr, fake.lun->nexuses);
    fake_run();
    ck_assert(fake.device.aptpl == in_force);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    ck_assert(fake.device.aptpl == in_force);
}

START_TEST(a_session_registers_only_once_that_intent_is_stored)
{
    const bool session_ends = _i;
    fake_start(LIKE_TGT, 2);
    fake_cluster(false);
    fake.stores_slowly = true;
    fake_path_up(1);
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER_IGNORE], 0);
    ck_assert(fake_can_write(0));
    if (session_ends) {
        rival_preempts();
        fake_path_up(1);
    }
    fake.stores_slowly = false;
    reservation_set_storing(fake.pr, false);
    fake_run();
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER_IGNORE], !session_ends);
    ck_assert(fake_can_write(1) == !session_ends);
}

START_TEST(closing_ends_an_admission_that_waits_for_storing)
{
    fake_start(LIKE_TGT, 1);
    fake_cluster(false);
    fake.stores_slowly = true;
    fake_path_up(0);
    ck_assert_ptr_nonnull(fake.pr->running);
    reservation_close(fake.pr);
    ck_assert_ptr_null(fake.pr->running);
}

START_TEST(a_path_that_cannot_register_carries_no_io)
{
    static const int refused[] = {-1, HF_PR_REGISTER, HF_PR_REGISTER_IGNORE, HF_PR_PREEMPT};
    fake_start(LIKE_TGT, 1);
    fake_cluster(true);
    refuse_with(refused[_i], SENSE_HARDWARE_ERROR, ASC_NO_REGISTRATION_RESOURCES);
    fake_path_up(0);
    fake_path_up(0);
    ck_assert_int_eq(fake.lun->nexuses[0].admission, ADMISSION_REFUSED);
    ck_assert_uint_eq(fake.warnings, 1);

    fake.hook = NULL;
    rival_registers();
    fake_path_up(0);
    ck_assert(fake_can_write(0));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_test(tests, a_lun_without_a_key_costs_no_command);
    tcase_add_test(tests, a_registration_that_survives_a_relogin_is_left_alone);
    tcase_add_loop_test(tests, a_holder_takes_its_reservation_along, 1, 2);
    tcase_add_loop_test(tests, a_holder_takes_its_reservation_along, 5, 7);
    tcase_add_test(tests, dead_sessions_do_not_pile_up);
    tcase_add_test(tests, a_key_covers_every_path_with_its_aptpl);
    ON_BOTH_DEVICES(tests, a_sole_reservation_follows_the_working_path);
    ON_BOTH_DEVICES(tests, a_conflict_reveals_the_fence_and_it_lasts);
    tcase_add_test(tests, an_idle_node_learns_that_it_is_fenced);
    tcase_add_test(tests, reading_the_keys_reveals_the_fence);
    ON_BOTH_DEVICES(tests, a_real_conflict_is_checked_once_and_then_fails);
    tcase_add_loop_test(tests, vanished_keys_raise_an_alarm_and_are_not_put_back, 0, 2);
    tcase_add_test(tests, a_device_that_dropped_reservations_has_no_keys);
    tcase_add_test(tests, a_reservation_that_has_gone_is_an_alarm);
    tcase_add_loop_test(tests, no_register_in_the_background_changes_aptpl, 0, 2);
    tcase_add_loop_test(tests, a_session_registers_only_once_that_intent_is_stored, 0, 2);
    tcase_add_test(tests, closing_ends_an_admission_that_waits_for_storing);
    tcase_add_loop_test(tests, a_path_that_cannot_register_carries_no_io, 0, 4);
}
