/*
 * A target that breaks the rules. Buffers are allocated to the byte, so the sanitizer sees a stray
 * access; the checker sees a stray byte on the wire, and the user one that never arrived.
 */
#include "sim/directed/script.h"

static const uint8_t junk[MAX_PACKET_DATA] = {1, 2, 3};

/* A command that the target has taken and will not answer by itself. */
static const struct job *start_with(uint32_t level, enum hf_direction direction)
{
    start(scenario_plain(level, 1));
    sim->hostile = true;
    force(FAULT_HUNG_TASK, 1);
    const struct job *job = submit_to(0, direction, direction == HF_DATA_NONE ? 0 : MAX_TRANSFER);
    run_for(MOMENT);
    return job;
}

static void send_data(const struct job *job, uint32_t data_sn, uint32_t offset, uint32_t length)
{
    struct packet *data = forge(OP_DATA_IN, job, junk, length);
    pdu_put(data->bhs, BHS_DATA_SN, data_sn);
    pdu_put(data->bhs, BHS_BUFFER_OFFSET, offset);
    target_send(far_end(0), data);
}

static void send_r2t(const struct job *job, uint32_t r2t_sn, uint32_t offset, uint32_t length)
{
    struct packet *r2t = forge(OP_R2T, job, NULL, 0);
    pdu_put(r2t->bhs, BHS_TTT, 1000 + r2t_sn);
    pdu_put(r2t->bhs, BHS_R2T_SN, r2t_sn);
    pdu_put(r2t->bhs, BHS_BUFFER_OFFSET, offset);
    pdu_put(r2t->bhs, BHS_DESIRED_LENGTH, length);
    target_send(far_end(0), r2t);
}

/* RFC 7143 7.7: a format error ends the session, which then comes back. */
static void assert_refused(const struct job *job, const char *words)
{
    run_for(MOMENT);
    assert_outcome(job, TASK_IN_DOUBT);
    ck_assert_int_eq(sim->user.last_error.status, HF_ERR_PROTOCOL);
    ck_assert_msg(strstr(sim->user.last_error.message, words), "%s", sim->user.last_error.message);
    ck_assert_uint_eq(sim->user.ups, 2);
}

static const struct {
    uint32_t offset, length;
} outside[] = {
    {MAX_TRANSFER, 1}, {MAX_TRANSFER - 511, 512}, {MAX_TRANSFER + 512, 4},
    {UINT32_MAX, 2},   {UINT32_MAX - 511, 512},   {1U << 31, 512},
};

START_TEST(data_outside_the_buffer_is_refused)
{
    const struct job *job = start_with(2, HF_DATA_IN);
    send_data(job, 0, outside[_i].offset, outside[_i].length);
    assert_refused(job, "outside its command");
}

START_TEST(data_for_a_command_that_reads_nothing_is_refused)
{
    const struct job *job = start_with(2, _i ? HF_DATA_OUT : HF_DATA_NONE);
    send_data(job, 0, 0, 512);
    assert_refused(job, "reads nothing");
}

START_TEST(an_r2t_outside_the_buffer_is_refused)
{
    const struct job *job = start_with(2, HF_DATA_OUT);
    const unsigned before = count(OP_DATA_OUT, ANY);
    send_r2t(job, 2, outside[_i].offset, outside[_i].length);
    assert_refused(job, "outside its command");
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), before);
}

START_TEST(an_r2t_for_a_read_reveals_nothing)
{
    const struct job *job = start_with(2, _i ? HF_DATA_IN : HF_DATA_NONE);
    send_r2t(job, 0, 0, 512);
    assert_refused(job, "writes nothing");
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 0);
}

START_TEST(an_r2t_for_nothing_is_refused)
{
    const struct job *job = start_with(2, HF_DATA_OUT);
    send_r2t(job, 2, 0, 0);
    assert_refused(job, "R2T");
}

static void remove_ttt(struct packet *packet)
{
    pdu_put(packet->bhs, BHS_TTT, RESERVED_TAG);
}

START_TEST(an_r2t_without_a_tag_is_refused)
{
    const struct job *job = start_with(2, HF_DATA_OUT);
    PLAN(OP_R2T, .edit = remove_ttt);
    send_r2t(job, 2, 0, 512);
    assert_refused(job, "transfer tag");
}

START_TEST(a_flood_of_r2ts_is_refused)
{
    const struct job *job = start_with(2, HF_DATA_OUT);
    sim->slots[0]->writable_at = sim->now + SECOND;
    for (uint32_t r2t_sn = 2; r2t_sn < 1000; r2t_sn++)
        send_r2t(job, r2t_sn, 0, 512);
    assert_refused(job, "MaxOutstandingR2T");
}

