/* Opening in one call, scatter and gather, COMPARE AND WRITE, and why a call is refused. */
#include "fake/fixture.h"

START_TEST(one_call_opens_the_named_lun_or_the_only_disk)
{
    static const char *const urls[] = {"iscsi://127.0.0.1:1/" FAKE_TARGET "/1",
                                       "iscsi://127.0.0.1:1/" FAKE_TARGET};
    fake_add_disk(0)->device_type = DEVICE_CONTROLLER;
    assert_ok(hf_open(urls[_i], "iqn.2026-01.test:host", &lun, &error));
    ck_assert(hf_lun_info(lun)->number == 1 && hf_lun_context(lun) != context);
    ck_assert_ptr_eq(hf_target_find_lun(hf_lun_target(lun), 1), lun);
    assert_ok(write_block());
    assert_ok(hf_close(lun, &error));
    ck_assert(sent(SCSI_SYNCHRONIZE_CACHE_10) == 1 && fake.portals[0].logouts == 1);
}

START_TEST(an_open_that_fails_says_why_and_leaves_nothing)
{
    fake_add_disk(2);
    assert_status(hf_open_with(context, options, &lun, &error), HF_ERR_USAGE);
    assert_says(error, "has 2 disks");
    assert_status(hf_open("iscsi://127.0.0.1:1/" FAKE_TARGET "/9", "iqn.a", &lun, &error),
                  HF_ERR_NOT_FOUND);
    assert_says(error, "no LUN 9");
    ck_assert(!lun && fake.portals[0].logouts == 2);
    assert_status(hf_open("iscsi://", "iqn.a", &lun, &error), HF_ERR_USAGE);
    assert_ok(hf_close(lun, NULL));
}

START_TEST(pieces_are_gathered_and_scattered)
{
    static uint8_t back[8192];
    const size_t odd = _i ? 3 : 0;
    for (size_t i = 0; i < sizeof(back); i++)
        buffer[i] = (uint8_t)(i * 7 + i / 256);
    const struct iovec out[] = {{buffer + 4096, 1536 + odd}, {NULL, 0}, {buffer, 2560 - odd}};
    const struct iovec in[] = {{back, 512 + odd}, {back + 4096, 3584 - odd}};
    disk->limits.transfer = 2;
    log_in();
    assert_ok(hf_writev(lun, out, 3, 512, 0, &error));
    ck_assert_mem_eq(disk->data + 512, buffer + 4096, 1536 + odd);
    ck_assert_mem_eq(disk->data + 2048 + odd, buffer, 2560 - odd);
    assert_ok(hf_readv(lun, in, 2, 512, &error));
    ck_assert_mem_eq(back, disk->data + 512, 512 + odd);
    ck_assert_mem_eq(back + 4096, disk->data + 1024 + odd, 3584 - odd);
    assert_ok(hf_readv(lun, NULL, 0, 0, &error));
}

START_TEST(scattered_writes_are_guarded)
{
    struct result stranded = {0};
    const struct iovec old[] = {{old_data, 1024}, {old_data, 3072}};
    const struct iovec newer[] = {{new_data, 3072}, {new_data, 1024}};
    const struct iovec back[] = {{buffer + 512, 3584}, {buffer, 512}};
    use_portals(2);
    log_in();
    assert_ok(hf_writev_async(lun, old, 2, 0, 0, note, &stranded));
    fake_kill(0);
    assert_ok(await(&stranded));
    assert_ok(hf_writev(lun, newer, 2, 0, 0, NULL));
    ck_assert_uint_eq(fake_land_stale_writes(), 1);
    assert_ok(hf_readv(lun, back, 2, 0, NULL));
    ck_assert_mem_eq(buffer, new_data, sizeof(new_data));
}

static void hold_a_free_lock(void)
{
    disk->limits.compare_write = 2;
    use_portals(2);
    log_in();
    assert_ok(hf_write(lun, old_data, 1024, 0, 0, NULL));
}

static enum hf_status take_lock(void)
{
    return hf_compare_and_write(lun, old_data, new_data, 1024, 0, HF_IO_FUA, &error);
}

START_TEST(only_the_first_taker_gets_the_lock)
{
    disk->mode.has_fua = _i;
    hold_a_free_lock();
    fake_answer((struct fake_rule){SCSI_COMPARE_AND_WRITE, .times = 2, .status = SCSI_BUSY});
    assert_ok(take_lock());
    ck_assert(memcmp(disk->data, new_data, 1024) == 0 && sent(SCSI_SYNCHRONIZE_CACHE_10) == !_i);
    ck_assert_uint_eq(last_sent(SCSI_COMPARE_AND_WRITE)->cdb[1], _i ? CDB_FUA : 0);
    assert_status(take_lock(), HF_ERR_MISCOMPARE);
    assert_status(hf_compare_and_write(lun, old_data, new_data, 1536, 0, 0, &error), HF_ERR_USAGE);
    assert_says(error, "up to 1024 bytes");
}

