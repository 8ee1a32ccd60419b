/* Requests that the target rejects, and its own offers after the login (RFC 7143 6.4, 11.17). */
#include "sim/directed/script.h"

/* The next request with this opcode does not arrive; a Reject of it comes back instead. */
static void plan_to_reject(enum opcode opcode)
{
    PLAN(opcode, .fault = FAULT_LOSS);
    faults_excuse(sim, REMEDY_ANY);
}

static void reject_last(enum opcode opcode, enum reject_reason reason)
{
    RUN_UNTIL(count(opcode, ANY) > 0);
    const struct sighting *request = last(opcode, ANY);
    struct packet *reject = forge(OP_REJECT, NULL, request->bhs, BHS_SIZE);
    reject->bhs[BHS_RESPONSE] = reason;
    target_send(&request->channel->target, reject);
    run_for(MOMENT);
}

START_TEST(a_target_that_does_not_support_snack_gets_no_more)
{
    start(scenario_plain(2, 1));
    plan_to_reject(OP_SNACK);
    PLAN(OP_DATA_IN, .fault = FAULT_DAMAGE);
    const struct job *job = submit_read(1024);
    reject_last(OP_SNACK, REJECT_NOT_SUPPORTED);
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_eq(sim->user.ups, 2);
    ck_assert_uint_eq(sim->target.params.error_recovery_level, 0);
}

START_TEST(a_rejected_status_snack_climbs_to_connection_recovery)
{
    start(scenario_plain(2, 1));
    plan_to_reject(OP_SNACK);
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_LOSS);
    const struct job *job = submit_write(512);
    reject_last(OP_SNACK, REJECT_SNACK);
    assert_good(job);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_TASK_REASSIGN), 1);
}

START_TEST(a_task_left_hanging_after_a_rejected_snack_is_aborted)
{
    start(scenario_plain(1, 1));
    const struct job *job = submit_hung(0, HF_DATA_IN);
    plan_to_reject(OP_SNACK);
    struct packet *data = forge(OP_DATA_IN, job, job->bytes + 512, 512);
    pdu_put(data->bhs, BHS_DATA_SN, 1);
    pdu_put(data->bhs, BHS_BUFFER_OFFSET, 512);
    target_send(far_end(0), data);
    reject_last(OP_SNACK, REJECT_SNACK);
    run_for(sim->scenario.config.recovery_timeout + SECOND);
    assert_outcome(job, TASK_ABORTED);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_ABORT_TASK), 1);
}

START_TEST(a_rejected_r_data_snack_ends_a_read_that_has_its_status)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .fault = FAULT_LOSS);
    const struct job *job = submit_read(1024);
    run_for(MOMENT);
    user_set_segment_length(sim, 1024);
    force(FAULT_SNACK_REJECTED, 1);
    settle();
    assert_outcome(job, TASK_ABORTED);
    ck_assert_uint_eq(count(OP_SNACK, SNACK_R_DATA), 1);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 0);
}

static void clear_a_bit(struct packet *packet)
{
    packet->bhs[BHS_FLAGS] &= ~FLAG_ACKNOWLEDGE;
}

START_TEST(a_late_reject_of_a_probe_does_not_end_the_read)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.sets_a_bit = scenario.habits.waits_for_data_ack = true;
    start(scenario);
    faults_excuse(sim, REMEDY_RESEND);
    PLAN(OP_DATA_IN, .skip = 3, .edit = clear_a_bit);
    PLAN(OP_REJECT, .fault = FAULT_LOSS);
    const struct job *job = submit_read(4096);
    RUN_UNTIL(sim->faults.struck[FAULT_LOSS] == 1);
    PLAN(OP_DATA_IN, .skip = 1, .fault = FAULT_LOSS);
    PLAN(OP_SNACK, .fault = FAULT_LOSS);
    target_task_run(target_find_task(sim, job->record.itt));
    settle();
    assert_good(job);
    ck_assert_uint_eq(nth(OP_REJECT, ANY, 0)->bhs[BHS_RESPONSE], REJECT_PROTOCOL_ERROR);
}

START_TEST(a_rejected_function_is_an_error)
{
    start(scenario_plain(1, 1));
    plan_to_reject(OP_TMF_REQUEST);
    user_manage(sim, TMF_TARGET_WARM_RESET, 0);
    reject_last(OP_TMF_REQUEST, REJECT_NOT_SUPPORTED);
    ck_assert_int_eq(sim->user.management_error.status, HF_ERR_UNSUPPORTED);
    ck_assert_uint_eq(sim->user.downs, 0);
}

START_TEST(a_rejected_logout_ends_the_session_all_the_same)
{
    start(scenario_plain(1, 1));
    plan_to_reject(OP_LOGOUT_REQUEST);
    user_log_out(sim);
    reject_last(OP_LOGOUT_REQUEST, REJECT_PROTOCOL_ERROR);
    ck_assert(sim->user.closed && sim->user.last_error.status == HF_ERR_PROTOCOL);
}

