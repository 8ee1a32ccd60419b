/* A write is called dead only on proof: these are answers that look like proof, and are none. */
#include "sim/directed/script.h"

static const struct job *start_with_hung_write(uint16_t time2wait, uint16_t time2retain)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.habits.time2wait = time2wait;
    scenario.habits.time2retain = time2retain;
    scenario.habits.hang = 8 * SECOND;
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    run_for(SECOND);
    faults_excuse(sim, REMEDY_ANY);
    return job;
}

/* The target reinstates the CID and keeps its tasks, but the initiator never hears so. */
static void reinstate_unheard(const struct job *job)
{
    PLAN(OP_LOGIN_RESPONSE, .skip = 1, .fault = FAULT_RESET);
    cut(job->record.channel);
    RUN_UNTIL(count(OP_LOGOUT_RESPONSE, ANY) == 1);
}

START_TEST(a_logout_that_meets_a_successor_proves_nothing)
{
    const struct job *job = start_with_hung_write(0, 0);
    reinstate_unheard(job);
    settle();
    assert_good(job);
}

START_TEST(the_end_of_a_successor_proves_nothing)
{
    const struct job *job = start_with_hung_write(3, 20);
    force(FAULT_LOGOUT_REFUSED, 1);
    reinstate_unheard(job);
    target_send(target_any_connection(sim), forge_drop(job->record.channel->watch.cid, 0, 0));
    settle();
    ck_assert_int_ne(job->result.outcome, TASK_ABORTED);
}

START_TEST(a_logout_proves_nothing_of_a_task_that_never_moved_there)
{
    const struct job *job = start_with_hung_write(0, 60);
    PLAN(OP_TMF_REQUEST, .fault = FAULT_LOSS);
    cut(job->record.channel);
    RUN_UNTIL(count(OP_TMF_REQUEST, TMF_TASK_REASSIGN) == 1);
    target_announce(&job->record.channel->target, ASYNC_LOGOUT_REQUEST);
    settle();
    ck_assert_uint_eq(count(OP_LOGOUT_REQUEST, LOGOUT_CONNECTION), 1);
    assert_outcome(job, TASK_IN_DOUBT);
}

START_TEST(a_hang_up_after_a_logout_proves_nothing)
{
    start(scenario_plain(2, 1));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    faults_excuse(sim, REMEDY_ANY);
    PLAN(OP_LOGOUT_REQUEST, .fault = FAULT_RESET);
    target_announce(far_end(0), ASYNC_LOGOUT_REQUEST);
    if (_i)
        user_log_out(sim);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_int_ne(sim->user.last_error.status, HF_OK);
}

START_TEST(one_connections_logout_proves_nothing_of_the_session)
{
    const struct job *job = start_with_hung_write(0, 60);
    struct channel *busy = job->record.channel;
    struct channel *idle = sim->slots[1 - busy->slot];
    idle->to_target.clear_at = sim->now + 5 * SECOND + MOMENT;
    PLAN(OP_LOGOUT_REQUEST, .skip = 1, .fault = FAULT_LOSS);
    target_announce(&idle->target, ASYNC_LOGOUT_REQUEST);
    run_for(MILLISECOND);
    target_announce(&busy->target, ASYNC_LOGOUT_REQUEST);
    settle();
    ck_assert(nth(OP_LOGOUT_REQUEST, LOGOUT_SESSION, 0) < nth(OP_LOGOUT_RESPONSE, ANY, 0));
    ck_assert_int_ne(job->result.outcome, TASK_ABORTED);
}

START_TEST(the_end_of_time2retain_proves_nothing)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.target.default_time2retain = 2;
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    force(FAULT_CONNECT_IGNORED, UINT32_MAX);
    force(FAULT_LOGOUT_IGNORED, UINT32_MAX);
    job->record.channel->to_target.severed = true;
    cut(job->record.channel);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
}

START_TEST(a_reset_whose_answer_is_lost_proves_nothing)
{
    const struct job *job = start_with_hung_write(0, 60);
    PLAN(OP_TMF_REQUEST, .fault = FAULT_RESET);
    user_manage(sim, TMF_LUN_RESET, 0);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_int_ne(sim->user.management_error.status, HF_OK);
}

START_TEST(an_abort_that_plugs_no_gap_proves_nothing)
{
    struct scenario scenario = scenario_plain(0, 1);
    scenario.habits.tmf_refusal = _i ? TMF_COMPLETE : TMF_NO_SUCH_TASK;
    start(scenario);
    PLAN(OP_SCSI_COMMAND, .fault = FAULT_LOSS);
    force(FAULT_TMF_REFUSED, 1);
    const struct job *job = submit_write(512);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
}

START_TEST(a_write_that_a_requested_logout_cuts_off_is_in_doubt)
{
    start(scenario_plain(_i, 1));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    faults_excuse(sim, REMEDY_ANY);
    target_announce(far_end(0), ASYNC_LOGOUT_REQUEST);
    settle();
    ck_assert_uint_eq(count(OP_LOGOUT_RESPONSE, ANY), 1);
    assert_outcome(job, TASK_IN_DOUBT);
}

START_TEST(a_write_in_doubt_tells_whether_it_sent_data)
{
    enum {
        NOTHING,
        IMMEDIATE,
        UNSOLICITED,
        SOLICITED
    };
    struct scenario scenario = scenario_plain(1, 1);
    scenario.target.immediate_data = scenario.config.offer.immediate_data = _i == IMMEDIATE;
    scenario.target.initial_r2t = scenario.config.offer.initial_r2t = _i != UNSOLICITED;
    start(scenario);
    PLAN(_i == SOLICITED ? OP_DATA_OUT : OP_SCSI_COMMAND, .fault = FAULT_RESET);
    const struct job *job = submit_write(512);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_int_eq(job->result.data_sent, _i != NOTHING);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_test(tests, a_logout_that_meets_a_successor_proves_nothing);
    tcase_add_test(tests, the_end_of_a_successor_proves_nothing);
    tcase_add_test(tests, a_logout_proves_nothing_of_a_task_that_never_moved_there);
    tcase_add_loop_test(tests, a_hang_up_after_a_logout_proves_nothing, 0, 2);
    tcase_add_test(tests, one_connections_logout_proves_nothing_of_the_session);
    tcase_add_test(tests, the_end_of_time2retain_proves_nothing);
    tcase_add_test(tests, a_reset_whose_answer_is_lost_proves_nothing);
    tcase_add_loop_test(tests, an_abort_that_plugs_no_gap_proves_nothing, 0, 2);
    tcase_add_loop_test(tests, a_write_that_a_requested_logout_cuts_off_is_in_doubt, 0, 3);
    tcase_add_loop_test(tests, a_write_in_doubt_tells_whether_it_sent_data, 0, 4);
}
