/* Time2Wait and Time2Retain, from each of their sources (RFC 7143 7.5, 11.9.1, 11.15). */
#include "sim/directed/script.h"

static struct scenario with_defaults(uint32_t level, uint32_t time2wait, uint32_t time2retain)
{
    struct scenario scenario = scenario_plain(level, 1);
    scenario.target.default_time2wait = time2wait;
    scenario.target.default_time2retain = time2retain;
    return scenario;
}

static bool is_leading(const struct channel *channel)
{
    return channel->watch.login_begun && channel->watch.tsih == 0;
}

static const struct job *cut_a_read(void)
{
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_RESET);
    const struct job *job = submit_read(4096);
    RUN_UNTIL(job->record.channel && job->record.channel->state == CHANNEL_CLOSED);
    return job;
}

/* No new connection comes about, so the failed one has to be logged out over its sibling. */
static const struct job *log_out_by_sibling(uint8_t code, uint16_t time2wait, uint16_t time2retain)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.habits.logout_refusal = code;
    scenario.habits.time2wait = time2wait;
    scenario.habits.time2retain = time2retain;
    start(scenario);
    force(FAULT_CONNECT_REFUSED, UINT32_MAX);
    force(FAULT_LOGOUT_REFUSED, code != LOGOUT_DONE);
    return cut_a_read();
}

START_TEST(the_first_reconnect_comes_at_default_time2wait)
{
    start(with_defaults(_i, 3, 60));
    const uint64_t failed_at = cut_a_read()->record.channel->closed_at;
    RUN_UNTIL(sim->channel_count == 2);
    assert_time(newest_channel()->opened_at, failed_at + 3 * SECOND);
}

START_TEST(default_time2retain_runs_after_time2wait)
{
    start(with_defaults(2, 4, 3));
    force(FAULT_CONNECT_REFUSED, UINT32_MAX);
    const struct job *job = cut_a_read();
    const uint64_t failed_at = job->record.channel->closed_at;
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    assert_time(job->done_at, failed_at + 7 * SECOND);

    force(FAULT_CONNECT_REFUSED, 0);
    RUN_UNTIL(sim->user.ups == 2);
    ck_assert(is_leading(newest_channel()));
}

START_TEST(with_default_time2retain_0_the_session_goes_with_its_last_connection)
{
    start(with_defaults(2, 0, 0));
    const struct job *job = cut_a_read();
    RUN_UNTIL(sim->user.ups == 2);
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_eq(sim->channel_count, 2);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 0);
}

START_TEST(an_announced_drop_brings_its_own_times)
{
    struct scenario scenario = with_defaults(2, 1, 0);
    scenario.habits.time2wait = 6;
    scenario.habits.time2retain = 30;
    scenario.habits.hang = 8 * SECOND;
    start(scenario);
    const struct job *job = submit_hung(0, HF_DATA_IN);
    target_announce(far_end(0), _i);
    settle();

    ck_assert_uint_eq(sim->channel_count, 2);
    assert_time(newest_channel()->opened_at, nth(OP_ASYNC_MESSAGE, ANY, 0)->time + 6 * SECOND);
    ck_assert(!is_leading(newest_channel()));
    assert_good(job);
}

START_TEST(an_announced_time2retain_of_0_leaves_nothing_to_reassign)
{
    struct scenario scenario = with_defaults(2, 0, 60);
    scenario.habits.time2wait = 2;
    scenario.habits.time2retain = 0;
    start(scenario);
    submit_hung(0, HF_DATA_OUT);
    target_announce(far_end(0), _i);
    RUN_UNTIL(sim->user.ups == 2);

    ck_assert_uint_eq(sim->channel_count, 2);
    assert_time(newest_channel()->opened_at, nth(OP_ASYNC_MESSAGE, ANY, 0)->time + 2 * SECOND);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 0);
}

START_TEST(an_announcement_that_trails_the_failure_still_counts)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.target.default_time2wait = 2;
    start(scenario);
    const struct channel *failed = cut_a_read()->record.channel;
    run_for(SECOND);
    target_send(target_any_connection(sim), forge_drop(failed->watch.cid, 5, 30));
    settle();
    assert_time(newest_channel()->opened_at, nth(OP_ASYNC_MESSAGE, ANY, 0)->time + 5 * SECOND);
    assert_good(sim->jobs[0]);
}

START_TEST(logout_code_0_delays_reassignment_by_its_time2wait)
{
    const struct job *job = log_out_by_sibling(LOGOUT_DONE, 4, 2);
    settle();
    assert_good(job);
    assert_time(nth(OP_TMF_REQUEST, TMF_TASK_REASSIGN, 0)->time,
                nth(OP_LOGOUT_RESPONSE, ANY, 0)->time + 4 * SECOND);
}

