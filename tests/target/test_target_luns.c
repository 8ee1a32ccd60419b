/* Finding LUNs, pinning their identity, and following their changes. */
#include "fake/fixture.h"

static void fail_always(uint8_t opcode, uint8_t key, uint16_t code)
{
    fake_answer((struct fake_rule){opcode, .times = FOREVER, .key = key, .code = code});
}

START_TEST(a_long_list_is_read_whole_and_in_order)
{
    for (uint16_t number = FAKE_DISKS; number > 1; number--)
        fake_add_disk(0x4000 | number);
    log_in();
    for (size_t i = 0; i < FAKE_DISKS; i++)
        ck_assert_uint_eq(hf_lun_info(hf_target_lun_at(target, i))->number, i + 1);
    ck_assert(!hf_target_lun_at(target, FAKE_DISKS) && !hf_target_find_lun(target, 0));
}

START_TEST(addresses_with_one_number_stay_apart)
{
    fake_add_disk(0x4001);
    fake_add_disk(0x4002);
    fake_add_disk(0x0002); /* has no number left */
    log_in();
    ck_assert_str_eq(hf_lun_info(hf_target_find_lun(target, 0x4001))->wwid, "naa.5000000000000002");
    assert_ok(hf_rescan(target, NULL));
    ck_assert(hf_target_lun_at(target, 2) && !hf_target_lun_at(target, 3));
}

START_TEST(a_target_without_lun_0_is_asked_at_the_well_known_lun)
{
    fake_answer((struct fake_rule){SCSI_REPORT_LUNS, .times = 1 + _i, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_LUN_NOT_SUPPORTED});
    log_in();
    ck_assert((lun == NULL) == _i);
}

START_TEST(a_target_without_report_luns_is_asked_for_each)
{
    fake_add_disk(0);
    fail_always(SCSI_REPORT_LUNS, SENSE_ILLEGAL_REQUEST,
                _i ? ASC_INVALID_OPCODE : ASC_INVALID_CDB_FIELD);
    log_in();
    ck_assert(lun && hf_target_find_lun(target, 0) && !hf_target_lun_at(target, 2));
}

static const uint8_t endless_list[8] = {0xff, 0xff, 0xff, 0xf8};
static const struct {
    struct fake_rule rule;
    enum hf_status status;
    const char *words;
} bad_lists[] = {
    {{.data = endless_list, .length = 8}, HF_ERR_PROTOCOL, "the limit is 16384"},
    {{.data = endless_list, .length = 3}, HF_ERR_PROTOCOL, "cut short"},
    {{.key = SENSE_HARDWARE_ERROR}, HF_ERR_IO, "listing the LUNs failed: hardware error"},
    {{.status = SCSI_BUSY}, HF_ERR_TIMEOUT, "did not describe its LUNs"},
};

START_TEST(a_list_that_cannot_be_had_fails_the_login)
{
    struct fake_rule rule = bad_lists[_i].rule;
    rule.opcode = SCSI_REPORT_LUNS;
    rule.times = FOREVER;
    fake_answer(rule);
    make_target();
    const uint64_t start = fake.now;
    assert_status(hf_login(target, &error), bad_lists[_i].status);
    assert_says(error, bad_lists[_i].words);
    ck_assert_uint_le(fake.now - start, rule.data ? 10 * MILLISECOND : 2010 * MILLISECOND);
}

START_TEST(probes_get_past_busy_attentions_and_aborts)
{
    fake_answer((struct fake_rule){SCSI_INQUIRY, .times = 3, .status = SCSI_BUSY});
    fake_answer((struct fake_rule){SCSI_INQUIRY, .outcome = TASK_ABORTED});
    fake_answer((struct fake_rule){SCSI_INQUIRY, .outcome = TASK_TIMED_OUT});
    fake_answer((struct fake_rule){SCSI_INQUIRY, .length = 0});
    fake_answer((struct fake_rule){SCSI_INQUIRY, VPD_SERIAL, .key = SENSE_HARDWARE_ERROR});
    fake_answer((struct fake_rule){SCSI_SERVICE_ACTION_IN_16, .times = 10,
                                   .key = SENSE_UNIT_ATTENTION, .code = ASC_RESET});
    fake_answer((struct fake_rule){SCSI_SERVICE_ACTION_IN_16, .times = 2, .key = SENSE_NOT_READY,
                                   .code = ASC_BECOMING_READY});
    log_in();
    assert_ok(write_block());
}

START_TEST(an_old_disk_is_asked_in_old_ways)
{
    fail_always(SCSI_SERVICE_ACTION_IN_16, SENSE_ILLEGAL_REQUEST, ASC_INVALID_OPCODE);
    fail_always(SCSI_MODE_SENSE_6, SENSE_ILLEGAL_REQUEST, ASC_INVALID_OPCODE);
    disk->mode.write_protected = true;
    log_in();
    ck_assert(hf_lun_info(lun)->size == FAKE_SIZE && hf_lun_info(lun)->read_only);
}

