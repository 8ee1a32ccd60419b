/* The A bit, DataACK and the ExpStatSN that stands in for it (RFC 7143 11.7.2). */
#include "sim/directed/script.h"

/* A read of 4096 bytes is DataSN 0 to 7, with the A bit on 3 and 7. */
static struct scenario asking_target(uint32_t level)
{
    struct scenario scenario = scenario_plain(level, 1);
    scenario.habits.sets_a_bit = true;
    return scenario;
}

static void set_a_bit(struct packet *packet)
{
    packet->bhs[BHS_FLAGS] |= FLAG_ACKNOWLEDGE;
    pdu_put(packet->bhs, BHS_TTT, 5);
}

START_TEST(the_a_bit_is_ignored_at_level_0)
{
    start(asking_target(0));
    PLAN(OP_DATA_IN, .skip = 3, .edit = set_a_bit);
    const struct job *job = submit_read(4096);
    settle();
    assert_good(job);
    ck_assert(pdu_has(nth(OP_DATA_IN, ANY, 3)->bhs, FLAG_ACKNOWLEDGE));
    ck_assert_uint_eq(count(OP_SNACK, ANY), 0);
}

START_TEST(a_data_ack_copies_the_ttt_and_lun)
{
    struct scenario scenario = asking_target(_i);
    scenario.habits.waits_for_data_ack = true;
    start(scenario);
    const struct job *job = submit_read(4096);
    settle();

    assert_good(job);
    ck_assert_uint_eq(count(OP_SNACK, ANY), 2);
    for (unsigned i = 0; i < 2; i++) {
        const struct sighting *data = nth(OP_DATA_IN, ANY, 4 * i + 3);
        const struct sighting *ack = nth(OP_SNACK, SNACK_DATA_ACK, i);
        ck_assert_uint_eq(field(data, BHS_TTT), i); /* the first is 0, as LIO's may be */
        ck_assert_uint_eq(field(ack, BHS_TTT), i);
        ck_assert_mem_eq(ack->bhs + BHS_LUN, data->bhs + BHS_LUN, LUN_SIZE);
        ck_assert_uint_eq(field(ack, BHS_ITT), RESERVED_TAG);
        assert_run(ack, 4 * i + 4, 0);
        assert_time(ack->time, data->time);
    }
}

START_TEST(a_data_ack_waits_for_earlier_holes)
{
    struct scenario scenario = asking_target(1);
    scenario.habits.waits_for_data_ack = true;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 1, .fault = _i ? FAULT_LOSS : FAULT_DAMAGE);
    const struct job *job = submit_read(4096);
    settle();

    assert_good(job);
    const struct sighting *resent = nth(OP_DATA_IN, ANY, _i ? 3 : 4);
    ck_assert_uint_eq(field(resent, BHS_DATA_SN), 1);
    ck_assert(nth(OP_SNACK, SNACK_DATA_ACK, 0) > resent);
    assert_run(nth(OP_SNACK, SNACK_DATA_ACK, 0), 4, 0);
}

START_TEST(a_damaged_a_bit_is_answered_once_it_is_resent)
{
    struct scenario scenario = asking_target(1);
    scenario.habits.waits_for_data_ack = true;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 3, .fault = FAULT_DAMAGE);
    const struct job *job = submit_read(4096);
    settle();
    assert_good(job);
    ck_assert(nth(OP_SNACK, SNACK_DATA_ACK, 0) > nth(OP_DATA_IN, ANY, 4));
    assert_run(nth(OP_SNACK, SNACK_DATA_ACK, 0), 4, 0);
}

START_TEST(an_a_bit_with_status_is_answered_at_once)
{
    struct scenario scenario = asking_target(1);
    scenario.habits.status_in_data = true;
    start(scenario);
    const struct job *job = submit_read(1024);
    settle();
    run_for(SECOND);

    assert_good(job);
    const struct sighting *status = last(OP_DATA_IN, ANY);
    const struct sighting *acknowledgment = acknowledgment_of(status);
    if (count(OP_SNACK, SNACK_DATA_ACK) == 0)
        assert_time(acknowledgment->time, status->time);
    else
        ck_assert(last(OP_SNACK, SNACK_DATA_ACK) < acknowledgment);
}

