/* Holes in read data and in status, and the SNACKs that fill them (RFC 7143 7.8, 7.9, 11.16). */
#include "sim/directed/script.h"

/* A read of 4096 bytes is DataSN 0 to 7. */
static const struct job *read_and_heal(void)
{
    const struct job *job = submit_read(4096);
    settle();
    assert_good(job);
    ck_assert_uint_eq(sim->channel_count, 1);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 1);
    return job;
}

static const struct sighting *data_snack(unsigned index)
{
    return nth(OP_SNACK, SNACK_DATA_OR_R2T, index);
}

START_TEST(a_gap_in_data_sn_is_filled_in_any_order)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.target.data_pdu_in_order = scenario.config.offer.data_pdu_in_order = _i & 1;
    scenario.target.data_sequence_in_order = scenario.config.offer.data_sequence_in_order = _i >> 1;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 2, .fault = FAULT_LOSS);
    read_and_heal();
    ck_assert_uint_eq(count(OP_SNACK, ANY), 1);
    assert_run(data_snack(0), 2, 1);
    ck_assert_uint_eq(counter(COUNT_DATA_GAPS), 1);
    ck_assert_uint_eq(counter(COUNT_READS_HEALED), 1);
}

START_TEST(a_bad_data_digest_is_healed_by_a_snack)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .skip = _i, .fault = FAULT_DAMAGE);
    const uint64_t began = sim->now;
    const struct job *job = read_and_heal();
    assert_time(job->done_at, began);
    ck_assert_uint_eq(field(data_snack(0), BHS_BEG_RUN), _i);
    ck_assert_uint_eq(counter(COUNT_DATA_DIGEST_ERRORS), 1);
    ck_assert_uint_eq(counter(COUNT_DATA_SNACKS), 1);
}

/* In the simulation's time, which only the link takes up. */
#define ROUND_TRIP (20 * MILLISECOND)

static void start_far_away(void)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario_set_personality(&scenario, PERSONALITY_LIO);
    scenario.latency = ROUND_TRIP / 2;
    start(scenario);
    run_for(SECOND); /* the login is acknowledged */
}

/* DataSN 3 ends a burst, so its damage sends a ping that is ahead of the SNACK. */
START_TEST(damage_anywhere_in_a_read_costs_one_round_trip)
{
    start_far_away();
    PLAN(OP_DATA_IN, .skip = _i, .fault = FAULT_DAMAGE);
    const struct job *job = read_and_heal();
    ck_assert_uint_eq((job->done_at - nth(OP_DATA_IN, ANY, _i)->time) / ROUND_TRIP, 1);
}

START_TEST(a_read_does_not_wait_for_the_healing_of_another)
{
    start_far_away();
    PLAN(OP_DATA_IN, .times = 2, .fault = FAULT_DAMAGE);
    const struct job *first = submit_read(512);
    run_for(ROUND_TRIP / 8);
    const struct job *second = submit_read(512);
    settle();
    assert_good(first);
    assert_good(second);
    ck_assert_uint_lt(second->done_at - first->done_at, ROUND_TRIP / 2);
}

START_TEST(many_damaged_reads_send_few_pings_at_once)
{
    start_far_away();
    PLAN(OP_DATA_IN, .times = 8, .fault = FAULT_DAMAGE);
    const unsigned before = count(OP_NOP_OUT, ANY);
    for (int i = 0; i < 8; i++)
        submit_read(512);
    RUN_UNTIL(count(OP_NOP_IN, ANY) > 0);
    ck_assert_uint_eq(count(OP_SNACK, SNACK_DATA_OR_R2T), 8);
    ck_assert_uint_ge(nth(OP_NOP_OUT, ANY, before + 4)->time, nth(OP_NOP_IN, ANY, 0)->time);
    settle();
    ck_assert_uint_eq(counter(COUNT_READS_HEALED), 8);
}

