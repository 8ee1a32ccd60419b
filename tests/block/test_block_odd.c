/* Disks that must be started, refuse sizes, shirk WRITE SAME, or answer a probe badly. */
#include "fake/fixture.h"

static void fail_always(uint8_t opcode, uint8_t key, uint16_t code)
{
    fake_answer((struct fake_rule){opcode, .times = FOREVER, .key = key, .code = code});
}

START_TEST(a_stopped_unit_is_started)
{
    disk->stopped = true;
    use_portals(1 + (unsigned)_i);
    log_in();
    assert_ok(write_block());
    disk->stopped = true;
    assert_ok(read_block());
    ck_assert_uint_ge(sent(SCSI_START_STOP_UNIT), 1);
}

START_TEST(a_unit_that_refuses_only_io_is_started_or_else_stays_held)
{
    struct result read = {0};
    log_in();
    fail_always(SCSI_READ_10, SENSE_NOT_READY, ASC_NEEDS_START);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    pass(10 * SECOND);
    ck_assert(state() == HF_LUN_HOLDING && sent(SCSI_START_STOP_UNIT) > 0);
    ck_assert_uint_eq(events(HF_EVENT_LUN_CHANGED), 1); /* it never said ready meanwhile */
    fake.rule_count = 0;
    assert_ok(await(&read));
}

START_TEST(a_passive_port_is_not_started_beside_one_that_works)
{
    for (size_t i = 0; i < 2; i++)
        fake_answer((struct fake_rule){i ? SCSI_READ_10 : SCSI_TEST_UNIT_READY, .times = FOREVER,
                                       .key = SENSE_NOT_READY, .code = ASC_NEEDS_START,
                                       .portals = 1});
    use_portals(2);
    log_in();
    pass(20 * SECOND);
    assert_ok(read_block());
    assert_path(0, "not ready");
    ck_assert_uint_eq(sent(SCSI_START_STOP_UNIT), 0);
}

START_TEST(a_login_waits_for_a_unit_that_is_spinning_up)
{
    static const uint8_t nothing[32];
    set_option("timeout", "15");
    fake_answer((struct fake_rule){SCSI_TEST_UNIT_READY, .times = 8, .key = SENSE_NOT_READY,
                                   .code = ASC_BECOMING_READY});
    fake_answer(
        (struct fake_rule){SCSI_SERVICE_ACTION_IN_16, .times = 8, .data = nothing, .length = 32});
    fake_answer(
        (struct fake_rule){SCSI_READ_CAPACITY_10, .times = 8, .data = nothing, .length = 8});
    log_in();
    ck_assert_uint_eq(hf_lun_info(lun)->size, FAKE_SIZE);
}

static const struct fake_rule tolerated[] = {
    {SCSI_TEST_UNIT_READY, .key = SENSE_ILLEGAL_REQUEST, .code = ASC_INVALID_OPCODE},
    {SCSI_TEST_UNIT_READY, .key = SENSE_NOT_READY, .code = ASC_BECOMING_READY},
    {SCSI_TEST_UNIT_READY, .status = SCSI_RESERVATION_CONFLICT},
    {SCSI_SERVICE_ACTION_IN_16, .key = SENSE_HARDWARE_ERROR},
    {SCSI_SERVICE_ACTION_IN_16, .length = 0},
    {SCSI_INQUIRY, VPD_SERIAL, .key = SENSE_HARDWARE_ERROR},
    {SCSI_INQUIRY, VPD_CHARACTERISTICS, .outcome = TASK_TIMED_OUT},
    {SCSI_MODE_SENSE_6, .outcome = TASK_REJECTED},
};

START_TEST(a_bad_answer_that_safety_does_not_need_is_borne)
{
    struct fake_rule rule = tolerated[_i];
    rule.times = FOREVER;
    fake_answer(rule);
    log_in();
    assert_ok(write_block());
    ck_assert_str_eq(hf_lun_info(lun)->wwid, "naa.5000000000000001");
}

START_TEST(a_serial_number_that_cannot_be_read_is_no_sign_of_another_disk)
{
    disk->id = 0;
    log_in();
    fake_answer((struct fake_rule){SCSI_INQUIRY, VPD_SERIAL, 3, .key = SENSE_HARDWARE_ERROR});
    fake_cut(0);
    assert_ok(write_block());
}

START_TEST(the_name_is_asked_for_again_with_less_room)
{
    fake_answer((struct fake_rule){SCSI_INQUIRY, VPD_IDENTIFICATION, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_INVALID_CDB_FIELD});
    log_in();
    ck_assert_str_eq(hf_lun_info(lun)->wwid, "naa.5000000000000001");
}

