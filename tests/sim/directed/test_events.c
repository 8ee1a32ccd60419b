/* Async Messages, pings, text and logout (RFC 7143 11.9 to 11.11, 11.14, 11.18). */
#include "sim/directed/script.h"

START_TEST(async_sense_is_reported_once)
{
    static const enum fault faults[] = {FAULT_NONE, FAULT_DAMAGE, FAULT_LOSS, FAULT_DUPLICATE};
    start(scenario_plain(1, 1));
    PLAN(OP_ASYNC_MESSAGE, .fault = faults[_i]);
    target_announce(far_end(0), ASYNC_SCSI_EVENT);
    run_for(20 * SECOND);
    ck_assert_uint_eq(sim->user.senses, 1);
}

START_TEST(a_requested_logout_lets_commands_finish_first)
{
    struct scenario scenario = scenario_plain(_i % 3, 1 + _i / 3);
    scenario.habits.hang = 2 * SECOND;
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    struct channel *channel = job->record.channel;
    faults_excuse(sim, _i / 3 ? REMEDY_DROP_CONNECTION : REMEDY_ANY);
    target_announce(&channel->target, ASYNC_LOGOUT_REQUEST);
    run_for(5 * SECOND);

    assert_good(job);
    const struct sighting *logout = nth(OP_LOGOUT_REQUEST, ANY, 0);
    ck_assert(logout->channel == channel && (logout->bhs[BHS_FLAGS] & 0x7f) != LOGOUT_FOR_RECOVERY);
    assert_time(logout->time, job->done_at);
    ck_assert_uint_eq(session_status(sim->session)->connections, scenario.target.max_connections);
    ck_assert_uint_eq(counter(COUNT_LOGOUT_REQUESTS), 1);
}

START_TEST(a_requested_logout_comes_in_time_despite_a_hung_command)
{
    start(scenario_plain(2, 1 + _i));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    faults_excuse(sim, REMEDY_ANY);
    target_announce(&job->record.channel->target, ASYNC_LOGOUT_REQUEST);
    settle();
    ck_assert_uint_lt(nth(OP_LOGOUT_REQUEST, ANY, 0)->time,
                      nth(OP_ASYNC_MESSAGE, ANY, 0)->time + ASYNC_DEADLINE * SECOND);
}

START_TEST(a_command_rejected_for_a_logout_may_be_sent_again)
{
    struct scenario scenario = scenario_plain(_i, 1);
    scenario.habits.rejects_while_leaving = true;
    start(scenario);
    faults_excuse(sim, REMEDY_ANY);
    const struct job *job = submit_write(512);
    target_announce(far_end(0), ASYNC_LOGOUT_REQUEST);
    settle();
    ck_assert_uint_eq(nth(OP_REJECT, ANY, 0)->bhs[BHS_RESPONSE], REJECT_WAITING_FOR_LOGOUT);
    ck_assert_int_ne(job->result.outcome, TASK_REJECTED);
    assert_time(job->done_at, nth(OP_REJECT, ANY, 0)->time);
}

START_TEST(a_negotiation_request_gets_a_text_request)
{
    start(scenario_plain(1, 2));
    target_announce(far_end(1), ASYNC_NEGOTIATION_REQUEST);
    run_for(MOMENT);
    ck_assert_ptr_eq(nth(OP_TEXT_REQUEST, ANY, 0)->channel, sim->slots[1]);
}

START_TEST(events_that_were_not_negotiated_are_acknowledged)
{
    start(scenario_plain(1, 1));
    target_announce(far_end(0), _i ? ASYNC_VENDOR_EVENT : ASYNC_TASKS_TERMINATED);
    run_for(2 * SECOND);
    acknowledgment_of(nth(OP_ASYNC_MESSAGE, ANY, 0));
    ck_assert_uint_eq(sim->channel_count, 1);
}

START_TEST(only_a_ping_from_the_target_is_answered)
{
    start(scenario_plain(0, 1));
    run_for(2 * SECOND);
    const unsigned before = count(OP_NOP_OUT, ANY);
    target_notify(far_end(0));
    target_ping(far_end(0));
    target_ping(far_end(0));
    run_for(MOMENT);
    ck_assert_uint_eq(count(OP_NOP_OUT, ANY), before + 2);
    ck_assert_uint_eq(field(last(OP_NOP_OUT, ANY), BHS_TTT), field(last(OP_NOP_IN, ANY), BHS_TTT));
}

