/* Several connections, and the recovery of one (RFC 7143 6.3.4, 7.1.4.3, 7.2.2). */
#include "sim/directed/script.h"

static void assert_recovered(const struct job *job)
{
    settle();
    assert_good(job);
    ck_assert_uint_eq(job->executions, 1);
    ck_assert_uint_eq(sim->user.downs, 0);
}

static const struct sighting *reassignment(void)
{
    return nth(OP_TMF_REQUEST, TMF_TASK_REASSIGN, 0);
}

START_TEST(commands_go_to_the_least_loaded_connection)
{
    struct scenario scenario = scenario_plain(2, 3);
    scenario.config.portals[scenario.config.portal_count++] = (struct portal){"127.0.0.1", 2};
    start(scenario);
    const struct channel *first = submit_hung(0, HF_DATA_IN)->record.channel;
    const struct channel *second = submit_hung(0, HF_DATA_IN)->record.channel;
    for (int i = 0; i < 3; i++) {
        const struct job *job = submit_read(512);
        run_for(MOMENT);
        assert_good(job);
        ck_assert(job->record.channel != first && job->record.channel != second);
    }
    ck_assert(first != second);
    ck_assert_uint_ne(sim->slots[0]->port, sim->slots[1]->port);
    for (unsigned i = 1; i < count(OP_SCSI_COMMAND, ANY); i++)
        ck_assert_uint_eq(field(nth(OP_SCSI_COMMAND, ANY, i), BHS_CMD_SN),
                          field(nth(OP_SCSI_COMMAND, ANY, 0), BHS_CMD_SN) + i);
}

START_TEST(no_more_connections_are_opened_than_were_granted)
{
    struct scenario scenario = scenario_plain(2, 4);
    scenario.target.max_connections = 2;
    start(scenario);
    run_for(30 * SECOND);
    ck_assert_uint_eq(sim->channel_count, 2);
}

START_TEST(a_lost_connection_is_replaced)
{
    start(scenario_plain(_i, 3));
    cut(sim->slots[1]);
    run_for(5 * SECOND);
    ck_assert_uint_eq(session_status(sim->session)->connections, 3);
    ck_assert_uint_eq(target_count_connections(sim, TARGET_LOGGED_IN), 3);
    ck_assert_uint_eq(sim->user.downs, _i < 2);
}

START_TEST(a_read_resumes_from_exp_data_sn)
{
    static const enum fault faults[] = {FAULT_RESET, FAULT_HEADER_DAMAGE, FAULT_BLACK_HOLE};
    struct scenario scenario = scenario_plain(2, 1);
    scenario_set_personality(&scenario, _i / 3 ? PERSONALITY_LIO : PERSONALITY_STRICT);
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 5, .fault = faults[_i % 3]);
    assert_recovered(submit_read(4096));

    const struct sighting *login = last(OP_LOGIN_REQUEST, ANY);
    ck_assert_uint_eq(get_be16(login->bhs + BHS_TSIH), sim->target.tsih);
    ck_assert_mem_eq(login->bhs + BHS_CID, nth(OP_LOGIN_REQUEST, ANY, 0)->bhs + BHS_CID, 2);
    ck_assert_uint_eq(field(reassignment(), BHS_EXP_DATA_SN), 5);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 1);
    ck_assert_uint_eq(counter(COUNT_TASKS_REASSIGNED), 1);
    ck_assert_uint_eq(counter(COUNT_CONNECTION_RECOVERIES), 1);
}

START_TEST(a_read_with_a_hole_resumes_at_the_hole)
{
    struct scenario scenario = scenario_plain(2, 1);
    scenario.habits.ignores_exp_data_sn = _i;
    scenario.habits.sets_a_bit = true;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 2, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .fault = FAULT_RESET);
    assert_recovered(submit_read(4096));
    ck_assert_uint_eq(field(reassignment(), BHS_EXP_DATA_SN), 2);
}