START_TEST(a_reservation_does_not_hide_a_disk)
{
    fake_answer((struct fake_rule){SCSI_MODE_SENSE_6, .status = SCSI_RESERVATION_CONFLICT});
    fake_answer((struct fake_rule){SCSI_MODE_SENSE_10, .status = SCSI_RESERVATION_CONFLICT});
    log_in();
    ck_assert(hf_lun_info(lun)->is_disk && state() == HF_LUN_READY);
}

START_TEST(an_odd_block_size_is_no_disk)
{
    disk->block_size = 520;
    log_in();
    assert_status(read_block(), HF_ERR_UNSUPPORTED);
    ck_assert(logged("block size of 520 bytes"));
}

static const struct {
    struct fake_disk before, after;
    const char *words;
} swaps[] = {
    {{.id = 1}, {.id = 2}, "its WWID is naa.0000000000000002"},
    {{.id = 1}, {.id = 0}, "its WWID is none"},
    {{.id = 1, .second_id = 1}, {.id = 2, .second_id = 1}, "its WWID is naa.0000000000000002"},
    {{.serial = "a"}, {.serial = "b"}, "its serial number is b, not a"},
    {{.id = 1}, {.id = 1, .device_type = 1}, "it is a tape"},
    {{.id = 1}, {.id = 1, .block_size = 4096}, "its blocks have 4096 bytes"},
    {{.id = 1}, {.id = 1, .blocks = 100}, "it is smaller"},
};

static void become(const struct fake_disk *other)
{
    disk->id = other->id;
    disk->second_id = other->second_id;
    disk->serial = other->serial;
    disk->device_type = other->device_type;
    disk->block_size = MAX(512, other->block_size);
    disk->blocks = other->blocks ? other->blocks : disk->blocks;
}

START_TEST(another_disk_stops_the_lun_for_good)
{
    struct result write = {0};
    become(&swaps[_i].before);
    log_in();
    strand_write(&write);
    become(&swaps[_i].after);
    fake.portals[0].reach = REACHABLE;
    assert_status(await(&write), HF_ERR_WRONG_DISK);
    ck_assert(logged(swaps[_i].words) && state() == HF_LUN_STOPPED);
    become(&swaps[_i].before);
    fake_cut(0);
    pass(0);
    assert_ok(hf_rescan(target, NULL));
    assert_status(read_block(), HF_ERR_WRONG_DISK);
    ck_assert_uint_eq(sent(SCSI_WRITE_10) + sent(SCSI_READ_10), 0);
}

START_TEST(a_disk_swapped_in_mid_probe_is_caught)
{
    log_in();
    fake_cut(0);
    while (sent(SCSI_INQUIRY) < 4)
        hf_context_dispatch(context, -1);
    disk->id++;
    fake_answer((struct fake_rule){SCSI_SERVICE_ACTION_IN_16, .key = SENSE_UNIT_ATTENTION,
                                   .code = ASC_RESET});
    assert_status(write_block(), HF_ERR_WRONG_DISK);
}

START_TEST(no_io_is_released_while_the_identity_cannot_be_read)
{
    set_option("hold", "5");
    log_in();
    fake_answer((struct fake_rule){_i ? SCSI_INQUIRY : SCSI_SERVICE_ACTION_IN_16,
                                   _i ? VPD_IDENTIFICATION : 0, FOREVER,
                                   .key = SENSE_HARDWARE_ERROR});
    fake_cut(0);
    assert_status(write_block(), HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 0);
    assert_path(0, _i ? "checking" : "not ready");
}

static const struct {
    const char *wwid;
    uint32_t block_size;
    enum hf_status status;
} expectations[] = {
    {"naa.5000000000000001", 512, HF_OK},
    {"naa.5000000000000002", 512, HF_ERR_WRONG_DISK},
    {"naa.5000000000000001", 4096, HF_ERR_WRONG_DISK},
};

START_TEST(an_expected_disk_is_insisted_on)
{
    make_target();
    assert_ok(hf_target_expect_disk(target, 1, "replaced by the next call", 512));
    assert_ok(hf_target_expect_disk(target, 1, expectations[_i].wwid, expectations[_i].block_size));
    log_in();
    assert_status(write_block(), expectations[_i].status);
}

