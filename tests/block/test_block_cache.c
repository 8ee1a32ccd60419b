/* FUA, flushes, and what a flush may claim after an outage. */
#include "fake/fixture.h"

static void refuse(uint8_t opcode, int times)
{
    fake_answer((struct fake_rule){opcode, .times = times, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_INVALID_CDB_FIELD});
}

static enum hf_status write_fua(void)
{
    return hf_write(lun, new_data, sizeof(new_data), 0, HF_IO_FUA, &error);
}

static void lose_cache(void)
{
    memset(disk->data, 0, FAKE_SIZE);
    fake_cut(0);
}

START_TEST(fua_is_a_bit_or_a_flush)
{
    disk->mode.has_fua = _i;
    log_in();
    assert_ok(write_fua());
    ck_assert_uint_eq(last_sent(SCSI_WRITE_10)->cdb[1], _i ? CDB_FUA : 0);
    ck_assert_uint_eq(sent(SCSI_SYNCHRONIZE_CACHE_10), !_i);
}

START_TEST(refused_fua_becomes_a_flush)
{
    log_in();
    refuse(SCSI_WRITE_10, 1);
    assert_ok(write_fua());
    assert_ok(write_fua());
    ck_assert(sent(SCSI_WRITE_10) == 3 && sent(SCSI_SYNCHRONIZE_CACHE_10) == 2);
}

START_TEST(an_outage_between_a_write_and_its_flush_repeats_the_write)
{
    struct result write = {0};
    disk->mode.has_fua = false;
    log_in();
    assert_ok(hf_write_async(lun, new_data, sizeof(new_data), 0, HF_IO_FUA, note, &write));
    fake_step();
    lose_cache();
    assert_ok(await(&write));
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert(last_sent(SCSI_WRITE_10) < last_sent(SCSI_SYNCHRONIZE_CACHE_10));
}

START_TEST(a_refused_flush_is_an_error_only_with_a_cache)
{
    disk->mode.cache = _i ? WRITE_CACHE_ON : WRITE_CACHE_UNKNOWN;
    log_in();
    refuse(SCSI_SYNCHRONIZE_CACHE_10, FOREVER);
    for (int round = 0; round < 2; round++)
        assert_status(hf_flush(lun, NULL), _i ? HF_ERR_IO : HF_OK);
    ck_assert_uint_eq(sent(SCSI_SYNCHRONIZE_CACHE_10), _i ? 2 : 1);
}

START_TEST(every_flush_that_covers_lost_writes_fails_and_no_later_one)
{
    struct result flushes[2] = {0};
    log_in();
    assert_ok(write_block());
    assert_ok(hf_flush_async(lun, note, &flushes[0]));
    lose_cache();
    assert_ok(hf_flush_async(lun, note, &flushes[1]));
    assert_status(await(&flushes[0]), HF_ERR_IO);
    assert_status(await(&flushes[1]), HF_ERR_IO);
    assert_says(flushes[0].error, "lost writes");
    assert_ok(hf_flush(lun, NULL));
    ck_assert_uint_eq(counter("cache_losses"), 1);
}