START_TEST(a_very_large_disk_gets_only_long_commands)
{
    disk->blocks = UINT64_C(1) << 33;
    log_in();
    assert_ok(hf_write(lun, new_data, 512, 1024, HF_IO_FUA, NULL));
    const struct fake_command *write = last_sent(SCSI_WRITE_16);
    ck_assert(write->lba == 2 && write->blocks == 1 && write->cdb[1] == CDB_FUA);
}

static const uint8_t types_with_blocks[] = {DEVICE_SIMPLE_DISK, DEVICE_OPTICAL, DEVICE_CD,
                                            DEVICE_WORM};

START_TEST(each_kind_of_device_with_blocks_is_served)
{
    disk->device_type = types_with_blocks[_i];
    log_in();
    assert_ok(read_block());
    assert_status(write_block(), _i < 2 ? HF_OK : HF_ERR_READ_ONLY);
    assert_ok(hf_flush(lun, NULL));
    ck_assert_uint_eq(sent(SCSI_WRITE_10) + sent(SCSI_SYNCHRONIZE_CACHE_10), _i < 2 ? 2 : 0);
}

START_TEST(a_cd_stops_when_its_disc_is_another)
{
    disk->device_type = DEVICE_CD;
    log_in();
    disk->data[(size_t)32 * KIB] ^= (uint8_t)_i;
    fake_answer(
        (struct fake_rule){SCSI_READ_10, .key = SENSE_UNIT_ATTENTION, .code = ASC_MEDIUM_CHANGED});
    assert_status(read_block(), _i ? HF_ERR_WRONG_DISK : HF_OK);
}

START_TEST(a_refused_size_is_halved_and_remembered)
{
    disk->limits.transfer = _i & 1 ? 4000 : 0;
    disk->unstated_limit = 300;
    log_in();
    memset(buffer, 'b', FAKE_SIZE);
    assert_ok(hf_write(lun, buffer, FAKE_SIZE, 0, _i & 2 ? HF_IO_FUA : 0, NULL));
    ck_assert_mem_eq(disk->data, buffer, FAKE_SIZE);
    assert_ok(hf_read(lun, buffer, FAKE_SIZE, 0, NULL));
    ck_assert_uint_eq(sent(SCSI_READ_10), FAKE_SIZE / 512 / 256);
    ck_assert(logged("at most 128 KiB") && !logged("FUA"));
}

START_TEST(a_refusal_with_another_cause_lowers_no_limit)
{
    log_in();
    fake_answer((struct fake_rule){SCSI_WRITE_10, .times = 9, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_INVALID_CDB_FIELD});
    assert_status(hf_write(lun, buffer, MIB, 0, _i ? HF_IO_FUA : 0, NULL), _i ? HF_OK : HF_ERR_IO);
    assert_ok(hf_read(lun, buffer, MIB, 0, NULL));
    ck_assert(sent(SCSI_READ_10) == 1 && logged("refuses FUA") == _i);
}

START_TEST(the_setting_replaces_the_default_limit_but_not_a_lower_stated_one)
{
    disk->limits.transfer = _i ? 1024 : 0;
    set_option("max-transfer", "2M");
    log_in();
    assert_ok(hf_read(lun, buffer, FAKE_SIZE, 0, NULL));
    ck_assert_uint_eq(sent(SCSI_READ_10), _i ? 4 : 1);
    assert_status(hf_options_set(options, "max-transfer", _i ? "17M" : "511", NULL), HF_ERR_USAGE);
}

START_TEST(a_discard_that_is_too_large_is_split_and_not_given_up)
{
    disk->thin = disk->provisioning.unmap = true;
    disk->unstated_limit = MIB / 512;
    log_in();
    assert_ok(hf_discard(lun, FAKE_SIZE, 0, 0, NULL));
    ck_assert(disk->data[FAKE_SIZE - 1] == 0xdd && hf_lun_info(lun)->can_discard);
}

static void assert_zeroed(void)
{
    static const uint8_t zeroes[FAKE_SIZE];
    assert_ok(hf_write_zeroes(lun, hf_lun_info(lun)->size, 0, 0, NULL));
    ck_assert(memcmp(disk->data, zeroes, FAKE_SIZE) == 0);
}

/* Where the one block lies that is not zero. */
static const uint64_t offsets[] = {0, 512, 64 * (uint64_t)KIB, MIB + 512, FAKE_SIZE - 512};

