/* What each answer and each outcome means for a request; holding; raw commands. */
#include "target/lun.h" /* first, as its parameters have the fixture's names */

#include "fake/fixture.h"

static const struct fake_rule passing[] = {
    {.status = SCSI_BUSY},
    {.status = SCSI_TASK_SET_FULL},
    {.status = SCSI_TASK_ABORTED},
    {.status = SCSI_ACA_ACTIVE},
    {.status = SCSI_CHECK_CONDITION}, /* without sense data */
    {.key = SENSE_ABORTED_COMMAND, .code = 0x4705},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_RESET},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_LUNS_CHANGED},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_IDENTIFIER_CHANGED},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_MODE_CHANGED},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_ALUA_CHANGED},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_RESERVATIONS_RELEASED},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_SOFT_THRESHOLD},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_COMMANDS_CLEARED},
    {.key = SENSE_NOT_READY, .code = ASC_BECOMING_READY},
    {.key = SENSE_NOT_READY, .code = ASC_ALUA_TRANSITION},
    {.key = SENSE_NOT_READY, .code = ASC_ALUA_STANDBY},
    {.key = SENSE_NOT_READY, .code = ASC_ALUA_UNAVAILABLE},
    {.key = SENSE_ILLEGAL_REQUEST, .code = ASC_LUN_NOT_SUPPORTED},
    {.outcome = TASK_NOT_RUN},
    {.outcome = TASK_ABORTED},
    {.outcome = TASK_TIMED_OUT},
};

static void answer_writes(struct fake_rule rule, int times)
{
    rule.opcode = SCSI_WRITE_10;
    rule.times = times;
    fake_answer(rule);
}

START_TEST(passing_trouble_reaches_no_user)
{
    log_in();
    answer_writes(passing[_i], 12);
    assert_ok(write_block());
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 13);
    ck_assert_uint_eq(counter("commands_resent"), 12);
}

START_TEST(trouble_that_never_passes_ends_in_time_and_without_a_storm)
{
    set_option("hold", "4");
    log_in();
    answer_writes(passing[_i], FOREVER);
    const uint64_t start = fake.now;
    ck_assert_int_ne(write_block(), HF_OK);
    assert_says(error, "LUN 1: write of 4096 bytes at 0 failed: ");
    ck_assert(fake.now >= start + 3 * SECOND && fake.now < start + 5 * SECOND);
    ck_assert_uint_lt(sent(SCSI_WRITE_10), 40);
}

START_TEST(by_default_a_busy_target_is_waited_for)
{
    struct result write = {0};
    log_in();
    answer_writes((struct fake_rule){.status = SCSI_BUSY}, FOREVER);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(20 * SECOND);
    ck_assert(!write.done);
    fake.rule_count = 0;
    assert_ok(await(&write));
}

static const struct {
    struct fake_rule rule;
    enum hf_status status;
    const char *words;
} final[] = {
    {{.key = SENSE_MEDIUM_ERROR, .code = 0x0c00},
     HF_ERR_IO,
     "medium error: write error (03/0C/00)"},
    {{.key = SENSE_NOT_READY, .code = 0x0800}, HF_ERR_IO, "cannot reach its storage"},
    {{.key = SENSE_ILLEGAL_REQUEST, .code = ASC_INVALID_CDB_FIELD}, HF_ERR_IO, "invalid field"},
    {{.key = SENSE_ILLEGAL_REQUEST, .code = ASC_INVALID_OPCODE}, HF_ERR_UNSUPPORTED, "supported"},
    {{.key = SENSE_DATA_PROTECT, .code = ASC_SPACE_EXHAUSTED}, HF_ERR_NO_SPACE, "no space"},
    {{.key = SENSE_DATA_PROTECT, .code = ASC_WRITE_PROTECTED}, HF_ERR_READ_ONLY, "protected"},
    {{.status = SCSI_RESERVATION_CONFLICT}, HF_ERR_CONFLICT, "a reservation"},
    {{.status = 0x22}, HF_ERR_IO, "unknown status (0x22)"},
    {{.outcome = TASK_REJECTED}, HF_ERR_PROTOCOL, "rejected"},
    {{.length = 512}, HF_ERR_IO, "another number of bytes"},
};

START_TEST(a_final_error_is_named_and_not_retried)
{
    log_in();
    answer_writes(final[_i].rule, 1);
    assert_status(write_block(), final[_i].status);
    assert_says(error, final[_i].words);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 1);
    ck_assert_uint_eq(hf_lun_info(lun)->errors, 1);
    assert_ok(read_block());
}