START_TEST(a_reject_of_a_copy_leaves_the_original_running)
{
    start(scenario_plain(1, 1));
    PLAN(OP_SCSI_COMMAND, .fault = FAULT_LOSS);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    reject_last(OP_SCSI_COMMAND, _i ? REJECT_TASK_IN_PROGRESS : REJECT_DATA_DIGEST);
    ck_assert_int_eq(job->state, JOB_OUTSTANDING);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 2);
}

START_TEST(retries_have_a_bound)
{
    start(scenario_plain(1, 1));
    PLAN(OP_SCSI_COMMAND, .times = UINT32_MAX, .fault = FAULT_LOSS);
    const struct job *job = submit_read(512);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_le(count(OP_SCSI_COMMAND, ANY), 10);
}

START_TEST(a_failed_negotiation_keeps_the_old_segment_length)
{
    start(scenario_plain(1, 1));
    plan_to_reject(OP_TEXT_REQUEST);
    user_set_segment_length(sim, 2048);
    reject_last(OP_TEXT_REQUEST, REJECT_NOT_SUPPORTED);
    ck_assert_uint_eq(session_status(sim->session)->granted.max_recv_data_segment_length, 512);
    ck_assert_uint_eq(sim->channel_count, 1);
}

START_TEST(the_target_may_declare_a_new_segment_length)
{
    static const char offers[] = "MaxRecvDataSegmentLength=1024\0X-test.holdfast.key=1";
    start(scenario_plain(1, 1));
    PLAN(OP_TEXT_REQUEST, .fault = FAULT_LOSS);
    target_announce(far_end(0), ASYNC_NEGOTIATION_REQUEST);
    run_for(MOMENT);
    struct packet *response = forge(OP_TEXT_RESPONSE, NULL, offers, sizeof(offers));
    response->bhs[BHS_FLAGS] = 0;
    pdu_put(response->bhs, BHS_ITT, field(last(OP_TEXT_REQUEST, ANY), BHS_ITT));
    pdu_put(response->bhs, BHS_TTT, 9);
    far_end(0)->text_sent = sizeof(TARGET_LIST);
    target_send(far_end(0), response);
    run_for(MOMENT);
    ck_assert_uint_eq(pdu_data_length(nth(OP_TEXT_REQUEST, ANY, 1)->bhs),
                      sizeof("X-test.holdfast.key=NotUnderstood"));

    sim->scenario.target.max_recv_data_segment_length = 1024;
    const struct job *job = submit_write(2048);
    settle();
    assert_good(job);
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 2);
}

START_TEST(a_first_login_fails_at_once)
{
    static const enum fault faults[] = {FAULT_CONNECT_REFUSED, FAULT_LOGIN_REFUSED, FAULT_REDIRECT};
    create(scenario_plain(2, 1));
    force(faults[_i], UINT32_MAX);
    run_for(MOMENT);
    ck_assert(sim->user.closed && sim->user.last_error.status != HF_OK);
}

START_TEST(a_temporary_redirect_holds_for_one_session)
{
    create(scenario_plain(0, 1));
    force(FAULT_REDIRECT, 1);
    RUN_UNTIL(sim->user.up);
    ck_assert_uint_eq(newest_channel()->port, 3);
    cut(sim->slots[0]);
    RUN_UNTIL(sim->user.ups == 2);
    ck_assert_uint_eq(newest_channel()->port, 1);
}

static void make_nop_in(struct packet *packet)
{
    packet->bhs[BHS_OPCODE] = OP_NOP_IN;
}

START_TEST(only_login_responses_are_taken_during_a_login)
{
    create(scenario_plain(2, 1));
    sim->hostile = true;
    PLAN(OP_LOGIN_RESPONSE, .skip = _i, .edit = make_nop_in);
    run_for(MOMENT);
    ck_assert(sim->user.closed && sim->user.last_error.status == HF_ERR_PROTOCOL);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_test(tests, a_target_that_does_not_support_snack_gets_no_more);
    tcase_add_test(tests, a_rejected_status_snack_climbs_to_connection_recovery);
    tcase_add_test(tests, a_task_left_hanging_after_a_rejected_snack_is_aborted);
    tcase_add_test(tests, a_rejected_r_data_snack_ends_a_read_that_has_its_status);
    tcase_add_test(tests, a_late_reject_of_a_probe_does_not_end_the_read);
    tcase_add_test(tests, a_rejected_function_is_an_error);
    tcase_add_test(tests, a_rejected_logout_ends_the_session_all_the_same);
    tcase_add_loop_test(tests, a_reject_of_a_copy_leaves_the_original_running, 0, 2);
    tcase_add_test(tests, retries_have_a_bound);
    tcase_add_test(tests, a_failed_negotiation_keeps_the_old_segment_length);
    tcase_add_test(tests, the_target_may_declare_a_new_segment_length);
    tcase_add_loop_test(tests, a_first_login_fails_at_once, 0, 3);
    tcase_add_test(tests, a_temporary_redirect_holds_for_one_session);
    tcase_add_loop_test(tests, only_login_responses_are_taken_during_a_login, 0, 2);
}