START_TEST(write_same_that_is_not_done_is_noticed_wherever_the_data_is)
{
    disk->thin = disk->provisioning.write_same_unmap = disk->holes_are_zero = _i & 1;
    disk->blocks *= _i & 2 ? 16 : 1; /* too long to look through */
    disk->shirks_write_same = true;
    disk->shirked_to = _i & 4 ? 1 : 0;
    log_in();
    assert_zeroed();
    for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
        assert_ok(hf_write(lun, new_data, 512, offsets[i], 0, NULL));
        assert_zeroed();
    }
    ck_assert(logged("ignores WRITE SAME;"));
}

START_TEST(write_same_that_was_seen_to_work_is_not_checked_again)
{
    disk->blocks *= _i ? 64 : 1;
    log_in();
    if (!_i)
        assert_ok(write_block());
    assert_zeroed();
    ck_assert_uint_eq(sent(SCSI_READ_10), 2);
    ck_assert(sent(SCSI_WRITE_10) == 1 && sent(SCSI_SYNCHRONIZE_CACHE_10) == (size_t)_i);
    assert_zeroed();
    ck_assert_uint_eq(sent(SCSI_READ_10), 2);
}

START_TEST(a_write_same_that_is_too_large_is_split_also_while_it_is_on_trial)
{
    disk->blocks *= _i & 1 ? 16 : 4;
    disk->unstated_limit = _i & 2 ? 2 * MIB / 512 : 64;
    log_in();
    assert_ok(read_block());
    if (_i & 4)
        assert_ok(write_block());
    assert_zeroed();
    ck_assert_uint_lt(sent(SCSI_WRITE_SAME_16), 30);
    ck_assert(logged("refuses WRITE SAME;") == !(_i & 2));
}

START_TEST(zeroing_mends_a_block_that_cannot_be_read)
{
    log_in();
    assert_ok(write_block());
    fail_always(SCSI_READ_10, SENSE_MEDIUM_ERROR, 0x1100);
    assert_zeroed();
}

START_TEST(zeroing_frees_space_on_a_full_thin_disk)
{
    disk->thin = disk->provisioning.write_same_unmap = disk->holes_are_zero = true;
    disk->blocks *= 16;
    log_in();
    assert_ok(hf_write(lun, new_data, 512, MIB, 0, NULL));
    fail_always(SCSI_WRITE_10, SENSE_DATA_PROTECT, ASC_SPACE_EXHAUSTED);
    assert_zeroed();
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, a_stopped_unit_is_started, 0, 2);
    tcase_add_test(tests, a_unit_that_refuses_only_io_is_started_or_else_stays_held);
    tcase_add_test(tests, a_passive_port_is_not_started_beside_one_that_works);
    tcase_add_test(tests, a_login_waits_for_a_unit_that_is_spinning_up);
    tcase_add_loop_test(tests, a_bad_answer_that_safety_does_not_need_is_borne, 0,
                        ARRAY_SIZE(tolerated));
    tcase_add_test(tests, a_serial_number_that_cannot_be_read_is_no_sign_of_another_disk);
    tcase_add_test(tests, the_name_is_asked_for_again_with_less_room);
    tcase_add_test(tests, a_very_large_disk_gets_only_long_commands);
    tcase_add_loop_test(tests, each_kind_of_device_with_blocks_is_served, 0,
                        ARRAY_SIZE(types_with_blocks));
    tcase_add_loop_test(tests, a_cd_stops_when_its_disc_is_another, 0, 2);
    tcase_add_loop_test(tests, a_refused_size_is_halved_and_remembered, 0, 4);
    tcase_add_loop_test(tests, a_refusal_with_another_cause_lowers_no_limit, 0, 2);
    tcase_add_loop_test(tests, the_setting_replaces_the_default_limit_but_not_a_lower_stated_one, 0,
                        2);
    tcase_add_test(tests, a_discard_that_is_too_large_is_split_and_not_given_up);
    tcase_add_loop_test(tests, write_same_that_is_not_done_is_noticed_wherever_the_data_is, 0, 8);
    tcase_add_loop_test(tests, write_same_that_was_seen_to_work_is_not_checked_again, 0, 2);
    tcase_add_loop_test(tests, a_write_same_that_is_too_large_is_split_also_while_it_is_on_trial, 0,
                        8);
    tcase_add_test(tests, zeroing_mends_a_block_that_cannot_be_read);
    tcase_add_test(tests, zeroing_frees_space_on_a_full_thin_disk);
}