START_TEST(unknown_and_stale_tags_touch_nothing)
{
    static const enum opcode opcodes[] = {OP_DATA_IN,      OP_R2T,           OP_SCSI_RESPONSE,
                                          OP_TMF_RESPONSE, OP_TEXT_RESPONSE, OP_LOGOUT_RESPONSE,
                                          OP_NOP_IN};
    start(scenario_plain(2, 1));
    sim->hostile = true;
    const struct job *finished = submit_read(512);
    settle();
    const struct job *job = submit_hung(1, HF_DATA_IN);

    const uint32_t tags[] = {finished->record.itt, job->record.itt + 1, 0, 1U << 31, RESERVED_TAG};
    for (size_t i = 0; i < ARRAY_SIZE(tags); i++) {
        struct packet *packet = forge(opcodes[_i], NULL, junk, 512);
        pdu_put(packet->bhs, BHS_ITT, tags[i]);
        target_send(far_end(0), packet);
    }
    run_for(MOMENT);
    ck_assert_int_eq(job->state, JOB_OUTSTANDING);
    ck_assert_uint_eq(count(OP_DATA_OUT, ANY), 0);
    target_task_run(target_find_task(sim, job->record.itt));
    settle();
    assert_good(job);
}

START_TEST(a_status_on_another_connection_is_not_taken)
{
    start(scenario_plain(2, 2));
    sim->hostile = true;
    const struct job *job = submit_hung(0, HF_DATA_OUT);
    target_send(far_end(1 - job->record.channel->slot), forge(OP_SCSI_RESPONSE, job, NULL, 0));
    run_for(MOMENT);
    ck_assert(job->state == JOB_OUTSTANDING || job->result.outcome == TASK_IN_DOUBT);
}

/* The same bytes twice, and a count of PDUs that looks complete. */
START_TEST(good_status_never_vouches_for_bytes_that_did_not_come)
{
    const struct job *job = start_with(_i % 3, HF_DATA_IN);
    for (uint32_t data_sn = 0; data_sn < 8; data_sn++)
        send_data(job, data_sn, data_sn == 3 ? 0 : 512 * data_sn, 512);
    struct packet *response = forge(OP_SCSI_RESPONSE, job, NULL, 0);
    pdu_put(response->bhs, BHS_EXP_DATA_SN, _i / 3 ? 8 : 0);
    target_send(far_end(0), response);
    settle();
    ck_assert(job->result.outcome != TASK_ANSWERED || job->result.transferred == 3 * 512);
}

START_TEST(good_status_never_vouches_for_a_write_that_was_not_sent)
{
    start(scenario_plain(1, 1));
    sim->hostile = true;
    PLAN(OP_R2T, .fault = FAULT_LOSS);
    const struct job *job = submit_write(1024);
    run_for(MOMENT);
    target_send(far_end(0), forge(OP_SCSI_RESPONSE, job, NULL, 0));
    settle();
    ck_assert_uint_eq(job->result.transferred, 0);
}

START_TEST(a_residual_and_sense_are_cut_to_size)
{
    const struct job *job = start_with(1, HF_DATA_IN);
    struct packet *response = forge(OP_SCSI_RESPONSE, job, junk, _i ? 500 : 20);
    put_be16(response->data, UINT16_MAX);
    response->bhs[BHS_FLAGS] |= FLAG_UNDERFLOW;
    response->bhs[BHS_STATUS] = SCSI_CHECK_CONDITION;
    pdu_put(response->bhs, BHS_RESIDUAL, UINT32_MAX);
    target_send(far_end(0), response);
    settle();
    ck_assert_uint_eq(job->result.transferred, 0);
    ck_assert_uint_eq(job->result.sense_length, _i ? MAX_SENSE_LENGTH : 18);
}

START_TEST(a_target_failure_is_no_answer)
{
    const struct job *job = start_with(1, HF_DATA_IN);
    struct packet *response = forge(OP_SCSI_RESPONSE, job, NULL, 0);
    response->bhs[BHS_RESPONSE] = 1;
    target_send(far_end(0), response);
    settle();
    assert_outcome(job, TASK_ABORTED);
}

START_TEST(a_malformed_pdu_ends_the_session)
{
    static const struct {
        enum opcode opcode;
        uint32_t length;
        enum bhs_field field;
        uint8_t value;
        const char *words;
    } cases[] = {
        {0x3c, 0, BHS_FLAGS, FLAG_FINAL, "unknown opcode"},
        {OP_LOGIN_RESPONSE, 0, BHS_FLAGS, FLAG_FINAL, "unknown opcode"},
        {OP_SCSI_RESPONSE, 0, BHS_FLAGS, FLAG_FINAL | FLAG_OVERFLOW | FLAG_UNDERFLOW, "overflow"},
        {OP_SCSI_RESPONSE, 0, BHS_DATA_LENGTH, 0xff, "MaxRecvDataSegmentLength"},
        {OP_SCSI_RESPONSE, 0, BHS_AHS_LENGTH, 1, "additional header"},
        {OP_NOP_IN, 0, BHS_TTT, 0, "NOP-In"},
        {OP_REJECT, 47, BHS_FLAGS, FLAG_FINAL, "Reject"},
        {OP_DATA_IN, 4, BHS_DATA_SN, 0xff, "outside its command"},
    };
    const struct job *job = start_with(2, HF_DATA_IN);
    struct packet *packet = forge(cases[_i].opcode, job, junk, cases[_i].length);
    packet->bhs[cases[_i].field] = cases[_i].value;
    target_send(far_end(0), packet);
    assert_refused(job, cases[_i].words);
}