START_TEST(the_next_command_answers_an_a_bit_with_status)
{
    struct scenario scenario = asking_target(1);
    scenario.habits.status_in_data = true;
    start(scenario);
    run_for(SECOND);
    const unsigned nops = count(OP_NOP_OUT, ANY);
    for (int i = 0; i < 10; i++) {
        const struct job *job = submit_read(512);
        while (job->state == JOB_OUTSTANDING)
            run_for(MILLISECOND);
        assert_good(job);
        ck_assert(pdu_has(last(OP_DATA_IN, ANY)->bhs, FLAG_ACKNOWLEDGE));
    }
    ck_assert_uint_eq(count(OP_NOP_OUT, ANY), nops);
    ck_assert_uint_eq(count(OP_SNACK, ANY), 0);
}

START_TEST(exp_stat_sn_waits_for_a_task_with_holes)
{
    start(asking_target(1));
    PLAN(OP_DATA_IN, .fault = FAULT_DAMAGE);
    PLAN(OP_SNACK, .fault = FAULT_LOSS);
    const struct job *holed = submit_read(1024);
    run_for(MOMENT);
    for (int i = 0; i < 3; i++) {
        const struct job *later = submit_write(512);
        run_for(MOMENT);
        assert_good(later);
    }
    ck_assert_int_eq(holed->state, JOB_OUTSTANDING);
    settle();
    run_for(2 * SECOND);

    assert_good(holed);
    ck_assert(acknowledgment_of(nth(OP_SCSI_RESPONSE, ANY, 0))->time >= holed->done_at);
    ck_assert(acknowledgment_of(last(OP_SCSI_RESPONSE, ANY))->time >= holed->done_at);
}

START_TEST(acknowledged_data_is_not_asked_for_again)
{
    struct scenario scenario = asking_target(1);
    scenario.habits.waits_for_data_ack = true;
    start(scenario);
    PLAN(OP_DATA_IN, .skip = 4, .times = 4, .fault = FAULT_LOSS);
    const struct job *job = submit_read(4096);
    sim->faults.excused = REMEDY_ANY;
    settle();
    assert_good(job);
    for (unsigned i = 0; i < count(OP_SNACK, SNACK_DATA_OR_R2T); i++)
        ck_assert_uint_ge(field(nth(OP_SNACK, SNACK_DATA_OR_R2T, i), BHS_BEG_RUN), 4);
    ck_assert_uint_eq(sim->channel_count, 1);
}

START_TEST(an_idle_connection_acknowledges_its_last_status)
{
    struct scenario scenario = scenario_plain(_i, 1);
    scenario.config.ping_interval = 300 * SECOND;
    start(scenario);
    submit_write(512);
    settle();
    run_for(2 * SECOND);

    const struct sighting *acknowledgment = acknowledgment_of(last(OP_SCSI_RESPONSE, ANY));
    ck_assert_int_eq(pdu_opcode(acknowledgment->bhs), OP_NOP_OUT);
    ck_assert(list_is_empty(&sim->target.tasks));
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_test(tests, the_a_bit_is_ignored_at_level_0);
    tcase_add_loop_test(tests, a_data_ack_copies_the_ttt_and_lun, 1, 3);
    tcase_add_loop_test(tests, a_data_ack_waits_for_earlier_holes, 0, 2);
    tcase_add_test(tests, a_damaged_a_bit_is_answered_once_it_is_resent);
    tcase_add_test(tests, an_a_bit_with_status_is_answered_at_once);
    tcase_add_test(tests, the_next_command_answers_an_a_bit_with_status);
    tcase_add_test(tests, exp_stat_sn_waits_for_a_task_with_holes);
    tcase_add_test(tests, acknowledged_data_is_not_asked_for_again);
    tcase_add_loop_test(tests, an_idle_connection_acknowledges_its_last_status, 1, 3);
}