START_TEST(a_read_needs_every_byte_even_with_a_recovered_error)
{
    log_in();
    fake_answer((struct fake_rule){SCSI_READ_10, .key = SENSE_RECOVERED_ERROR, .data = old_data,
                                   .length = _i ? 4096 : 4095});
    assert_status(read_block(), _i ? HF_OK : HF_ERR_IO);
}

START_TEST(the_depth_falls_to_what_the_target_holds_and_recovers)
{
    static struct result reads[600];
    log_in();
    fake_answer((struct fake_rule){SCSI_READ_10, .status = SCSI_TASK_SET_FULL});
    for (size_t i = 0; i < 5; i++)
        hf_read_async(lun, buffer, 512, 0, note, &reads[i]);
    fake_step();
    fake.portals[0].paused = true;
    for (size_t i = 5; i < ARRAY_SIZE(reads); i++)
        hf_read_async(lun, buffer, 512, 0, note, &reads[i]);
    pass(SECOND);
    ck_assert_uint_eq(fake_waiting_tasks(0), 4);
    fake.portals[0].paused = false;
    assert_ok(await(&reads[500]));
    ck_assert_uint_gt(fake_waiting_tasks(0), 25);
    assert_ok(await(&reads[599]));
}

START_TEST(io_is_held_and_replayed_only_after_the_identity_check)
{
    struct result write = {0};
    struct result read = {0};
    log_in();
    strand_write(&write);
    assert_ok(hf_read_async(lun, buffer, 512, 8192, note, &read));
    pass(100 * SECOND);
    ck_assert(!write.done && !read.done && state() == HF_LUN_HOLDING);
    ck_assert_uint_eq(hf_lun_info(lun)->held, 2);
    assert_path(0, "down");
    fake.portals[0].reach = REACHABLE;
    assert_ok(await(&write));
    assert_ok(await(&read));
    ck_assert(last_sent(SCSI_INQUIRY) < last_sent(SCSI_WRITE_10));
    ck_assert(last_sent(SCSI_SERVICE_ACTION_IN_16) < last_sent(SCSI_READ_10));
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
    ck_assert(events(HF_EVENT_PATH_DOWN) == 1 && events(HF_EVENT_PATH_UP) == 2);
}

START_TEST(hold_counts_from_the_outage_and_then_fails_at_once)
{
    struct result write = {0};
    set_option("hold", "10");
    log_in();
    strand_write(&write);
    const uint64_t start = fake.now;
    pass(6 * SECOND);
    assert_status(read_block(), HF_ERR_UNREACHABLE);
    assert_says(error, "hold time");
    assert_status(await(&write), HF_ERR_UNREACHABLE);
    assert_status(hf_flush(lun, NULL), HF_ERR_UNREACHABLE);
    ck_assert(fake.now >= start + 10 * SECOND && fake.now < start + 10010 * MILLISECOND);
    fake.portals[0].reach = REACHABLE;
    pass(0);
    assert_ok(write_block());
}

START_TEST(hold_counts_the_time_in_connection_recovery)
{
    set_option("hold", "2");
    log_in();
    fake_lose_connections(0);
    const uint64_t start = fake.now;
    assert_status(_i ? write_block() : read_block(), HF_ERR_UNREACHABLE);
    ck_assert(fake.now >= start + 2 * SECOND && fake.now < start + 2200 * MILLISECOND);
}

START_TEST(a_hold_of_zero_survives_a_unit_attention)
{
    set_option("hold", "0");
    log_in();
    answer_writes((struct fake_rule){.key = SENSE_UNIT_ATTENTION, .code = ASC_RESET}, 1);
    assert_ok(write_block());
}

START_TEST(a_fenced_lun_fails_writes_even_in_an_outage)
{
    struct result stranded = {0};
    log_in();
    lun_set_fenced(lun->block, true);
    assert_status(write_block(), HF_ERR_CONFLICT);
    assert_status(hf_flush(lun, NULL), HF_ERR_CONFLICT);
    assert_ok(read_block());
    ck_assert(state() == HF_LUN_FENCED && sent(SCSI_WRITE_10) == 0);
    lun_set_fenced(lun->block, false);
    strand_write(&stranded);
    lun_set_fenced(lun->block, true);
    assert_status(await(&stranded), HF_ERR_CONFLICT);
}

static struct hf_scsi_command raw(enum scsi_opcode opcode, enum hf_direction direction)
{
    return (struct hf_scsi_command){
        .size = sizeof(struct hf_scsi_command),
        .cdb = {opcode, [8] = 1},
        .direction = direction,
        .data = new_data,
        .length = direction == HF_DATA_NONE ? 0 : 512,
    };
}