START_TEST(a_disk_shrinks_only_when_the_target_says_so)
{
    log_in();
    disk->blocks *= 2;
    fake_async_sense(0, 1, ASC_LUNS_CHANGED);
    pass(0);
    ck_assert_uint_eq(hf_lun_info(lun)->size, 2 * (uint64_t)FAKE_SIZE);
    disk->blocks /= 4;
    fake_async_sense(0, 1, ASC_CAPACITY_CHANGED);
    pass(0);
    ck_assert_uint_eq(hf_lun_info(lun)->size, FAKE_SIZE / 2);
    ck_assert_uint_eq(events(HF_EVENT_LUN_CHANGED), 2);
    fail_always(SCSI_SERVICE_ACTION_IN_16, SENSE_HARDWARE_ERROR, 0);
    assert_ok(hf_rescan(target, NULL));
    ck_assert(hf_lun_info(lun)->size == FAKE_SIZE / 2 && state() == HF_LUN_READY);
}

START_TEST(rescan_adds_removes_and_brings_back)
{
    log_in();
    disk->absent = true;
    fake_add_disk(7);
    assert_ok(hf_rescan(target, NULL));
    ck_assert(state() == HF_LUN_REMOVED && hf_target_find_lun(target, 7));
    ck_assert(events(HF_EVENT_LUN_ADDED) == 1 && events(HF_EVENT_LUN_REMOVED) == 1);
    assert_status(read_block(), HF_ERR_NOT_FOUND);
    disk->absent = false;
    assert_ok(hf_rescan(target, NULL));
    assert_ok(read_block());
    ck_assert_uint_eq(events(HF_EVENT_LUN_ADDED), 2);
}

START_TEST(sense_about_an_unknown_lun_brings_a_scan)
{
    log_in();
    fake_add_disk(7);
    fake_async_sense(0, 7, ASC_LUNS_CHANGED);
    pass(0);
    ck_assert(hf_target_find_lun(target, 7));
}

START_TEST(a_lun_is_given_up_only_when_it_leaves_a_live_session)
{
    struct result read = {0};
    log_in();
    disk->absent = true;
    if (_i)
        fake_cut(0);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    pass(1900 * MILLISECOND);
    ck_assert(!read.done);
    assert_path(0, "absent");
    pass(30 * SECOND);
    disk->absent = false;
    assert_status(await(&read), _i ? HF_OK : HF_ERR_NOT_FOUND);
}

START_TEST(a_rescan_that_fails_says_why)
{
    log_in();
    fail_always(SCSI_REPORT_LUNS, SENSE_HARDWARE_ERROR, 0);
    assert_status(hf_rescan(target, NULL), HF_ERR_IO);
    fake.rule_count = 0;
    fake_answer((struct fake_rule){SCSI_INQUIRY, .times = FOREVER, .status = SCSI_BUSY});
    assert_status(hf_rescan(target, NULL), HF_ERR_TIMEOUT);
    fake_kill(0);
    assert_status(hf_rescan(target, NULL), HF_ERR_UNREACHABLE);
}

START_TEST(an_idle_login_sends_nothing)
{
    use_portals(2);
    log_in();
    pass(30 * SECOND);
    ck_assert_uint_eq(fake.logged, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_long_list_is_read_whole_and_in_order);
    tcase_add_test(tests, addresses_with_one_number_stay_apart);
    tcase_add_loop_test(tests, a_target_without_lun_0_is_asked_at_the_well_known_lun, 0, 2);
    tcase_add_loop_test(tests, a_target_without_report_luns_is_asked_for_each, 0, 2);
    tcase_add_loop_test(tests, a_list_that_cannot_be_had_fails_the_login, 0, ARRAY_SIZE(bad_lists));
    tcase_add_test(tests, probes_get_past_busy_attentions_and_aborts);
    tcase_add_test(tests, an_old_disk_is_asked_in_old_ways);
    tcase_add_test(tests, a_reservation_does_not_hide_a_disk);
    tcase_add_test(tests, an_odd_block_size_is_no_disk);
    tcase_add_loop_test(tests, another_disk_stops_the_lun_for_good, 0, ARRAY_SIZE(swaps));
    tcase_add_test(tests, a_disk_swapped_in_mid_probe_is_caught);
    tcase_add_loop_test(tests, no_io_is_released_while_the_identity_cannot_be_read, 0, 2);
    tcase_add_loop_test(tests, an_expected_disk_is_insisted_on, 0, ARRAY_SIZE(expectations));
    tcase_add_test(tests, a_disk_shrinks_only_when_the_target_says_so);
    tcase_add_test(tests, rescan_adds_removes_and_brings_back);
    tcase_add_test(tests, sense_about_an_unknown_lun_brings_a_scan);
    tcase_add_loop_test(tests, a_lun_is_given_up_only_when_it_leaves_a_live_session, 0, 2);
    tcase_add_test(tests, a_rescan_that_fails_says_why);
    tcase_add_test(tests, an_idle_login_sends_nothing);
}
