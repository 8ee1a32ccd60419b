/* Write data, R2Ts, the command window and retries (RFC 7143 4.2.2.1, 7.2.1, 7.3, 11.8). */
#include "sim/directed/script.h"

static struct scenario with_unsolicited_data(bool immediate, bool separate)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.target.immediate_data = scenario.config.offer.immediate_data = immediate;
    scenario.target.initial_r2t = scenario.config.offer.initial_r2t = !separate;
    return scenario;
}

static struct scenario with_many_r2ts(void)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.target.data_sequence_in_order = false;
    scenario.target.max_outstanding_r2t = 4;
    scenario.target.max_burst_length = 1024;
    scenario.config.offer = scenario.target;
    return scenario;
}

static const struct job *write_and_heal(void)
{
    const struct job *job = submit_write(4096);
    settle();
    assert_good(job);
    ck_assert_uint_eq(sim->channel_count, 1);
    return job;
}

START_TEST(unsolicited_data_is_as_negotiated)
{
    const bool immediate = _i & 1;
    const bool separate = _i >> 1;
    start(with_unsolicited_data(immediate, separate));
    write_and_heal();
    ck_assert_uint_eq(pdu_data_length(nth(OP_SCSI_COMMAND, ANY, 0)->bhs), immediate ? 512 : 0);
    ck_assert_uint_eq(field(nth(OP_R2T, ANY, 0), BHS_BUFFER_OFFSET),
                      separate ? 1024 : immediate * 512);
}

START_TEST(a_recovery_r2t_is_answered)
{
    struct scenario scenario = with_unsolicited_data(false, _i & 1);
    scenario_set_personality(&scenario, _i >> 1 ? PERSONALITY_LIO : PERSONALITY_STRICT);
    start(scenario);
    PLAN(OP_DATA_OUT, .skip = 1, .fault = FAULT_DAMAGE);
    write_and_heal();
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 8 + 1);
    ck_assert_uint_eq(counter(COUNT_RECOVERY_R2TS), 1);
}

START_TEST(a_gap_in_r2t_sn_is_filled)
{
    start(with_many_r2ts());
    PLAN(OP_R2T, .skip = 1, .fault = FAULT_LOSS);
    const uint64_t began = sim->now;
    const struct job *job = write_and_heal();
    assert_time(job->done_at, began);
    assert_run(nth(OP_SNACK, SNACK_DATA_OR_R2T, 0), 1, 1);
    ck_assert_uint_eq(counter(COUNT_R2T_SNACKS), 1);
}

START_TEST(a_lost_last_r2t_is_left_to_the_target)
{
    start(scenario_plain(1, 1));
    PLAN(OP_R2T, .skip = 1, .fault = FAULT_LOSS);
    const struct job *job = submit_write(4096);
    RUN_UNTIL(count(OP_R2T, ANY) == 2);
    ck_assert(count(OP_SNACK, ANY) == 0 || nth(OP_SNACK, ANY, 0) > nth(OP_R2T, ANY, 1));
    settle();
    assert_good(job);
}

START_TEST(a_duplicate_r2t_is_discarded)
{
    start(with_many_r2ts());
    PLAN(OP_R2T, .times = 4, .fault = FAULT_DUPLICATE);
    write_and_heal();
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 8);
}

START_TEST(a_command_is_retried_as_it_was)
{
    start(with_unsolicited_data(true, true));
    PLAN(OP_SCSI_COMMAND, .fault = _i ? FAULT_LOSS : FAULT_DAMAGE);
    const struct job *later = submit_write(512);
    const struct job *job = write_and_heal();

    assert_good(later);
    ck_assert_uint_eq(job->executions + later->executions, 2);
    const struct sighting *first = nth(OP_SCSI_COMMAND, ANY, 0);
    ck_assert_mem_eq(nth(OP_SCSI_COMMAND, ANY, 2)->bhs, first->bhs, BHS_EXP_STAT_SN);
    ck_assert_uint_ge(counter(COUNT_COMMAND_RETRIES), 1);
}