START_TEST(exp_data_sn_reveals_a_lost_tail)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .skip = 6, .times = 2, .fault = FAULT_LOSS);
    read_and_heal();
    ck_assert_uint_eq(field(data_snack(0), BHS_BEG_RUN), 6);
    assert_time(data_snack(0)->time, nth(OP_SCSI_RESPONSE, ANY, 0)->time);
}

START_TEST(silence_reveals_a_lost_last_pdu)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario_set_personality(&scenario, _i ? PERSONALITY_LIO : PERSONALITY_STRICT);
    scenario.habits.status_in_data = true;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 7, .fault = FAULT_LOSS);
    const uint64_t began = sim->now;
    ck_assert_uint_lt(read_and_heal()->done_at - began, 2 * SECOND);
}

START_TEST(lio_is_asked_for_its_last_pdu_with_run_length_0)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario_set_personality(&scenario, PERSONALITY_LIO);
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 7, .fault = FAULT_DAMAGE);
    read_and_heal();
    assert_run(data_snack(0), 7, 0);
}

START_TEST(lio_is_not_asked_for_more_than_it_sent)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario_set_personality(&scenario, PERSONALITY_LIO);
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 7, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .skip = 1, .times = 2, .fault = FAULT_LOSS);
    read_and_heal();
    ck_assert_uint_eq(field(nth(OP_SCSI_RESPONSE, ANY, 0), BHS_EXP_DATA_SN), 0);
}

/* The lost status is resent first, and the open run then brings all that it shows to be missing. */
START_TEST(lio_is_not_asked_for_more_once_a_read_is_whole)
{
    start_far_away();
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_DAMAGE);
    PLAN(OP_DATA_IN, .skip = 4, .times = 4, .fault = FAULT_LOSS);
    const struct job *job = submit_read(4096);
    run_for(ROUND_TRIP / 4);
    submit_read(512);
    RUN_UNTIL(count(OP_SCSI_RESPONSE, ANY) > 0);
    assert_run(data_snack(0), 3, 0);
    sim->slots[0]->writable_at = sim->now + ROUND_TRIP;
    PLAN(OP_NOP_IN, .fault = FAULT_LOSS);
    settle();
    assert_good(job);
    ck_assert_uint_eq(count(OP_SNACK, SNACK_DATA_OR_R2T), 1);
    ck_assert_uint_eq(sim->channel_count, 1);
}

START_TEST(adjacent_holes_share_one_run)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .skip = 0, .fault = FAULT_DAMAGE);
    PLAN(OP_DATA_IN, .skip = 1, .fault = FAULT_LOSS);
    PLAN(OP_DATA_IN, .skip = 2, .fault = FAULT_DAMAGE);
    PLAN(OP_DATA_IN, .skip = 5, .fault = FAULT_LOSS);
    read_and_heal();
    ck_assert_uint_eq(count(OP_SNACK, ANY), 2);
    assert_run(data_snack(0), 0, 3);
    assert_run(data_snack(1), 5, 1);
}

START_TEST(duplicates_are_harmless)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .times = 8, .fault = FAULT_DUPLICATE);
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_DUPLICATE);
    read_and_heal();
    ck_assert_uint_eq(count(OP_SNACK, ANY), 0);
    ck_assert_uint_ge(counter(COUNT_DUPLICATES), 8);
}

static void spoil(struct packet *packet)
{
    packet->data[100] ^= 1;
}

START_TEST(a_damaged_duplicate_does_not_spoil_good_data)
{
    start(scenario_plain(1, 1));
    const struct job *job = submit_read(1024);
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_LOSS);
    run_for(MOMENT);
    PLAN(OP_DATA_IN, .fault = FAULT_DAMAGE, .edit = spoil);
    target_resend(far_end(0), target_read_packet(target_find_task(sim, job->record.itt), 0));
    settle();
    assert_good(job);
}

START_TEST(a_lost_retransmission_is_asked_for_again)
{
    start(scenario_plain(1, 1));
    PLAN(OP_DATA_IN, .skip = 2, .fault = FAULT_LOSS);
    if (_i)
        PLAN(OP_SNACK, .fault = FAULT_LOSS);
    else
        PLAN(OP_DATA_IN, .skip = 8, .fault = FAULT_LOSS);
    read_and_heal();
    assert_run(data_snack(0), 2, 1);
    assert_run(data_snack(1), 2, 1);
}