START_TEST(a_lost_answer_is_settled_or_reported_and_never_replayed)
{
    struct result result = {0};
    hold_a_free_lock();
    assert_ok(hf_compare_and_write_async(lun, old_data, new_data, 1024, 0, 0, note, &result));
    fake_kill(0);
    if (_i)
        fake_land_stale_writes();
    assert_status(await(&result), _i ? HF_OK : HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(sent(SCSI_COMPARE_AND_WRITE), _i);
    if (!_i)
        assert_says(result.error, "not known whether");
}

START_TEST(a_lock_hides_no_lost_cache)
{
    disk->mode.has_fua = _i;
    hold_a_free_lock();
    assert_ok(hf_write(lun, new_data, 512, 8192, 0, NULL));
    if (_i)
        assert_ok(take_lock());
    memset(disk->data + 8192, 0, 512);
    fake_cut(0);
    if (!_i)
        assert_ok(take_lock());
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(an_old_write_does_not_undo_a_lock)
{
    struct result stranded = {0};
    hold_a_free_lock();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    assert_ok(take_lock());
    ck_assert_uint_eq(fake_land_stale_writes(), 1);
    assert_ok(read_block());
    ck_assert_mem_eq(buffer, new_data, 1024);
}

START_TEST(an_unanswered_unlock_is_not_taken_for_an_old_write)
{
    struct result stranded = {0}, unlock = {0};
    hold_a_free_lock();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    assert_ok(take_lock());
    fake_answer((struct fake_rule){SCSI_COMPARE_AND_WRITE, .outcome = TASK_TIMED_OUT});
    memcpy(disk->data, old_data, 1024);
    assert_ok(hf_compare_and_write_async(lun, new_data, old_data, 1024, 0, 0, note, &unlock));
    await(&unlock);
    pass(5 * SECOND);
    ck_assert_mem_eq(disk->data, old_data, 1024);
}

START_TEST(a_command_that_a_close_cuts_off_was_sent)
{
    struct result result = {0};
    struct hf_scsi_command command = {.size = sizeof(command)};
    log_in();
    fake.portals[0].paused = true;
    assert_ok(hf_scsi_async(lun, &command, note, &result));
    pass(MILLISECOND);
    hf_target_free(target);
    target = NULL;
    ck_assert(result.done && command.was_sent);
}

START_TEST(an_aborted_exchange_is_not_replayed_either)
{
    hold_a_free_lock();
    fake_answer((struct fake_rule){SCSI_COMPARE_AND_WRITE, .key = SENSE_ABORTED_COMMAND});
    assert_status(take_lock(), HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(sent(SCSI_COMPARE_AND_WRITE), 1);
}

START_TEST(a_command_of_the_first_release_is_not_written_past_its_end)
{
    struct hf_scsi_command command = {.size = offsetof(struct hf_scsi_command, overflow),
                                      .overflow = 77};
    ck_assert_uint_eq(command.size, 56 + 4 + 252);
    log_in();
    assert_ok(hf_scsi(lun, &command, &error));
    ck_assert(command.overflow == 77 && !command.was_sent);
}

START_TEST(sense_of_either_format_is_decoded)
{
    static const uint8_t fixed[18] = {0xf0, 0, 3, 0, 0, 1, 2, 10, [12] = 0x11, 4};
    static const uint8_t described[24] = {0x73, 0xe, 0x1d, 0,  [7] = 16, 4,       2,
                                          0,    0,   0,    10, 0x80,     [23] = 9};
    struct hf_sense sense;
    ck_assert(hf_sense_decode(fixed, sizeof(fixed), &sense) && !sense.deferred);
    ck_assert(sense.key == HF_SENSE_MEDIUM_ERROR && sense.asc == 0x11 && sense.ascq == 4);
    ck_assert(sense.has_information && sense.information == 0x102 &&
              strstr(sense.text, "03/11/04"));
    ck_assert(hf_sense_decode(described, sizeof(described), &sense) && sense.deferred);
    ck_assert(sense.key == HF_SENSE_MISCOMPARE && sense.information == 9);
    ck_assert(hf_sense_decode(described, 23, &sense) && !sense.has_information);
    ck_assert(!hf_sense_decode(old_data, 18, &sense));
    ck_assert_str_eq(hf_scsi_status_name(HF_SCSI_BUSY), "BUSY");
}

START_TEST(a_refusal_names_its_cause)
{
    struct result result = {0};
    log_in();
    assert_status(hf_scsi(lun, &(struct hf_scsi_command){0}, &error), HF_ERR_USAGE);
    assert_says(error, "size is not set");
    assert_status(hf_write_async(lun, buffer, 512, 0, 0x40, note, &result), HF_ERR_USAGE);
    assert_says(*hf_context_refusal(context), "flags 0x40");
    assert_status(take_lock(), HF_ERR_UNSUPPORTED);
    assert_says(error, "lacks COMPARE AND WRITE");
    assert_status(hf_manage(target, NULL, HF_LUN_RESET, &error), HF_ERR_USAGE);
    assert_says(error, "needs a LUN");
    assert_ok(hf_logout(target, NULL));
    assert_status(hf_login(target, &error), HF_ERR_CANCELLED);
    assert_says(error, "has logged out");
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, one_call_opens_the_named_lun_or_the_only_disk, 0, 2);
    tcase_add_test(tests, an_open_that_fails_says_why_and_leaves_nothing);
    tcase_add_loop_test(tests, pieces_are_gathered_and_scattered, 0, 2);
    tcase_add_test(tests, scattered_writes_are_guarded);
    tcase_add_loop_test(tests, only_the_first_taker_gets_the_lock, 0, 2);
    tcase_add_loop_test(tests, a_lock_hides_no_lost_cache, 0, 2);
    tcase_add_test(tests, an_old_write_does_not_undo_a_lock);
    tcase_add_test(tests, an_unanswered_unlock_is_not_taken_for_an_old_write);
    tcase_add_test(tests, a_command_that_a_close_cuts_off_was_sent);
    tcase_add_loop_test(tests, a_lost_answer_is_settled_or_reported_and_never_replayed, 0, 2);
    tcase_add_test(tests, an_aborted_exchange_is_not_replayed_either);
    tcase_add_test(tests, a_command_of_the_first_release_is_not_written_past_its_end);
    tcase_add_test(tests, sense_of_either_format_is_decoded);
    tcase_add_test(tests, a_refusal_names_its_cause);
}
