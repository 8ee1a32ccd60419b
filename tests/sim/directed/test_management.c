/* Task management, and the ladder that a command climbs when it times out (RFC 7143 7.11, 11.5). */
#include "sim/directed/script.h"

static uint64_t request_time(enum tmf_function function)
{
    return nth(OP_TMF_REQUEST, function, 0)->time;
}

START_TEST(each_function_ends_the_tasks_that_it_covers)
{
    const enum tmf_function function = _i;
    start(scenario_plain(2, 2));
    const struct job *here[] = {submit_hung(0, HF_DATA_IN), submit_hung(0, HF_DATA_OUT)};
    const struct job *elsewhere = submit_hung(1, HF_DATA_OUT);
    user_manage(sim, function, 0);
    RUN_UNTIL(!sim->user.managing);

    ck_assert_int_eq(sim->user.management_error.status, HF_OK);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, function), 1);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 1);
    for (size_t i = 0; i < ARRAY_SIZE(here) && function != TMF_CLEAR_ACA; i++)
        assert_outcome(here[i], TASK_ABORTED);
    ck_assert_int_eq(here[0]->state == JOB_OUTSTANDING, function == TMF_CLEAR_ACA);
    ck_assert_int_eq(elsewhere->state == JOB_OUTSTANDING, function < TMF_TARGET_WARM_RESET);
}

START_TEST(a_function_pauses_only_the_commands_that_it_covers)
{
    const enum tmf_function function = _i ? TMF_TARGET_WARM_RESET : TMF_LUN_RESET;
    start(scenario_plain(1, 1));
    force(FAULT_TMF_IGNORED, 1);
    user_manage(sim, function, 0);
    RUN_UNTIL(count(OP_TMF_REQUEST, function) == 1);
    const struct job *here = submit_to(0, HF_DATA_IN, 512);
    const struct job *elsewhere = submit_to(1, HF_DATA_IN, 512);
    run_for(SECOND);
    ck_assert_ptr_null(here->record.channel);
    ck_assert_int_eq(elsewhere->state == JOB_OVER, function == TMF_LUN_RESET);
}

START_TEST(the_session_comes_back_after_a_cold_reset)
{
    start(scenario_plain(_i, 1));
    user_manage(sim, TMF_TARGET_COLD_RESET, 0);
    RUN_UNTIL(sim->user.ups == 2);
    ck_assert_uint_eq(session_status(sim->session)->granted.error_recovery_level, _i);
}

START_TEST(r2ts_are_answered_while_a_function_waits_for_them)
{
    start(scenario_plain(1, 1));
    PLAN(OP_R2T, .skip = 1, .fault = FAULT_LOSS);
    const struct job *job = submit_write(4096);
    run_for(MOMENT);
    user_manage(sim, TMF_ABORT_TASK_SET, 1);
    RUN_UNTIL(count(OP_TMF_REQUEST, ANY) == 1);
    target_send(far_end(0), target_write_r2t(target_find_task(sim, job->record.itt), 1));
    const uint64_t began = sim->now;
    settle();
    ck_assert_int_eq(sim->user.management_error.status, HF_OK);
    ck_assert(last(OP_DATA_OUT, ANY) > nth(OP_TMF_REQUEST, ANY, 0));
    assert_time(job->done_at, began);
}

START_TEST(a_function_is_not_kept_waiting_by_a_reject_that_is_held_back)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_OUT, .fault = FAULT_DAMAGE);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    const uint64_t began = sim->now;
    user_manage(sim, TMF_ABORT_TASK_SET, 0);
    settle();
    assert_outcome(job, TASK_ABORTED);
    assert_time(job->done_at, began);
}

START_TEST(a_reset_does_not_vouch_for_a_command_that_is_still_on_its_way)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario_set_personality(&scenario, PERSONALITY_LIO);
    scenario.target.immediate_data = scenario.config.offer.immediate_data = true;
    start(scenario);
    for (unsigned slot = 0; slot < 2; slot++)
        sim->slots[slot]->to_target.clear_at = sim->now + 100 * MILLISECOND;
    const struct job *job = submit_write(512);
    RUN_UNTIL(job->record.channel);
    sim->slots[1 - job->record.channel->slot]->to_target.clear_at = 0;
    user_manage(sim, TMF_LUN_RESET, 1);
    settle();
    run_for(SECOND);
    ck_assert_int_eq(sim->user.management_error.status, HF_OK);
}

START_TEST(a_refused_function_is_an_error_and_ends_nothing)
{
    static const uint8_t refusals[] = {TMF_NO_SUCH_LUN, TMF_NOT_SUPPORTED, TMF_NOT_AUTHORISED,
                                       TMF_REJECTED};
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.tmf_refusal = refusals[_i];
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    force(FAULT_TMF_REFUSED, 1);
    user_manage(sim, TMF_LUN_RESET, 0);
    RUN_UNTIL(!sim->user.managing);
    ck_assert_int_ne(sim->user.management_error.status, HF_OK);
    ck_assert_int_eq(job->state, JOB_OUTSTANDING);
    ck_assert_uint_eq(sim->user.downs, 0);
}

START_TEST(an_ignored_function_times_out)
{
    start(scenario_plain(1, 1));
    force(FAULT_TMF_IGNORED, UINT32_MAX);
    user_manage(sim, TMF_LUN_RESET, 0);
    settle();
    ck_assert_int_ne(sim->user.management_error.status, HF_OK);
}