START_TEST(asking_again_has_a_bound)
{
    start(scenario_plain(_i, 1));
    PLAN(OP_DATA_IN, .times = UINT32_MAX, .fault = FAULT_DAMAGE);
    const struct job *job = submit_read(512);
    settle();
    ck_assert(job->result.outcome != TASK_ANSWERED || job->result.status != SCSI_GOOD);
    ck_assert_uint_le(count(OP_SNACK, ANY), 500);
}

START_TEST(a_rejected_snack_ends_the_command_without_its_data)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.sets_a_bit = scenario.habits.waits_for_data_ack =
        _i; /* status is yet to come */
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 1, .fault = FAULT_DAMAGE);
    force(FAULT_SNACK_REJECTED, UINT32_MAX);
    const struct job *job = submit_read(4096);
    settle();

    assert_outcome(job, _i ? TASK_ANSWERED : TASK_ABORTED);
    if (_i)
        ck_assert_uint_eq(sense_code(job->result.sense, job->result.sense_length),
                          SENSE_SNACK_REJECTED);
    ck_assert_uint_eq(sim->channel_count, 1);
}

START_TEST(a_new_segment_length_calls_for_an_r_data_snack)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.config.offer.max_recv_data_segment_length = 1024;
    scenario.habits.status_in_data = _i;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 1, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .fault = FAULT_LOSS);
    const struct job *job = submit_read(4096);
    run_for(MOMENT);
    user_set_segment_length(sim, 512);
    settle();

    assert_good(job);
    const struct sighting *snack = nth(OP_SNACK, SNACK_R_DATA, 0);
    assert_run(snack, 0, 0);
    ck_assert_uint_eq(field(last(OP_SCSI_RESPONSE, ANY), BHS_SNACK_TAG),
                      field(snack, BHS_SNACK_TAG));
    ck_assert_uint_eq(count(OP_DATA_IN, ANY), 4 + 8);
    ck_assert_uint_eq(counter(COUNT_R_DATA_SNACKS), 1);
}

START_TEST(a_snack_that_waits_for_a_negotiation_is_not_counted_as_lost)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.config.offer.max_recv_data_segment_length = 1024;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 1, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .fault = FAULT_LOSS);
    PLAN(OP_TEXT_RESPONSE, .times = 5, .fault = FAULT_LOSS);
    const struct job *job = submit_read(4096);
    run_for(MOMENT);
    user_set_segment_length(sim, 512);
    settle();

    assert_good(job);
    ck_assert_uint_eq(counter(COUNT_R_DATA_SNACKS), 1);
    ck_assert_uint_eq(counter(COUNT_CONNECTIONS_LOST), 0);
}

START_TEST(a_gap_in_stat_sn_is_filled)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.first_stat_sn = _i ? UINT32_MAX - 2 : 100;
    start(scenario);
    PLAN(OP_SCSI_RESPONSE, .times = 2, .fault = FAULT_LOSS);
    const uint32_t first = far_end(0)->stat_sn;
    const struct job *jobs[] = {submit_read(512), submit_read(512), submit_read(512)};
    settle();

    for (size_t i = 0; i < ARRAY_SIZE(jobs); i++)
        assert_good(jobs[i]);
    ck_assert_uint_eq(count(OP_SNACK, ANY), 1);
    assert_run(nth(OP_SNACK, SNACK_STATUS, 0), first, 2);
    ck_assert_uint_eq(counter(COUNT_STATUS_SNACKS), 1);
}

START_TEST(damaged_sense_is_asked_for_again)
{
    start(scenario_plain(1, 1));
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_DAMAGE);
    struct job *job = submit_read(512);
    job->answer = (struct answer){SCSI_CHECK_CONDITION, SENSE_MEDIUM_ERROR, 0};
    settle();
    ck_assert_uint_eq(sense_code(job->result.sense, job->result.sense_length), SENSE_MEDIUM_ERROR);
    ck_assert_uint_eq(count(OP_SNACK, SNACK_STATUS), 1);
}