START_TEST(the_loss_of_any_recent_write_is_seen)
{
    log_in();
    for (uint64_t i = 0; i < 100; i++)
        assert_ok(hf_write(lun, new_data, 512, 512 * i, 0, NULL));
    memset(disk->data + 512 * (_i ? 84 : 99), 0, 512);
    fake_cut(0);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(overwritten_writes_raise_no_alarm)
{
    struct result results[3] = {0};
    log_in();
    for (uint64_t offset = 0; offset < 4 * sizeof(new_data); offset += sizeof(new_data))
        assert_ok(hf_write(lun, new_data, sizeof(new_data), offset, 0, NULL));
    assert_ok(hf_write(lun, old_data, 10, 4100, 0, NULL));
    assert_ok(hf_write_zeroes(lun, 512, 8192, 0, NULL));
    assert_ok(hf_write_async(lun, old_data, 512, 16384, 0, note, &results[0]));
    assert_ok(hf_write_async(lun, new_data, 512, 16384, 0, note, &results[1]));
    assert_ok(await(&results[1]));
    strand_write(&results[2]);
    ck_assert_uint_eq(fake_land_stale_writes(), 1);
    fake.portals[0].reach = REACHABLE;
    assert_ok(hf_flush(lun, NULL));
    assert_ok(await(&results[2]));
    ck_assert_uint_eq(counter("cache_checks"), 4);
}

START_TEST(nothing_is_read_back_that_cannot_have_been_lost)
{
    disk->mode.cache = _i ? WRITE_CACHE_OFF : WRITE_CACHE_ON;
    log_in();
    assert_ok(write_block());
    if (!_i)
        assert_ok(hf_flush(lun, NULL));
    fake_cut(0);
    assert_ok(hf_flush(lun, NULL));
    ck_assert_uint_eq(sent(SCSI_READ_10), 0);
}

START_TEST(the_check_outlasts_the_hold_time)
{
    set_option("hold", "1");
    log_in();
    assert_ok(write_block());
    lose_cache();
    while (hf_lun_info(lun)->in_flight == 0)
        hf_context_dispatch(context, -1);
    fake_kill(0);
    assert_status(hf_flush(lun, NULL), HF_ERR_UNREACHABLE);
    fake.portals[0].reach = REACHABLE;
    pass(0);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(a_deferred_error_fails_the_next_flush)
{
    log_in();
    fake_answer((struct fake_rule){SCSI_READ_10, .key = SENSE_MEDIUM_ERROR, .code = 0x0c00,
                                   .deferred = true});
    assert_ok(read_block());
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
    ck_assert(logged("write error"));
    assert_ok(hf_flush(lun, NULL));
}

START_TEST(a_flush_goes_down_each_written_path_or_a_survivor)
{
    struct result writes[2] = {0};
    use_portals(3);
    log_in();
    for (size_t i = 0; i < 2; i++)
        assert_ok(hf_write_async(lun, new_data, 512, 512 * i, 0, note, &writes[i]));
    pass(0);
    if (_i)
        fake_kill(1);
    assert_ok(hf_flush(lun, NULL));
    ck_assert_uint_eq(sent_through(0, SCSI_SYNCHRONIZE_CACHE_10), _i ? 2 : 1);
    ck_assert_uint_eq(sent_through(1, SCSI_SYNCHRONIZE_CACHE_10), _i ? 0 : 1);
    ck_assert_uint_eq(sent_through(2, SCSI_SYNCHRONIZE_CACHE_10), 0);
}

START_TEST(a_flush_under_way_learns_of_another_controllers_loss)
{
    struct result write = {0};
    struct result flush = {0};
    use_portals(2);
    log_in();
    fake.portals[0].paused = true;
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &write));
    assert_ok(write_block());
    fake.portals[0].paused = false;
    pass(0);
    fake.portals[1].paused = true;
    assert_ok(hf_flush_async(lun, note, &flush));
    memset(disk->data, 0, FAKE_SIZE);
    fake_async_sense(1, 1, ASC_RESET);
    fake.portals[1].paused = false;
    assert_status(await(&flush), HF_ERR_IO);
}

static void write_at_once(size_t count)
{
    static struct result results[200];
    for (size_t i = 0; i < count; i++)
        assert_ok(hf_write_async(lun, new_data, 512, 4096 * i, 0, note, &results[i]));
    assert_ok(await(&results[count - 1]));
}