START_TEST(a_write_resumes_from_r2ts)
{
    struct scenario scenario = scenario_plain(2, 1);
    scenario_set_personality(&scenario, _i ? PERSONALITY_LIO : PERSONALITY_STRICT);
    start(scenario);
    PLAN(OP_DATA_OUT, .skip = 5, .fault = FAULT_RESET);
    assert_recovered(submit_write(4096));
    ck_assert(last(OP_R2T, ANY) > reassignment());
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 1);
}

START_TEST(a_status_lost_with_its_connection_is_sent_again)
{
    start(scenario_plain(2, 1));
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_RESET);
    assert_recovered(submit_write(512));
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 1);
}

START_TEST(a_command_that_never_arrived_is_retried_not_reassigned)
{
    start(scenario_plain(2, 1));
    PLAN(OP_SCSI_COMMAND, .fault = FAULT_RESET);
    assert_recovered(submit_write(512));
    ck_assert_uint_eq(count(OP_TMF_REQUEST, ANY), 0);
    ck_assert_mem_eq(nth(OP_SCSI_COMMAND, ANY, 1)->bhs, nth(OP_SCSI_COMMAND, ANY, 0)->bhs,
                     BHS_EXP_STAT_SN);
}

START_TEST(a_sibling_logs_the_failed_connection_out)
{
    struct scenario scenario = scenario_plain(2, 2);
    scenario.habits.announces_lost_cid = _i;
    start(scenario);
    force(FAULT_CONNECT_IGNORED, UINT32_MAX);
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_RESET);
    const struct job *job = submit_read(4096);
    assert_recovered(job);

    const struct channel *failed = nth(OP_SCSI_COMMAND, ANY, 0)->channel;
    const struct sighting *logout = nth(OP_LOGOUT_REQUEST, LOGOUT_FOR_RECOVERY, 0);
    ck_assert(logout->channel != failed && reassignment()->channel == logout->channel);
    ck_assert_uint_eq(get_be16(logout->bhs + BHS_CID), failed->watch.cid);
    ck_assert_uint_eq(field(logout, BHS_EXP_STAT_SN), failed->target.stat_sn - 1);
}

START_TEST(a_second_cut_during_recovery_is_survived)
{
    static const struct rule second_cuts[] = {
        {.opcode = OP_LOGIN_REQUEST, .fault = FAULT_RESET},
        {.opcode = OP_LOGIN_RESPONSE, .skip = 1, .fault = FAULT_RESET},
        {.opcode = OP_TMF_REQUEST, .fault = FAULT_RESET},
        {.opcode = OP_TMF_RESPONSE, .fault = FAULT_RESET},
        {.opcode = OP_DATA_IN, .skip = 6, .fault = FAULT_RESET},
    };
    start(scenario_plain(2, 1));
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_RESET);
    faults_add_rule(sim, second_cuts[_i]);
    assert_recovered(submit_read(4096));
    ck_assert_uint_eq(sim->faults.struck[FAULT_RESET], 2);
}

START_TEST(a_read_that_lio_cannot_resume_twice_gets_a_new_session)
{
    struct scenario scenario = scenario_plain(2, 1);
    scenario_set_personality(&scenario, PERSONALITY_LIO);
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_RESET);
    PLAN(OP_DATA_IN, .skip = 6, .fault = FAULT_RESET);
    const struct job *job = submit_read(4096);
    RUN_UNTIL(sim->user.ups == 2);
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_eq(count(OP_TMF_REQUEST, TMF_TASK_REASSIGN), 3);
}

START_TEST(a_write_that_arrives_late_does_not_land_twice)
{
    struct scenario scenario = scenario_plain(_i, 1);
    scenario.target.immediate_data = scenario.config.offer.immediate_data = true;
    start(scenario);
    struct channel *channel = sim->slots[0];
    channel->to_target.clear_at = sim->now + 30 * SECOND;
    const struct job *first = submit_write(512);
    run_for(MOMENT);
    faults_excuse_lost_connection(sim);
    channel_end(channel, &channel->to_initiator);
    RUN_UNTIL(first->state == JOB_OVER);

    const struct job *second = submit_write(512);
    run_for(60 * SECOND);
    assert_good(second);
    ck_assert_uint_eq(second->region, first->region);
    ck_assert_mem_eq(sim->target.disk[second->region], second->bytes, 512);
}

