/* A PERSISTENT RESERVE OUT whose answer is lost. */
#include "reservation/fake_lun.h"

#define NEW_KEY UINT64_C(0xc3)

static struct {
    enum hf_pr_action action;
    enum fate fate;
    uint32_t times;
    void (*meanwhile)(void);
} loss;

static enum fate lose(struct task *task, uint32_t number)
{
    (void)number;
    if (loss.times == 0 && loss.meanwhile) {
        loss.meanwhile();
        loss.meanwhile = NULL;
    }
    if (loss.times == 0 || !is_out(task, loss.action))
        return FATE_ANSWERED;
    loss.times--;
    if (loss.fate == FATE_HANDLED)
        task->status = SCSI_TASK_ABORTED;
    return loss.fate;
}

static void lose_next(enum hf_pr_action action, enum fate fate, void (*meanwhile)(void))
{
    loss.action = action;
    loss.fate = fate;
    loss.times = 1;
    loss.meanwhile = meanwhile;
    fake.hook = lose;
    fake_count();
}

/* _i chooses the device, the number of paths, and whether the device ran the command. */
static enum fate start(int index)
{
    fake_start(index & 1 ? LIKE_TGT : LIKE_LIO, index & 2 ? 2 : 1);
    return index & 4 ? FATE_LOST_AFTER : FATE_LOST_BEFORE;
}

static void assert_writes_everywhere(void)
{
    for (uint32_t path = 0; path < fake.lun->path_count; path++)
        ck_assert(fake_can_write(path));
    ck_assert_uint_eq(fake.alarms, 0);
}

START_TEST(a_first_register)
{
    const enum fate fate = start(_i);
    rival_registers();
    rival_reserves(SHARED);
    lose_next(HF_PR_REGISTER, fate, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    assert_state(HF_PR_REGISTERED);
    assert_writes_everywhere();
}

START_TEST(a_change_of_key)
{
    const enum fate fate = start(_i);
    fake_cluster(false);
    lose_next(HF_PR_REGISTER, fate, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY, .action_key = NEW_KEY), HF_OK);
    ck_assert_uint_eq(fake.pr->registration.key, NEW_KEY);
    assert_writes_everywhere();
}

START_TEST(a_repeated_register)
{
    const enum fate fate = start(_i);
    fake_cluster(false);
    lose_next(HF_PR_REGISTER_IGNORE, fate, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY), HF_OK);
    assert_writes_everywhere();
}

START_TEST(a_preempt_runs_once)
{
    const enum fate fate = start(_i);
    fake_cluster(false);
    lose_next(HF_PR_PREEMPT, fate, NULL);
    ck_assert_int_eq(
        OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
        HF_OK);
    ck_assert_uint_eq(device_copies(&fake.device, RIVAL_KEY), 0);
    if (fake.device.flavour == LIKE_LIO)
        ck_assert_uint_eq(fake.sent[HF_PR_PREEMPT], fate == FATE_LOST_AFTER ? 1 : 2);
    assert_writes_everywhere();
}

START_TEST(a_reserve_and_a_release)
{
    const enum fate fate = start(_i);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    lose_next(HF_PR_RESERVE, fate, rival_registers);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = SHARED, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(device_holder(&fake.device), OWN_KEY);
    lose_next(HF_PR_RELEASE, fate, rival_registers);
    ck_assert_int_eq(OWN(.action = HF_PR_RELEASE, .type = SHARED, .key = OWN_KEY), HF_OK);
    ck_assert_int_eq(fake.device.type, HF_PR_NONE);
    assert_writes_everywhere();
}

START_TEST(an_unregister_is_no_fence)
{
    const enum fate fate = start(_i);
    fake_cluster(false);
    lose_next(_i & 2 || fake.device.flavour == LIKE_LIO ? HF_PR_PREEMPT : HF_PR_REGISTER, fate,
              NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(loss.times, 0);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
    assert_state(HF_PR_UNREGISTERED);
    ck_assert_uint_eq(fake.alarms, 0);
}

START_TEST(a_clear_is_no_fence)
{
    const enum fate fate = start(_i);
    fake_cluster(true);
    lose_next(HF_PR_CLEAR, fate, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_CLEAR, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(fake.device.count, 0);
    assert_state(HF_PR_UNREGISTERED);
    assert_writes_everywhere();
}

START_TEST(a_move)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    lose_next(HF_PR_REGISTER_MOVE, FATE_LOST_AFTER, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_MOVE, .key = OWN_KEY, .action_key = NEW_KEY,
                         .initiators = (const char *[]){"iqn.heir"}, .initiator_count = 1),
                     HF_OK);
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER_MOVE], 1);
}