START_TEST(a_slow_command_is_not_retried)
{
    start(scenario_plain(1, 1));
    force(FAULT_SLOW_TASK, 1);
    const struct job *job = submit_read(512);
    settle();
    assert_good(job);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 1);
}

START_TEST(a_command_rejected_for_now_is_retried)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.command_refusal = REJECT_OUT_OF_RESOURCES;
    start(scenario);
    force(FAULT_COMMAND_REJECTED, 2);
    write_and_heal();
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 3);
}

START_TEST(a_command_rejected_for_good_leaves_no_gap)
{
    start(scenario_plain(_i, 1));
    force(FAULT_COMMAND_REJECTED, 1);
    const struct job *refused = submit_write(512);
    const struct job *later = submit_read(512);
    settle();
    assert_outcome(refused, TASK_REJECTED);
    assert_good(later);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 2);
}

START_TEST(at_level_0_a_new_session_closes_the_gap)
{
    start(scenario_plain(0, 1));
    force(FAULT_COMMAND_REJECTED, 1);
    const struct job *refused = submit_write(512);
    RUN_UNTIL(sim->user.ups == 2);
    assert_outcome(refused, TASK_REJECTED);
}

START_TEST(a_closed_window_holds_commands_back)
{
    struct scenario scenario = scenario_plain(_i, 1);
    scenario.habits.window = 1;
    scenario.cmd_sn_wraps = true;
    start(scenario);
    force(FAULT_WINDOW_CLOSES, 20);
    for (int i = 0; i < 10; i++) {
        const struct job *jobs[] = {submit_read(512), submit_write(512)};
        settle();
        assert_good(jobs[0]);
        assert_good(jobs[1]);
    }
    ck_assert(sim->checker.cmd_sn_wrapped);
}

static void invert_window(struct packet *packet)
{
    const uint32_t exp_cmd_sn = packet_get(packet, BHS_EXP_CMD_SN);
    pdu_put(packet->bhs, BHS_EXP_CMD_SN, exp_cmd_sn + 1000);
    pdu_put(packet->bhs, BHS_MAX_CMD_SN, exp_cmd_sn + 500);
}

START_TEST(an_inverted_window_is_ignored)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.window = 1;
    start(scenario);
    PLAN(OP_NOP_IN, .edit = invert_window);
    target_notify(far_end(0));
    run_for(MOMENT);

    force(FAULT_SLOW_TASK, 1);
    submit_read(512);
    submit_read(512);
    run_for(MOMENT);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 1);
    settle();
}

START_TEST(residuals_are_reported)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.status_in_data = _i;
    start(scenario);
    struct job *fewer = submit_read(1000);
    struct job *more = submit_read(1000);
    fewer->answer.length = 601;
    more->answer.length = 1203;
    settle();
    ck_assert_uint_eq(fewer->result.transferred, 601);
    ck_assert_uint_eq(more->result.transferred, 1000);
    ck_assert_uint_eq(more->result.overflow, 203);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, unsolicited_data_is_as_negotiated, 0, 4);
    tcase_add_loop_test(tests, a_recovery_r2t_is_answered, 0, 4);
    tcase_add_test(tests, a_gap_in_r2t_sn_is_filled);
    tcase_add_test(tests, a_lost_last_r2t_is_left_to_the_target);
    tcase_add_test(tests, a_duplicate_r2t_is_discarded);
    tcase_add_loop_test(tests, a_command_is_retried_as_it_was, 0, 2);
    tcase_add_test(tests, a_slow_command_is_not_retried);
    tcase_add_test(tests, a_command_rejected_for_now_is_retried);
    tcase_add_loop_test(tests, a_command_rejected_for_good_leaves_no_gap, 1, 3);
    tcase_add_test(tests, at_level_0_a_new_session_closes_the_gap);
    tcase_add_loop_test(tests, a_closed_window_holds_commands_back, 0, 3);
    tcase_add_test(tests, an_inverted_window_is_ignored);
    tcase_add_loop_test(tests, residuals_are_reported, 0, 2);
}
