/* Logout, task management, status, closing at any moment, and misuse of the API. */
#include "fake/fixture.h"

START_TEST(logout_finishes_io_then_flushes_then_leaves)
{
    struct result write = {0};
    struct result logout = {0};
    use_portals(3);
    fake_add_disk(2);
    log_in();
    fake_kill(2);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    assert_ok(hf_logout_async(target, note, &logout));
    assert_status(read_block(), HF_ERR_CANCELLED);
    assert_status(hf_manage(target, lun, HF_LUN_RESET, NULL), HF_ERR_CANCELLED);
    assert_ok(await(&logout));
    ck_assert(write.done && write.error.status == HF_OK);
    ck_assert(fake.logged == 2 && fake.log[1].cdb[0] == SCSI_SYNCHRONIZE_CACHE_10);
    ck_assert(fake.portals[0].logouts == 1 && fake.portals[1].logouts == 1);
    ck_assert_int_eq(hf_target_path(target, 0)->state, HF_PATH_CLOSED);
    ck_assert_uint_eq(counter("connections_lost"), 1);
    assert_ok(hf_logout(target, NULL));
    assert_status(hf_login(target, NULL), HF_ERR_CANCELLED);
}

START_TEST(logout_from_a_dead_target_is_bounded)
{
    struct result write = {0};
    log_in();
    assert_ok(write_block());
    if (_i)
        strand_write(&write);
    fake_kill(0);
    const uint64_t start = fake.now;
    assert_status(hf_logout(target, &error), HF_ERR_TIMEOUT);
    assert_says(error, _i ? "finish the outstanding I/O" : "flush its cache");
    ck_assert_uint_le(fake.now - start, 2010 * MILLISECOND);
    assert_status(write.error.status, _i ? HF_ERR_CANCELLED : HF_OK);
}

START_TEST(a_logout_that_loses_nothing_succeeds)
{
    log_in();
    fake.ignores_logout = true;
    if (_i)
        fake_kill(0);
    assert_ok(hf_logout(target, NULL));
}

START_TEST(a_failed_flush_fails_the_logout_which_still_happens)
{
    log_in();
    assert_ok(write_block());
    fake_answer((struct fake_rule){SCSI_SYNCHRONIZE_CACHE_10, .key = SENSE_MEDIUM_ERROR});
    assert_status(hf_logout(target, NULL), HF_ERR_IO);
    ck_assert_uint_eq(fake.portals[0].logouts, 1);
}

START_TEST(a_logout_ends_a_login)
{
    struct result login = {0};
    set_option("multipath", _i ? "yes" : "no");
    fake.portals[0].reach = SILENT;
    make_target();
    assert_ok(hf_login_async(target, note, &login));
    pass(0);
    assert_ok(hf_logout(target, NULL));
    assert_status(await(&login), HF_ERR_CANCELLED);
}

static void ask_for_more(void *user, const struct hf_error *failure)
{
    note(user, failure);
    assert_status(hf_flush_async(lun, note, user), HF_ERR_CANCELLED);
    assert_status(hf_logout_async(target, note, user), HF_ERR_CANCELLED);
}

START_TEST(freeing_completes_all_that_waits_wherever_it_waits)
{
    struct result results[9] = {0};
    use_portals(2);
    log_in();
    fake_answer((struct fake_rule){SCSI_READ_10, .status = SCSI_BUSY});
    assert_ok(hf_read_async(lun, buffer, 512, 0, ask_for_more, &results[0]));
    fake_step();
    fake.portals[0].paused = fake.portals[1].paused = fake.management_paused = true;
    strand_write(&results[1]);
    assert_ok(hf_write_async(lun, new_data, 10, 0, 0, ask_for_more, &results[2]));
    assert_ok(hf_write_async(lun, new_data, 10, 10, 0, ask_for_more, &results[3]));
    assert_ok(hf_flush_async(lun, ask_for_more, &results[4]));
    assert_ok(hf_rescan_async(target, ask_for_more, &results[5]));
    assert_ok(hf_manage_async(target, lun, HF_LUN_RESET, ask_for_more, &results[6]));
    assert_ok(hf_manage_async(target, lun, HF_CLEAR_ACA, ask_for_more, &results[7]));
    assert_ok(hf_logout_async(target, ask_for_more, &results[8]));
    pass(_i ? 200 * MILLISECOND : 0);
    hf_target_free(target);
    target = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(results); i++)
        assert_status(results[i].error.status, HF_ERR_CANCELLED);
    pass(SECOND);
}