START_TEST(holes_without_number_are_refused)
{
    const struct job *job = start_with(1, HF_DATA_IN);
    sim->slots[0]->writable_at = sim->now + SECOND;
    for (uint32_t data_sn = 1; data_sn < 2 * 8200; data_sn += 2)
        send_data(job, data_sn, 0, 0);
    assert_refused(job, "holes");
}

START_TEST(a_wild_stat_sn_is_refused)
{
    const struct job *job = start_with(1, HF_DATA_IN);
    far_end(0)->stat_sn += 1U << 30;
    target_notify(far_end(0));
    assert_refused(job, "responses are missing");
}

START_TEST(data_that_adds_nothing_is_not_progress)
{
    const struct job *job = start_with(1, HF_DATA_IN);
    const uint64_t began = sim->now;
    for (uint32_t data_sn = 0; job->state == JOB_OUTSTANDING && data_sn < 100; data_sn++) {
        send_data(job, data_sn, 0, _i ? 512 : 0);
        run_for(5 * SECOND);
    }
    ck_assert_int_ne(job->state, JOB_OUTSTANDING);
    ck_assert_uint_lt(job->done_at - began, 2 * sim->scenario.config.command_timeout);
}

static void empty_text(struct packet *packet)
{
    packet->length = 0;
    put_be24(packet->bhs + BHS_DATA_LENGTH, 0);
}

START_TEST(endless_text_is_refused)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.endless_text = true;
    start(scenario);
    sim->hostile = true;
    if (_i)
        PLAN(OP_TEXT_RESPONSE, .times = UINT32_MAX, .edit = empty_text);
    user_exchange_text(sim);
    const uint64_t began = sim->now;
    RUN_UNTIL(!sim->user.exchanging);
    ck_assert_int_eq(sim->user.exchange_error.status, HF_ERR_PROTOCOL);
    ck_assert_uint_lt(sim->now - began, SECOND);
}

START_TEST(a_window_that_never_opens_is_given_up)
{
    struct scenario scenario = scenario_plain(1, 1);
    scenario.habits.window = 0;
    start(scenario);
    sim->hostile = true;
    const struct job *job = submit_read(512);
    settle();
    assert_outcome(job, TASK_NOT_RUN);
    ck_assert_uint_eq(count(OP_SCSI_COMMAND, ANY), 0);
}

void add_tests(TCase *tests)
{
    script_prepare(tests);
    tcase_add_loop_test(tests, data_outside_the_buffer_is_refused, 0, ARRAY_SIZE(outside));
    tcase_add_loop_test(tests, data_for_a_command_that_reads_nothing_is_refused, 0, 2);
    tcase_add_loop_test(tests, an_r2t_outside_the_buffer_is_refused, 0, ARRAY_SIZE(outside));
    tcase_add_loop_test(tests, an_r2t_for_a_read_reveals_nothing, 0, 2);
    tcase_add_test(tests, an_r2t_for_nothing_is_refused);
    tcase_add_test(tests, an_r2t_without_a_tag_is_refused);
    tcase_add_test(tests, a_flood_of_r2ts_is_refused);
    tcase_add_loop_test(tests, unknown_and_stale_tags_touch_nothing, 0, 7);
    tcase_add_test(tests, a_status_on_another_connection_is_not_taken);
    tcase_add_loop_test(tests, good_status_never_vouches_for_bytes_that_did_not_come, 0, 6);
    tcase_add_test(tests, good_status_never_vouches_for_a_write_that_was_not_sent);
    tcase_add_loop_test(tests, a_residual_and_sense_are_cut_to_size, 0, 2);
    tcase_add_test(tests, a_target_failure_is_no_answer);
    tcase_add_loop_test(tests, a_malformed_pdu_ends_the_session, 0, 8);
    tcase_add_test(tests, holes_without_number_are_refused);
    tcase_add_test(tests, a_wild_stat_sn_is_refused);
    tcase_add_loop_test(tests, data_that_adds_nothing_is_not_progress, 0, 2);
    tcase_add_loop_test(tests, endless_text_is_refused, 0, 2);
    tcase_add_test(tests, a_window_that_never_opens_is_given_up);
}