START_TEST(an_unanswered_ping_fails_the_connection)
{
    start(scenario_plain(2, 1));
    PLAN(OP_NOP_OUT, .fault = FAULT_BLACK_HOLE);
    const struct channel *channel = sim->slots[0];
    RUN_UNTIL(sim->channel_count == 2);
    const struct session_config *config = &sim->scenario.config;
    assert_time(channel->closed_at,
                channel->opened_at + config->ping_interval + config->ping_timeout);
    ck_assert_uint_eq(counter(COUNT_PING_TIMEOUTS), 1);
}

START_TEST(a_long_text_answer_is_gathered)
{
    static const enum fault faults[] = {FAULT_NONE, FAULT_DAMAGE, FAULT_LOSS, FAULT_DUPLICATE};
    start(scenario_plain(1, 1));
    PLAN(OP_TEXT_RESPONSE, .skip = 1, .fault = faults[_i]);
    user_exchange_text(sim);
    settle();
    ck_assert_int_eq(sim->user.exchange_error.status, HF_OK);
    ck_assert_uint_eq(count(OP_TEXT_REQUEST, ANY), 3);
}

START_TEST(a_discovery_session_sends_only_text_and_a_logout)
{
    struct scenario scenario = scenario_plain(0, 1);
    scenario.config.target_name[0] = '\0';
    start(scenario);
    user_exchange_text(sim);
    run_for(60 * SECOND);
    user_log_out(sim);
    RUN_UNTIL(sim->user.closed);
    ck_assert_uint_eq(count(OP_TEXT_REQUEST, ANY), 3);
    ck_assert_uint_eq(count(OP_LOGOUT_REQUEST, LOGOUT_SESSION), 1);
    ck_assert_uint_eq(count(OP_NOP_OUT, ANY), 0);
}

START_TEST(a_new_segment_length_is_declared_on_every_connection)
{
    start(scenario_plain(1, 2));
    user_set_segment_length(sim, 2048);
    run_for(MOMENT);
    ck_assert_uint_eq(far_end(0)->segment_length, 2048);
    ck_assert_uint_eq(far_end(1)->segment_length, 2048);
    const struct job *job = submit_read(4096);
    settle();
    assert_good(job);
    ck_assert_uint_eq(count(OP_DATA_IN, ANY), 2);
}

START_TEST(a_logout_waits_for_commands_and_closes_the_session)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.habits.hang = 2 * SECOND;
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    user_log_out(sim);
    const struct job *late = submit_read(512);
    RUN_UNTIL(sim->user.closed);

    assert_good(job);
    assert_outcome(late, TASK_NOT_RUN);
    ck_assert_int_eq(sim->user.last_error.status, HF_OK);
    ck_assert_uint_eq(count(OP_LOGOUT_REQUEST, LOGOUT_SESSION), 1);
    ck_assert(!sim->slots[0] && !sim->slots[1] && sim->target.tsih == 0);
}

START_TEST(a_logout_is_bounded)
{
    start(scenario_plain(2, 1));
    if (_i)
        submit_hung(0, HF_DATA_OUT);
    force(FAULT_LOGOUT_IGNORED, UINT32_MAX);
    user_log_out(sim);
    RUN_UNTIL(sim->user.closed);
    ck_assert_uint_le(sim->user.closed_at,
                      sim->user.leaving_since + sim->scenario.config.login_timeout);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, async_sense_is_reported_once, 0, 4);
    tcase_add_loop_test(tests, a_requested_logout_lets_commands_finish_first, 0, 6);
    tcase_add_loop_test(tests, a_requested_logout_comes_in_time_despite_a_hung_command, 0, 2);
    tcase_add_loop_test(tests, a_command_rejected_for_a_logout_may_be_sent_again, 0, 3);
    tcase_add_test(tests, a_negotiation_request_gets_a_text_request);
    tcase_add_loop_test(tests, events_that_were_not_negotiated_are_acknowledged, 0, 2);
    tcase_add_test(tests, only_a_ping_from_the_target_is_answered);
    tcase_add_test(tests, an_unanswered_ping_fails_the_connection);
    tcase_add_loop_test(tests, a_long_text_answer_is_gathered, 0, 4);
    tcase_add_test(tests, a_discovery_session_sends_only_text_and_a_logout);
    tcase_add_test(tests, a_new_segment_length_is_declared_on_every_connection);
    tcase_add_test(tests, a_logout_waits_for_commands_and_closes_the_session);
    tcase_add_loop_test(tests, a_logout_is_bounded, 0, 2);
}