START_TEST(logout_code_0_with_time2retain_0_ends_the_tasks)
{
    const struct job *job = log_out_by_sibling(LOGOUT_DONE, 0, 0);
    settle();
    assert_outcome(job, TASK_ABORTED);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_TASK_REASSIGN), 0);
    ck_assert_uint_eq(sim->user.downs, 0);
}

START_TEST(logout_code_0_has_no_times_below_level_2)
{
    struct scenario scenario = scenario_plain(_i, 1);
    scenario.habits.time2wait = 40;
    start(scenario);
    faults_excuse(sim, REMEDY_ANY);
    target_announce(far_end(0), ASYNC_LOGOUT_REQUEST);
    RUN_UNTIL(sim->channel_count == 2);
    assert_time(newest_channel()->opened_at, nth(OP_LOGOUT_RESPONSE, ANY, 0)->time);
}

START_TEST(logout_code_1_has_no_valid_times)
{
    const struct job *job = log_out_by_sibling(LOGOUT_DONE, 40, 60);
    target_lose_connection(&job->record.channel->target);
    target_expire(&job->record.channel->target);
    settle();
    const struct sighting *response = nth(OP_LOGOUT_RESPONSE, ANY, 0);
    ck_assert_uint_eq(response->bhs[BHS_RESPONSE], LOGOUT_NO_SUCH_CID);
    ck_assert_int_ne(job->result.outcome, TASK_ANSWERED);
    assert_time(job->done_at, response->time);
}

START_TEST(logout_codes_2_and_3_delay_a_new_logout)
{
    const struct job *job = log_out_by_sibling(_i, 3, 20);
    settle();
    assert_time(nth(OP_LOGOUT_REQUEST, ANY, 1)->time,
                nth(OP_LOGOUT_RESPONSE, ANY, 0)->time + 3 * SECOND);
    ck_assert_uint_eq(sim->user.downs, 0);
    if (_i == LOGOUT_CLEANUP_FAILED)
        assert_good(job);
}

START_TEST(logout_codes_2_and_3_bound_new_logouts)
{
    const struct job *job = log_out_by_sibling(_i, 1, 2);
    RUN_UNTIL(count(OP_LOGOUT_RESPONSE, ANY) == 1);
    force(FAULT_LOGOUT_IGNORED, UINT32_MAX);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_le(job->done_at, nth(OP_LOGOUT_RESPONSE, ANY, 0)->time + 3 * SECOND + MOMENT);
}

START_TEST(logout_codes_2_and_3_with_time2retain_0_need_no_new_logout)
{
    const struct job *job = log_out_by_sibling(_i, 0, 0);
    settle();
    ck_assert_int_ne(job->result.outcome, TASK_ANSWERED);
    ck_assert_uint_eq(count(OP_LOGOUT_REQUEST, ANY), 1);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_TASK_REASSIGN), 0);
}

START_TEST(later_reconnects_back_off)
{
    start(with_defaults(0, 0, 0));
    force(FAULT_CONNECT_REFUSED, UINT32_MAX);
    cut(sim->slots[0]);
    run_for(120 * SECOND);
    ck_assert_uint_gt(sim->channel_count, 10);
    ck_assert_uint_lt(sim->channel_count, 150);
    force(FAULT_CONNECT_REFUSED, 0);
    RUN_UNTIL(sim->user.up);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, the_first_reconnect_comes_at_default_time2wait, 0, 3);
    tcase_add_test(tests, default_time2retain_runs_after_time2wait);
    tcase_add_test(tests, with_default_time2retain_0_the_session_goes_with_its_last_connection);
    tcase_add_loop_test(tests, an_announced_drop_brings_its_own_times, 2, 4);
    tcase_add_loop_test(tests, an_announced_time2retain_of_0_leaves_nothing_to_reassign, 2, 4);
    tcase_add_test(tests, an_announcement_that_trails_the_failure_still_counts);
    tcase_add_test(tests, logout_code_0_delays_reassignment_by_its_time2wait);
    tcase_add_test(tests, logout_code_0_with_time2retain_0_ends_the_tasks);
    tcase_add_loop_test(tests, logout_code_0_has_no_times_below_level_2, 0, 2);
    tcase_add_test(tests, logout_code_1_has_no_valid_times);
    tcase_add_loop_test(tests, logout_codes_2_and_3_delay_a_new_logout, 2, 4);
    tcase_add_loop_test(tests, logout_codes_2_and_3_bound_new_logouts, 2, 4);
    tcase_add_loop_test(tests, logout_codes_2_and_3_with_time2retain_0_need_no_new_logout, 2, 4);
    tcase_add_test(tests, later_reconnects_back_off);
}