START_TEST(a_raw_command_hands_back_any_answer)
{
    struct hf_scsi_command command = raw(SCSI_WRITE_10, HF_DATA_OUT);
    log_in();
    answer_writes((struct fake_rule){.outcome = TASK_NOT_RUN}, 1);
    answer_writes((struct fake_rule){.key = SENSE_UNIT_ATTENTION, .code = ASC_CAPACITY_CHANGED}, 1);
    disk->blocks *= 2;
    assert_ok(hf_scsi(lun, &command, NULL));
    ck_assert(command.status == SCSI_CHECK_CONDITION && command.sense_length == 18);
    ck_assert_uint_eq(get_be16(command.sense + 12), ASC_CAPACITY_CHANGED);
    assert_ok(hf_scsi(lun, &command, NULL));
    ck_assert(command.status == SCSI_GOOD && command.transferred == 512);
    pass(0);
    ck_assert_uint_eq(hf_lun_info(lun)->size, 2 * (uint64_t)FAKE_SIZE);
}

START_TEST(a_raw_write_that_was_sent_is_never_sent_again_and_holds_later_writes)
{
    struct hf_scsi_command command = raw(SCSI_WRITE_10, HF_DATA_OUT);
    struct result lost = {0};
    use_portals(2);
    log_in();
    assert_ok(hf_scsi_async(lun, &command, note, &lost));
    fake_kill(0);
    assert_status(await(&lost), HF_ERR_UNREACHABLE);
    struct result later = {0};
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &later));
    pass(5 * SECOND);
    ck_assert(!later.done);
    fake.portals[0].reach = REACHABLE;
    assert_ok(await(&later));
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 1);
}

START_TEST(raw_commands_reach_a_disk_that_is_not_ready)
{
    struct hf_scsi_command command = raw(SCSI_TEST_UNIT_READY, HF_DATA_NONE);
    fake.portals[0].access = ACCESS_STANDBY;
    log_in();
    assert_path(0, "not ready");
    assert_status(read_block(), HF_ERR_UNSUPPORTED);
    assert_ok(hf_scsi(lun, &command, NULL));
    ck_assert_uint_eq(get_be16(command.sense + 12), ASC_ALUA_STANDBY);
    fake.portals[0].access = ACCESS_OPTIMISED;
    pass(6 * SECOND);
    assert_ok(read_block());
}

START_TEST(a_tape_is_only_asked_who_it_is_and_is_never_reset)
{
    struct hf_scsi_command command = raw(SCSI_WRITE_10, HF_DATA_OUT);
    struct result lost = {0};
    disk->device_type = 1;
    use_portals(2);
    make_target();
    assert_ok(hf_login(target, NULL));
    ck_assert_uint_eq(sent(SCSI_INQUIRY) + sent(SCSI_REPORT_LUNS), fake.logged);
    lun = hf_target_find_lun(target, 1);
    ck_assert_str_eq(hf_lun_info(lun)->type_name, "tape");
    assert_status(write_block(), HF_ERR_UNSUPPORTED);
    assert_ok(hf_scsi_async(lun, &command, note, &lost));
    fake_kill(0);
    pass(SECOND);
    ck_assert(lost.done && fake.managements[TMF_LUN_RESET] == 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, passing_trouble_reaches_no_user, 0, ARRAY_SIZE(passing));
    tcase_add_loop_test(tests, trouble_that_never_passes_ends_in_time_and_without_a_storm, 0,
                        ARRAY_SIZE(passing));
    tcase_add_test(tests, by_default_a_busy_target_is_waited_for);
    tcase_add_loop_test(tests, a_final_error_is_named_and_not_retried, 0, ARRAY_SIZE(final));
    tcase_add_loop_test(tests, a_read_needs_every_byte_even_with_a_recovered_error, 0, 2);
    tcase_add_test(tests, the_depth_falls_to_what_the_target_holds_and_recovers);
    tcase_add_test(tests, io_is_held_and_replayed_only_after_the_identity_check);
    tcase_add_test(tests, hold_counts_from_the_outage_and_then_fails_at_once);
    tcase_add_loop_test(tests, hold_counts_the_time_in_connection_recovery, 0, 2);
    tcase_add_test(tests, a_hold_of_zero_survives_a_unit_attention);
    tcase_add_test(tests, a_fenced_lun_fails_writes_even_in_an_outage);
    tcase_add_test(tests, a_raw_command_hands_back_any_answer);
    tcase_add_test(tests, a_raw_write_that_was_sent_is_never_sent_again_and_holds_later_writes);
    tcase_add_test(tests, raw_commands_reach_a_disk_that_is_not_ready);
    tcase_add_test(tests, a_tape_is_only_asked_who_it_is_and_is_never_reset);
}