START_TEST(a_timeout_aborts_the_task)
{
    start(scenario_plain(_i, 2));
    const uint64_t began = sim->now;
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    settle();

    assert_outcome(job, TASK_TIMED_OUT);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 1);
    ck_assert_uint_ge(request_time(TMF_ABORT_TASK), began + sim->scenario.config.command_timeout);
    ck_assert_uint_lt(job->done_at, began + sim->scenario.config.command_timeout + 2 * SECOND);
    ck_assert_uint_eq(counter(COUNT_COMMAND_TIMEOUTS), 1);
    ck_assert_uint_eq(counter(COUNT_TASK_ABORTS), 1);
}

START_TEST(a_status_that_beats_the_abort_stands)
{
    start(scenario_plain(1, 1));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    RUN_UNTIL(count(OP_TMF_REQUEST, TMF_ABORT_TASK) == 1 && sim->slots[0]);
    target_task_run(target_find_task(sim, job->record.itt));
    settle();
    assert_good(job);
    ck_assert_uint_eq(nth(OP_TMF_RESPONSE, ANY, 0)->bhs[BHS_RESPONSE], TMF_NO_SUCH_TASK);
}

START_TEST(a_failed_abort_climbs_to_reinstatement)
{
    start(scenario_plain(1, 1));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    force(_i ? FAULT_TMF_IGNORED : FAULT_TMF_REFUSED, 1);
    RUN_UNTIL(sim->user.ups == 2);

    assert_outcome(job, TASK_IN_DOUBT);
    const uint64_t patience = _i ? sim->scenario.config.recovery_timeout : 0;
    assert_time(job->done_at, request_time(TMF_ABORT_TASK) + patience);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 1);
}

START_TEST(a_failed_abort_climbs_to_a_lun_reset)
{
    start(scenario_plain(1, 1));
    sim->scenario.resets_on_timeout = true;
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    run_for(30 * SECOND);
    const struct job *bystander = submit_hung(0, HF_DATA_IN);
    force(_i ? FAULT_TMF_IGNORED : FAULT_TMF_REFUSED, 1);
    settle();

    assert_outcome(job, TASK_TIMED_OUT);
    assert_outcome(bystander, TASK_ABORTED);
    const uint64_t patience = _i ? sim->scenario.config.recovery_timeout : 0;
    assert_time(request_time(TMF_LUN_RESET), request_time(TMF_ABORT_TASK) + patience);
    ck_assert_uint_eq(sim->user.downs, 0);
    ck_assert_uint_eq(counter(COUNT_LUN_RESETS), 1);
}

START_TEST(a_failed_lun_reset_climbs_to_reinstatement)
{
    start(scenario_plain(2, 1));
    sim->scenario.resets_on_timeout = true;
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    force(_i ? FAULT_TMF_IGNORED : FAULT_TMF_REFUSED, UINT32_MAX);
    RUN_UNTIL(sim->user.ups == 2);

    assert_outcome(job, TASK_IN_DOUBT);
    const uint64_t patience = _i ? sim->scenario.config.recovery_timeout : 0;
    assert_time(job->done_at, request_time(TMF_LUN_RESET) + patience);
    ck_assert(request_time(TMF_ABORT_TASK) < request_time(TMF_LUN_RESET));
}

START_TEST(a_stage_that_the_target_lacks_is_skipped_from_then_on)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.tmf_refusal = TMF_NOT_SUPPORTED;
    scenario.resets_on_timeout = true;
    start(scenario);
    force(FAULT_TMF_REFUSED, _i);
    for (int round = 0; round < 3; round++) {
        submit_hung(0, HF_DATA_OUT);
        settle();
        RUN_UNTIL(sim->user.up);
    }
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_ABORT_TASK), 1);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_LUN_RESET), _i == 1 ? 3 : 1);
}

START_TEST(an_abort_plugs_the_gap_of_a_command_that_never_arrives)
{
    start(scenario_plain(0, 1));
    PLAN(OP_SCSI_COMMAND, .fault = FAULT_LOSS);
    const struct job *lost = submit_write(512);
    settle();
    RUN_UNTIL(sim->user.up);
    ck_assert_int_ne(lost->result.outcome, TASK_ANSWERED);
    const struct job *next = submit_write(512);
    settle();
    assert_good(next);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, each_function_ends_the_tasks_that_it_covers, TMF_ABORT_TASK_SET,
                        TMF_TARGET_COLD_RESET + 1);
    tcase_add_loop_test(tests, a_function_pauses_only_the_commands_that_it_covers, 0, 2);
    tcase_add_loop_test(tests, the_session_comes_back_after_a_cold_reset, 0, 3);
    tcase_add_test(tests, r2ts_are_answered_while_a_function_waits_for_them);
    tcase_add_test(tests, a_function_is_not_kept_waiting_by_a_reject_that_is_held_back);
    tcase_add_test(tests, a_reset_does_not_vouch_for_a_command_that_is_still_on_its_way);
    tcase_add_loop_test(tests, a_refused_function_is_an_error_and_ends_nothing, 0, 4);
    tcase_add_test(tests, an_ignored_function_times_out);
    tcase_add_loop_test(tests, a_timeout_aborts_the_task, 0, 3);
    tcase_add_test(tests, a_status_that_beats_the_abort_stands);
    tcase_add_loop_test(tests, a_failed_abort_climbs_to_reinstatement, 0, 2);
    tcase_add_loop_test(tests, a_failed_abort_climbs_to_a_lun_reset, 0, 2);
    tcase_add_loop_test(tests, a_failed_lun_reset_climbs_to_reinstatement, 0, 2);
    tcase_add_loop_test(tests, a_stage_that_the_target_lacks_is_skipped_from_then_on, 1, 3);
    tcase_add_test(tests, an_abort_plugs_the_gap_of_a_command_that_never_arrives);
}