START_TEST(a_reassignment_that_fails_climbs_higher)
{
    static const uint8_t refusals[] = {TMF_NO_REASSIGNMENT, TMF_NOT_SUPPORTED, TMF_REJECTED,
                                       TMF_STILL_ALLEGIANT, TMF_COMPLETE,      TMF_NO_SUCH_TASK};
    struct scenario scenario = scenario_plain(2, 1);
    scenario.habits.tmf_refusal = refusals[_i % ARRAY_SIZE(refusals)];
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_RESET);
    force(_i < (int)ARRAY_SIZE(refusals) ? FAULT_TMF_REFUSED : FAULT_TMF_IGNORED, UINT32_MAX);
    const uint64_t began = sim->now;
    const struct job *job = submit_read(4096);
    settle();
    ck_assert_int_ne(job->result.outcome, TASK_ANSWERED);
    ck_assert_uint_lt(job->done_at - began, sim->scenario.config.command_timeout);
    RUN_UNTIL(sim->user.up);
}

START_TEST(a_restarted_target_gets_a_new_session)
{
    start(scenario_plain(2, 2));
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    faults_excuse(sim, REMEDY_ANY);
    target_end_session(sim);
    const uint64_t began = sim->now;
    RUN_UNTIL(sim->user.ups == 2);
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_uint_lt(sim->now - began, SECOND);
    ck_assert_uint_eq(counter(COUNT_SESSION_REINSTATEMENTS), 1);
}

static void cut_a_busy_session(void)
{
    const uint32_t ups = sim->user.ups;
    for (int read = 0; read < 8; read++) {
        submit_read(512);
        settle();
    }
    cut(submit_hung(0, HF_DATA_IN)->record.channel);
    RUN_UNTIL(sim->user.ups > ups);
    run_for(MOMENT);
}

START_TEST(cuts_cost_several_connections_only_until_one_fares_no_better)
{
    start(scenario_plain(_i, 2));
    for (int cuts = 1; cuts <= 6; cuts++) {
        cut_a_busy_session();
        const bool is_single = _i == 0 && cuts >= 3 && cuts < 6;
        ck_assert_uint_eq(session_status(sim->session)->connections, is_single ? 1 : 2);
    }
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, cuts_cost_several_connections_only_until_one_fares_no_better, 0, 2);
    tcase_add_test(tests, commands_go_to_the_least_loaded_connection);
    tcase_add_test(tests, no_more_connections_are_opened_than_were_granted);
    tcase_add_loop_test(tests, a_lost_connection_is_replaced, 0, 3);
    tcase_add_loop_test(tests, a_read_resumes_from_exp_data_sn, 0, 6);
    tcase_add_loop_test(tests, a_read_with_a_hole_resumes_at_the_hole, 0, 2);
    tcase_add_loop_test(tests, a_write_resumes_from_r2ts, 0, 2);
    tcase_add_test(tests, a_status_lost_with_its_connection_is_sent_again);
    tcase_add_test(tests, a_command_that_never_arrived_is_retried_not_reassigned);
    tcase_add_loop_test(tests, a_sibling_logs_the_failed_connection_out, 0, 2);
    tcase_add_loop_test(tests, a_second_cut_during_recovery_is_survived, 0, 5);
    tcase_add_test(tests, a_read_that_lio_cannot_resume_twice_gets_a_new_session);
    tcase_add_loop_test(tests, a_write_that_arrives_late_does_not_land_twice, 0, 3);
    tcase_add_loop_test(tests, a_reassignment_that_fails_climbs_higher, 0, 7);
    tcase_add_test(tests, a_restarted_target_gets_a_new_session);
}