START_TEST(a_status_that_never_comes_fails_the_connection)
{
    start(scenario_plain(2, 1));
    PLAN(OP_SCSI_RESPONSE, .fault = FAULT_LOSS);
    PLAN(OP_SNACK, .times = UINT32_MAX, .fault = FAULT_LOSS);
    const struct job *job = submit_write(512);
    settle();
    ck_assert_uint_eq(job->executions, 1);
    ck_assert_uint_gt(sim->channel_count, 1);
}

START_TEST(level_0_reinstates_on_damage_or_loss)
{
    start(scenario_plain(0, 1));
    PLAN(OP_DATA_IN, .skip = 2, .fault = _i ? FAULT_LOSS : FAULT_DAMAGE);
    const struct job *job = submit_read(4096);
    settle();
    assert_outcome(job, TASK_IN_DOUBT);
    RUN_UNTIL(sim->user.ups == 2);
    ck_assert_uint_eq(count(OP_SNACK, ANY), 0);
}

START_TEST(a_level_that_the_target_cannot_deliver_costs_one_reconnect)
{
    struct scenario scenario = scenario_plain(2, 1);
    scenario_set_personality(&scenario, PERSONALITY_TGT);
    start(scenario);
    for (uint32_t round = 1; round <= 3; round++) {
        PLAN(OP_DATA_IN, .fault = FAULT_DAMAGE);
        submit_read(4096);
        RUN_UNTIL(sim->user.ups == 1 + round);
    }
    ck_assert_uint_eq(count(OP_SNACK, ANY), 1);
    ck_assert_uint_eq(sim->channel_count, 4);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, a_gap_in_data_sn_is_filled_in_any_order, 0, 4);
    tcase_add_loop_test(tests, a_bad_data_digest_is_healed_by_a_snack, 0, 8);
    tcase_add_loop_test(tests, damage_anywhere_in_a_read_costs_one_round_trip, 0, 8);
    tcase_add_test(tests, a_read_does_not_wait_for_the_healing_of_another);
    tcase_add_test(tests, many_damaged_reads_send_few_pings_at_once);
    tcase_add_test(tests, exp_data_sn_reveals_a_lost_tail);
    tcase_add_loop_test(tests, silence_reveals_a_lost_last_pdu, 0, 2);
    tcase_add_test(tests, lio_is_asked_for_its_last_pdu_with_run_length_0);
    tcase_add_test(tests, lio_is_not_asked_for_more_than_it_sent);
    tcase_add_test(tests, lio_is_not_asked_for_more_once_a_read_is_whole);
    tcase_add_test(tests, adjacent_holes_share_one_run);
    tcase_add_test(tests, duplicates_are_harmless);
    tcase_add_test(tests, a_damaged_duplicate_does_not_spoil_good_data);
    tcase_add_loop_test(tests, a_lost_retransmission_is_asked_for_again, 0, 2);
    tcase_add_loop_test(tests, asking_again_has_a_bound, 1, 3);
    tcase_add_loop_test(tests, a_rejected_snack_ends_the_command_without_its_data, 0, 2);
    tcase_add_loop_test(tests, a_new_segment_length_calls_for_an_r_data_snack, 0, 2);
    tcase_add_test(tests, a_snack_that_waits_for_a_negotiation_is_not_counted_as_lost);
    tcase_add_loop_test(tests, a_gap_in_stat_sn_is_filled, 0, 2);
    tcase_add_test(tests, damaged_sense_is_asked_for_again);
    tcase_add_test(tests, a_status_that_never_comes_fails_the_connection);
    tcase_add_loop_test(tests, level_0_reinstates_on_damage_or_loss, 0, 2);
    tcase_add_test(tests, a_level_that_the_target_cannot_deliver_costs_one_reconnect);
}
