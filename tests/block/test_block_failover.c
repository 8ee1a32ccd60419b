/* Safety rule 2 when a path dies with writes on it. */
#include "fake/fixture.h"

static struct result stranded;

static void log_in_twice(int32_t second_group)
{
    use_portals(2);
    fake.portals[1].group = second_group;
    log_in();
}

static void assert_failed_over(void)
{
    assert_ok(await(&stranded));
    assert_ok(write_block());
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
}

static void assert_held(void)
{
    pass(20 * SECOND);
    ck_assert(!stranded.done && sent(SCSI_WRITE_10) == 0);
    assert_ok(read_block());
}

static void revive(void)
{
    fake.portals[0].reach = REACHABLE;
}

START_TEST(reads_move_at_once_and_need_no_proof)
{
    struct result read = {0};
    log_in_twice(2);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    fake_kill(0);
    const uint64_t start = fake.now;
    assert_ok(await(&read));
    ck_assert_uint_eq(fake.now, start);
    pass(SECOND);
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
}

START_TEST(a_path_that_comes_straight_back_costs_no_reset)
{
    log_in_twice(2);
    strand_write(&stranded);
    pass(90 * MILLISECOND);
    revive();
    assert_failed_over();
    pass(SECOND);
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
}

START_TEST(within_a_group_a_visit_is_the_proof)
{
    fake.time2wait = _i ? 2 : 0;
    log_in_twice(1);
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_failed_over();
    ck_assert_uint_eq((fake.now - start) / (50 * MILLISECOND), _i ? 40 : 2);
    ck_assert(counter("failover_logins") == 1 && fake.managements[TMF_LUN_RESET] == 0);
    ck_assert_uint_eq(fake.portals[1].logouts, 1);
}

START_TEST(a_visit_that_fails_proves_nothing_and_is_repeated)
{
    log_in_twice(1);
    fake.portals[1].reach = REFUSES;
    strand_write(&stranded);
    assert_held();
    fake.portals[1].reach = REACHABLE;
    assert_failed_over();
}

START_TEST(a_visit_that_lands_in_another_group_proves_nothing)
{
    log_in_twice(1);
    fake.portals[1].group = 2;
    strand_write(&stranded);
    assert_held();
}

START_TEST(a_visit_says_nothing_of_a_later_session)
{
    log_in_twice(1);
    fake.ignores_logout = true;
    strand_write(&stranded);
    pass(200 * MILLISECOND);
    revive();
    assert_ok(await(&stranded));
    pass(0);
    stranded.done = false;
    fake.portals[1].reach = REFUSES;
    fake.logged = 0;
    strand_write(&stranded);
    fake.ignores_logout = false;
    assert_held();
}

START_TEST(across_groups_a_reset_is_the_proof)
{
    log_in_twice(2);
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_failed_over();
    ck_assert_uint_lt(fake.now - start, 110 * MILLISECOND);
    ck_assert(fake.managements[TMF_LUN_RESET] == 1 && counter("failover_resets") == 1);
}

START_TEST(a_reset_waits_for_our_other_commands)
{
    struct result reads[2] = {0};
    log_in_twice(2);
    strand_write(&stranded);
    fake.portals[1].paused = true;
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[0]));
    pass(SECOND);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[1]));
    ck_assert(fake.managements[TMF_LUN_RESET] == 0 && fake_waiting_tasks(1) == 1);
    if (_i) {
        revive();
        pass(0);
    }
    fake.portals[1].paused = false;
    assert_failed_over();
    assert_ok(await(&reads[1]));
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], !_i);
}

START_TEST(a_failed_reset_proves_nothing)
{
    log_in_twice(2);
    fake.management_result = HF_ERR_UNSUPPORTED;
    strand_write(&stranded);
    assert_held();
    ck_assert(logged("stay held") && fake.managements[TMF_LUN_RESET] == 5);
    fake.management_result = HF_OK;
    assert_failed_over();
}