START_TEST(a_register_that_was_preempted_is_not_replayed)
{
    fake_start(_i, 1);
    rival_registers();
    rival_reserves(SHARED);
    lose_next(HF_PR_REGISTER, FATE_LOST_AFTER, rival_preempts);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_ERR_UNREACHABLE);
    assert_says(fake.error.message, "not sent again");
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
}

START_TEST(a_preempt_whose_victim_came_back_is_not_replayed)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    lose_next(HF_PR_PREEMPT_ABORT, FATE_LOST_AFTER, rival_registers);
    ck_assert_int_eq(
        OWN(.action = HF_PR_PREEMPT_ABORT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
        HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(device_copies(&fake.device, RIVAL_KEY), 1);
}

START_TEST(a_command_that_may_still_land_is_not_sent_on_another_path)
{
    fake_start(LIKE_LIO, 2);
    fake_cluster(true);
    fake.stays_down = true;
    fake.options.session.login_timeout = SECOND;
    lose_next(HF_PR_CLEAR, FATE_LOST_BEFORE, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_CLEAR, .key = OWN_KEY), HF_ERR_UNREACHABLE);
    assert_says(fake.error.message, "may still take effect");
    ck_assert_uint_eq(fake.sent[HF_PR_CLEAR], 1);
}

START_TEST(another_path_can_show_that_it_landed)
{
    fake_start(LIKE_LIO, 2);
    fake_cluster(true);
    fake.stays_down = true;
    lose_next(HF_PR_CLEAR, FATE_LOST_AFTER, NULL);
    ck_assert_int_eq(OWN(.action = HF_PR_CLEAR, .key = OWN_KEY), HF_OK);
}

START_TEST(another_path_cannot_show_that_an_abort_has_ended)
{
    fake_start(LIKE_LIO, 2);
    fake_cluster(true);
    fake.stays_down = true;
    fake.options.session.login_timeout = 200 * MILLISECOND;
    lose_next(HF_PR_PREEMPT_ABORT, FATE_LOST_AFTER, NULL);
    ck_assert_int_eq(
        OWN(.action = HF_PR_PREEMPT_ABORT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
        HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(device_copies(&fake.device, RIVAL_KEY), 0);
    ck_assert_uint_eq(reservation_findings(fake.pr), HF_PR_ABORT_PENDING);
    ck_assert(fake.stored_history.keys[0].key == RIVAL_KEY &&
              fake.stored_history.keys[0].unanswered);
    fake_path_up(0);
    ck_assert_uint_eq(reservation_findings(fake.pr), 0);
}

START_TEST(sending_again_has_a_limit)
{
    fake_start(LIKE_LIO, 1);
    lose_next(HF_PR_REGISTER, FATE_HANDLED, NULL);
    loss.times = 100;
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_ERR_UNREACHABLE);
    assert_says(fake.error.message, "time after time");
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER], 3);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_loop_test(tests, a_first_register, 0, 8);
    tcase_add_loop_test(tests, a_change_of_key, 0, 8);
    tcase_add_loop_test(tests, a_repeated_register, 0, 8);
    tcase_add_loop_test(tests, a_preempt_runs_once, 0, 8);
    tcase_add_loop_test(tests, a_reserve_and_a_release, 0, 8);
    tcase_add_loop_test(tests, an_unregister_is_no_fence, 0, 8);
    tcase_add_loop_test(tests, a_clear_is_no_fence, 0, 8);
    tcase_add_test(tests, a_move);
    ON_BOTH_DEVICES(tests, a_register_that_was_preempted_is_not_replayed);
    tcase_add_test(tests, a_preempt_whose_victim_came_back_is_not_replayed);
    tcase_add_test(tests, a_command_that_may_still_land_is_not_sent_on_another_path);
    tcase_add_test(tests, another_path_can_show_that_it_landed);
    tcase_add_test(tests, another_path_cannot_show_that_an_abort_has_ended);
    tcase_add_test(tests, sending_again_has_a_limit);
}