START_TEST(a_write_that_waited_out_the_outage_hides_no_loss)
{
    struct result held = {0};
    log_in();
    write_at_once(_i ? 32 : 1);
    memset(disk->data, 0, FAKE_SIZE);
    fake_kill(0);
    assert_ok(hf_write_async(lun, old_data, 512, 0, 0, note, &held));
    pass(SECOND);
    fake.portals[0].reach = REACHABLE;
    assert_ok(await(&held));
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(a_write_that_was_under_way_hides_no_loss)
{
    struct result stranded = {0};
    log_in();
    assert_ok(write_block());
    strand_write(&stranded);
    memset(disk->data, 0, FAKE_SIZE);
    fake.portals[0].reach = REACHABLE;
    assert_ok(await(&stranded));
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(a_loss_is_seen_after_the_written_path_has_gone)
{
    use_portals(2);
    log_in();
    assert_ok(write_block());
    fake_kill(0);
    pass(SECOND);
    memset(disk->data, 0, FAKE_SIZE);
    fake_cut(1);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(the_loss_of_a_path_that_was_not_written_needs_no_check)
{
    use_portals(2);
    log_in();
    assert_ok(write_block());
    disk->data[0] ^= 1; /* by another host */
    fake_kill(1);
    assert_ok(hf_flush(lun, NULL));
}

START_TEST(a_write_that_an_outage_cuts_in_two_is_checked)
{
    struct result write = {0};
    disk->limits.transfer = 4;
    log_in();
    assert_ok(hf_write_async(lun, new_data, sizeof(new_data), 0, 0, note, &write));
    fake_step();
    disk->data[0] ^= (uint8_t)_i;
    fake_cut(0);
    assert_ok(await(&write));
    assert_status(hf_flush(lun, NULL), _i ? HF_ERR_IO : HF_OK);
}

START_TEST(the_last_write_of_a_deep_queue_is_sampled)
{
    log_in();
    write_at_once(200);
    memset(disk->data + (size_t)199 * 4096, 0, 512);
    fake_cut(0);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(neither_zeroes_nor_one_busy_block_displace_the_samples)
{
    log_in();
    assert_ok(write_block());
    for (uint64_t i = 0; i < 100; i++)
        assert_ok(_i ? hf_write(lun, buffer, 512, 8192 + 512 * i, 0, NULL)
                     : hf_write(lun, old_data, 512, 8192, 0, NULL));
    memset(disk->data, 0, 512);
    fake_cut(0);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(an_old_sample_is_retired_by_a_flush)
{
    log_in();
    assert_ok(write_block());
    pass(60 * SECOND);
    ck_assert(sent(SCSI_SYNCHRONIZE_CACHE_10) == 1 && hf_lun_info(lun)->flushes == 0);
    memset(disk->data, 'p', 512); /* by another host */
    fake_cut(0);
    assert_ok(hf_flush(lun, NULL));
}

START_TEST(steady_writing_is_not_flushed)
{
    log_in();
    for (uint64_t i = 0; i < 600; i++) {
        assert_ok(hf_write(lun, new_data, 512, 512 * i, 0, NULL));
        pass(100 * MILLISECOND);
    }
    ck_assert_uint_eq(sent(SCSI_SYNCHRONIZE_CACHE_10), 0);
}

START_TEST(a_sample_outlives_a_long_outage_and_so_does_its_loss)
{
    log_in();
    assert_ok(write_block());
    memset(disk->data, 0, FAKE_SIZE);
    fake_kill(0);
    pass(60 * SECOND);
    fake.portals[0].reach = REACHABLE;
    assert_ok(write_block());
    pass(60 * SECOND);
    ck_assert_uint_gt(sent(SCSI_SYNCHRONIZE_CACHE_10), 0);
    assert_status(_i ? hf_flush(lun, NULL) : hf_logout(target, NULL), HF_ERR_IO);
}

START_TEST(a_failed_write_back_in_our_own_flush_reaches_the_program)
{
    log_in();
    assert_ok(write_block());
    fake_answer((struct fake_rule){SCSI_SYNCHRONIZE_CACHE_10,
                                   .key = _i ? SENSE_MEDIUM_ERROR : SENSE_ILLEGAL_REQUEST});
    pass(60 * SECOND);
    assert_status(hf_flush(lun, NULL), _i ? HF_ERR_IO : HF_OK);
    assert_ok(hf_flush(lun, NULL));
}

START_TEST(a_sample_that_could_not_be_read_is_read_at_the_next_flush)
{
    log_in();
    assert_ok(write_block());
    fake_answer((struct fake_rule){SCSI_READ_10, .times = _i == 2 ? FOREVER : 1,
                                   .key = SENSE_NOT_READY, .code = ASC_COMMUNICATION_FAILURE});
    disk->data[0] ^= _i == 1;
    fake_cut(0);
    pass(SECOND);
    assert_status(hf_flush(lun, NULL), _i ? HF_ERR_IO : HF_OK);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, fua_is_a_bit_or_a_flush, 0, 2);
    tcase_add_test(tests, refused_fua_becomes_a_flush);
    tcase_add_test(tests, an_outage_between_a_write_and_its_flush_repeats_the_write);
    tcase_add_loop_test(tests, a_refused_flush_is_an_error_only_with_a_cache, 0, 2);
    tcase_add_test(tests, every_flush_that_covers_lost_writes_fails_and_no_later_one);
    tcase_add_loop_test(tests, the_loss_of_any_recent_write_is_seen, 0, 2);
    tcase_add_test(tests, overwritten_writes_raise_no_alarm);
    tcase_add_loop_test(tests, nothing_is_read_back_that_cannot_have_been_lost, 0, 2);
    tcase_add_test(tests, the_check_outlasts_the_hold_time);
    tcase_add_loop_test(tests, a_write_that_waited_out_the_outage_hides_no_loss, 0, 2);
    tcase_add_test(tests, a_write_that_was_under_way_hides_no_loss);
    tcase_add_test(tests, a_loss_is_seen_after_the_written_path_has_gone);
    tcase_add_test(tests, the_loss_of_a_path_that_was_not_written_needs_no_check);
    tcase_add_loop_test(tests, a_write_that_an_outage_cuts_in_two_is_checked, 0, 2);
    tcase_add_test(tests, the_last_write_of_a_deep_queue_is_sampled);
    tcase_add_loop_test(tests, neither_zeroes_nor_one_busy_block_displace_the_samples, 0, 2);
    tcase_add_test(tests, an_old_sample_is_retired_by_a_flush);
    tcase_add_test(tests, steady_writing_is_not_flushed);
    tcase_add_loop_test(tests, a_sample_outlives_a_long_outage_and_so_does_its_loss, 0, 2);
    tcase_add_loop_test(tests, a_failed_write_back_in_our_own_flush_reaches_the_program, 0, 2);
    tcase_add_loop_test(tests, a_sample_that_could_not_be_read_is_read_at_the_next_flush, 0, 3);
    tcase_add_test(tests, a_deferred_error_fails_the_next_flush);
    tcase_add_loop_test(tests, a_flush_goes_down_each_written_path_or_a_survivor, 0, 2);
    tcase_add_test(tests, a_flush_under_way_learns_of_another_controllers_loss);
}