START_TEST(nothing_is_sent_until_the_reset_is_answered)
{
    log_in_twice(2);
    fake.management_paused = true;
    strand_write(&stranded);
    pass(200 * MILLISECOND);
    revive();
    pass(0);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 0);
    fake.management_paused = false;
    assert_failed_over();
}

START_TEST(the_last_path_may_die_during_the_reset)
{
    log_in_twice(2);
    fake.management_paused = true;
    strand_write(&stranded);
    pass(SECOND);
    fake_kill(1);
    fake.management_paused = false;
    pass(10 * SECOND);
    ck_assert(!stranded.done);
    fake.portals[1].reach = REACHABLE;
    assert_failed_over();
}

START_TEST(unsolicited_data_rules_out_a_reset)
{
    set_option("set", "ImmediateData=Yes");
    log_in_twice(2);
    strand_write(&stranded);
    assert_held();
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
    assert_ok(hf_write(lun, new_data, 512, 8192, 0, NULL));
    revive();
    assert_failed_over();
}

START_TEST(a_write_failed_without_proof_stops_all_later_writes)
{
    set_option("set", "ImmediateData=Yes");
    set_option("hold", "1");
    log_in_twice(2);
    strand_write(&stranded);
    assert_status(await(&stranded), HF_ERR_UNREACHABLE);
    assert_status(write_block(), HF_ERR_UNREACHABLE);
    assert_says(error, "could still land");
    assert_ok(read_block());
    assert_ok(hf_flush(lun, NULL));
    ck_assert(sent(SCSI_WRITE_10) == 0 && hf_lun_info(lun)->held == 1);
    revive();
    pass(0);
    assert_ok(write_block());
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
}

START_TEST(a_login_that_lands_in_another_group_is_no_proof)
{
    log_in();
    strand_write(&stranded);
    fake.portals[0].group = 7;
    revive();
    assert_held();
    ck_assert(logged("another portal group"));
    fake.portals[0].group = 1;
    fake_cut(0);
    assert_failed_over();
}

static enum hf_status fixed_isid(void *user, unsigned index, const char *name, uint8_t isid[6],
                                 struct hf_error *failure)
{
    (void)user, (void)name, (void)failure;
    memset(isid, (int)index, 6);
    return HF_OK;
}

START_TEST(a_takeover_ends_the_earlier_writes_on_a_dead_path)
{
    hf_options_set_isid_source(options, fixed_isid, NULL);
    log_in_twice(_i ? 1 : 2);
    strand_write(&stranded);
    hf_target_free(target);
    target = NULL;
    make_target();
    assert_ok(hf_target_expect_disk(target, 1, "naa.5000000000000001", 512));
    log_in();
    assert_ok(write_block());
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
    /* The dead portal's group is unknown, so it takes both. */
    ck_assert(fake.portals[1].logouts == 1 && fake.managements[TMF_LUN_RESET] == 1);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, reads_move_at_once_and_need_no_proof);
    tcase_add_test(tests, a_path_that_comes_straight_back_costs_no_reset);
    tcase_add_loop_test(tests, within_a_group_a_visit_is_the_proof, 0, 2);
    tcase_add_test(tests, a_visit_that_fails_proves_nothing_and_is_repeated);
    tcase_add_test(tests, a_visit_that_lands_in_another_group_proves_nothing);
    tcase_add_test(tests, a_visit_says_nothing_of_a_later_session);
    tcase_add_test(tests, across_groups_a_reset_is_the_proof);
    tcase_add_loop_test(tests, a_reset_waits_for_our_other_commands, 0, 2);
    tcase_add_test(tests, a_failed_reset_proves_nothing);
    tcase_add_test(tests, nothing_is_sent_until_the_reset_is_answered);
    tcase_add_test(tests, the_last_path_may_die_during_the_reset);
    tcase_add_test(tests, unsolicited_data_rules_out_a_reset);
    tcase_add_test(tests, a_write_failed_without_proof_stops_all_later_writes);
    tcase_add_test(tests, a_login_that_lands_in_another_group_is_no_proof);
    tcase_add_loop_test(tests, a_takeover_ends_the_earlier_writes_on_a_dead_path, 0, 2);
}