START_TEST(a_reset_goes_down_every_path_and_its_victims_are_sent_again)
{
    struct result write = {0};
    use_portals(2);
    log_in();
    fake.portals[0].paused = true;
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    assert_ok(hf_manage(target, lun, HF_LUN_RESET, NULL));
    fake.portals[0].paused = false;
    assert_ok(await(&write));
    ck_assert(fake.managements[TMF_LUN_RESET] == 2 && counter("commands_resent") == 1);
    assert_ok(hf_manage(target, NULL, HF_TARGET_COLD_RESET, NULL));
    ck_assert_uint_eq(fake.managements[TMF_TARGET_COLD_RESET], 1);
}

START_TEST(a_reset_that_cannot_be_done_says_why)
{
    log_in();
    fake.management_result = HF_ERR_UNSUPPORTED;
    assert_status(hf_manage(target, NULL, HF_TARGET_WARM_RESET, NULL), HF_ERR_UNSUPPORTED);
    assert_ok(read_block());
    fake_kill(0);
    assert_status(hf_manage(target, lun, HF_LUN_RESET, NULL), HF_ERR_UNREACHABLE);
}

START_TEST(keys_show_what_is_really_offered)
{
    use_portals(2);
    log_in();
    assert_ok(hf_target_set_segment_length(target, 4096));
    ck_assert_uint_eq(fake.segment_length, 4096);
    const struct hf_key_info *key;
    for (size_t i = 0;
         strcmp((key = hf_target_key(target, 1, i))->name, "DefaultTime2Retain") != 0;)
        i++;
    ck_assert_str_eq(key->offered, "0");
    ck_assert_str_eq(key->granted, "0");
    ck_assert(!hf_target_key(target, 1, 999) && !hf_target_key(target, 2, 0));
    ck_assert(!hf_target_counter(target, 999) && !hf_lun_path_state(lun, 2));
    ck_assert(logged("127.0.0.1:2: hello"));
}

START_TEST(calls_on_nothing_are_refused)
{
    assert_status(hf_target_new(NULL, options, &target, NULL), HF_ERR_USAGE);
    assert_status(hf_target_new(context, NULL, &target, NULL), HF_ERR_USAGE);
    assert_status(hf_login(NULL, NULL), HF_ERR_USAGE);
    assert_status(hf_logout_async(NULL, note, NULL), HF_ERR_USAGE);
    assert_status(hf_manage(NULL, NULL, HF_TARGET_WARM_RESET, NULL), HF_ERR_USAGE);
    assert_status(hf_target_expect_disk(NULL, 1, "", 512), HF_ERR_USAGE);
    assert_status(read_block(), HF_ERR_USAGE);
    assert_status(hf_flush_async(NULL, note, NULL), HF_ERR_USAGE);
    assert_status(hf_scsi_async(NULL, NULL, note, NULL), HF_ERR_USAGE);
    assert_status(hf_extents_async(NULL, 1, 0, NULL, NULL, note, NULL), HF_ERR_USAGE);
    ck_assert(!hf_lun_info(NULL) && !hf_target_lun_at(NULL, 0) && !hf_target_find_lun(NULL, 0));
    ck_assert(!hf_target_path(NULL, 0) && !hf_target_key(NULL, 0, 0));
    hf_target_free(NULL);

    struct hf_options *empty = hf_options_new();
    assert_status(hf_target_new(context, empty, &target, NULL), HF_ERR_USAGE);
    hf_options_free(empty);
}

START_TEST(calls_at_the_wrong_time_are_refused)
{
    make_target();
    assert_status(hf_rescan(target, NULL), HF_ERR_USAGE);
    assert_status(hf_manage(target, NULL, HF_TARGET_WARM_RESET, NULL), HF_ERR_USAGE);
    ck_assert(!hf_target_path(target, 0) && !hf_target_lun_at(target, 0));
    log_in();
    assert_ok(hf_login(target, NULL));
    ck_assert_uint_eq(fake.portals[0].logins, 1);
    assert_status(hf_target_expect_disk(target, 1, "", 512), HF_ERR_USAGE);
}

START_TEST(bad_arguments_are_refused_and_send_nothing)
{
    struct hf_extent extent;
    size_t none = 0;
    struct hf_scsi_command command = {.size = sizeof(command), .length = 1};
    log_in();
    assert_status(hf_read_async(lun, buffer, 512, 0, NULL, NULL), HF_ERR_USAGE);
    assert_status(hf_read(lun, NULL, 512, 0, NULL), HF_ERR_USAGE);
    assert_status(hf_write(lun, buffer, 512, 0, 1 << 9, NULL), HF_ERR_USAGE);
    assert_status(hf_read(lun, buffer, 512, FAKE_SIZE - 511, &error), HF_ERR_USAGE);
    assert_says(error, "past the end");
    assert_status(hf_write_zeroes(lun, UINT64_MAX, 512, 0, NULL), HF_ERR_USAGE);
    assert_status(hf_discard(lun, 512, UINT64_MAX - 511, 0, NULL), HF_ERR_USAGE);
    assert_status(hf_extents(lun, 512, 0, &extent, &none, NULL), HF_ERR_USAGE);
    assert_status(hf_scsi(lun, &command, NULL), HF_ERR_USAGE);
    command.direction = HF_DATA_IN;
    assert_status(hf_scsi(lun, &command, NULL), HF_ERR_USAGE);
    assert_status(hf_scsi(lun, &(struct hf_scsi_command){.size = 8}, NULL), HF_ERR_USAGE);
    assert_status(hf_manage(target, NULL, HF_LUN_RESET, NULL), HF_ERR_USAGE);
    assert_status(hf_manage(target, lun, HF_TARGET_WARM_RESET, NULL), HF_ERR_USAGE);
    assert_status(hf_manage(target, lun, (enum hf_management)1, NULL), HF_ERR_USAGE);
    assert_status(hf_target_set_segment_length(target, 511), HF_ERR_USAGE);
    assert_ok(hf_read(lun, NULL, 0, FAKE_SIZE, NULL));
    ck_assert_uint_eq(fake.logged, 0);
}

static void block_in_callback(void *user, const struct hf_error *failure)
{
    assert_status(read_block(), HF_ERR_USAGE);
    note(user, failure);
}

START_TEST(a_callback_comes_from_the_loop_and_may_not_block)
{
    struct result empty = {0};
    log_in();
    assert_ok(hf_read_async(lun, buffer, 0, 0, block_in_callback, &empty));
    ck_assert(!empty.done);
    assert_ok(await(&empty));
}

START_TEST(misuse_of_reservations_is_refused)
{
    struct result result = {0};
    struct hf_pr_report *report = NULL;
    const struct hf_pr_request unsized = {0};
    const struct hf_pr_request sized = {.size = sizeof(sized), .action = HF_PR_REGISTER};
    log_in();
    assert_status(hf_pr_in(lun, 4, &report, NULL), HF_ERR_USAGE);
    assert_status(hf_pr_in(NULL, HF_PR_READ_KEYS, &report, NULL), HF_ERR_USAGE);
    assert_status(hf_pr_out(lun, &unsized, NULL), HF_ERR_USAGE);
    assert_status(hf_pr_out(NULL, &sized, NULL), HF_ERR_USAGE);
    assert_status(hf_pr_out_async(lun, NULL, note, &result), HF_ERR_USAGE);
    assert_ok(hf_logout(target, NULL));
    assert_status(hf_pr_in(lun, HF_PR_READ_KEYS, &report, NULL), HF_ERR_CANCELLED);
    assert_status(hf_pr_out(lun, &sized, NULL), HF_ERR_CANCELLED);
    ck_assert_uint_eq(fake.logged, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, logout_finishes_io_then_flushes_then_leaves);
    tcase_add_loop_test(tests, logout_from_a_dead_target_is_bounded, 0, 2);
    tcase_add_loop_test(tests, a_logout_that_loses_nothing_succeeds, 0, 2);
    tcase_add_test(tests, a_failed_flush_fails_the_logout_which_still_happens);
    tcase_add_loop_test(tests, a_logout_ends_a_login, 0, 2);
    tcase_add_loop_test(tests, freeing_completes_all_that_waits_wherever_it_waits, 0, 2);
    tcase_add_test(tests, a_reset_goes_down_every_path_and_its_victims_are_sent_again);
    tcase_add_test(tests, a_reset_that_cannot_be_done_says_why);
    tcase_add_test(tests, keys_show_what_is_really_offered);
    tcase_add_test(tests, calls_on_nothing_are_refused);
    tcase_add_test(tests, calls_at_the_wrong_time_are_refused);
    tcase_add_test(tests, bad_arguments_are_refused_and_send_nothing);
    tcase_add_test(tests, misuse_of_reservations_is_refused);
    tcase_add_test(tests, a_callback_comes_from_the_loop_and_may_not_block);
}
