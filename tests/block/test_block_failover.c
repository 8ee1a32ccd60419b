/* Safety rule 2 on a shared LUN, where a write waits for proof: what is proof, and what is not. */
#include "fake/fixture.h"

static struct result stranded;

static void set_up_shared(void)
{
    set_up();
    set_option("shared", "yes");
    stranded = (struct result){0};
}

/* Returns once the trial of reinstatement is over. */
static void log_in_twice(int32_t second_group)
{
    use_portals(2);
    fake.portals[1].group = second_group;
    log_in();
    pass(4 * SECOND);
    fake.logged = 0;
}

static void assert_proven(void)
{
    assert_ok(await(&stranded));
    assert_ok(write_block());
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert(counter("proof_waits_expired") == 0 && hf_lun_info(lun)->guarded == 0);
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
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
}

START_TEST(a_write_that_sent_no_data_moves_at_once)
{
    log_in_twice(2);
    fake.sends_no_r2t = true;
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_ok(await(&stranded));
    ck_assert(fake.now == start && counter("writes_guarded") == 0);
}

START_TEST(a_login_without_faults_makes_no_trial)
{
    log_in();
    assert_ok(write_block());
    fake_cut(0);
    pass(10 * SECOND);
    ck_assert_uint_eq(fake.portals[0].logins, 2);
}

START_TEST(the_paths_own_login_is_proof_after_one_trial)
{
    log_in();
    for (int round = 0; round < 3; round++) {
        stranded.done = false;
        strand_write(&stranded);
        revive();
        assert_proven();
    }
    ck_assert_uint_eq(counter("reinstatement_trials"), 1);
}

START_TEST(a_target_that_was_away_is_tried_again)
{
    log_in();
    strand_write(&stranded);
    revive();
    assert_proven();
    fake.allows_duplicate_isid = true;
    fake.logged = stranded.done = 0;
    strand_write(&stranded);
    pass(5 * SECOND);
    revive();
    assert_held();
}

START_TEST(within_a_group_a_probe_login_is_the_proof)
{
    fake.time2wait = _i ? 2 : 0;
    log_in_twice(1);
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_proven();
    ck_assert_uint_eq((fake.now - start) / (50 * MILLISECOND), _i ? 40 : 2);
    ck_assert_uint_eq(counter("failover_logins"), 1);
}

START_TEST(a_probe_login_that_fails_proves_nothing_and_is_repeated)
{
    log_in_twice(1);
    fake.portals[1].reach = REFUSES;
    strand_write(&stranded);
    assert_held();
    fake.portals[1].reach = REACHABLE;
    assert_proven();
}

START_TEST(a_probe_login_that_lands_in_another_group_proves_nothing)
{
    log_in_twice(1);
    fake.portals[1].group = 2;
    strand_write(&stranded);
    assert_held();
}

START_TEST(a_probe_login_says_nothing_of_a_later_session)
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

START_TEST(two_gateways_with_one_tag_prove_nothing_of_each_other)
{
    fake.portals[1].gateway = 1;
    log_in_twice(1);
    ck_assert(logged("does not end an earlier session"));
    strand_write(&stranded);
    assert_held();
    revive();
    assert_proven();
}

START_TEST(a_login_is_no_proof_until_a_command_has_completed)
{
    fake.storage_is_slow = true;
    log_in_twice(1);
    strand_write(&stranded);
    if (_i)
        revive();
    pass(2 * SECOND);
    ck_assert(!stranded.done);
    ck_assert_uint_eq(fake_land_stale_writes(), 1);
    assert_proven();
}

START_TEST(on_scst_a_login_that_replaces_a_waiting_one_is_no_proof)
{
    set_option("quirk", "scst-waiting-login");
    set_option("proof-wait", "forever");
    fake.storage_is_slow = true;
    log_in_twice(1);
    strand_write(&stranded);
    if (_i == 1)
        revive();
    pass(2 * SECOND);
    if (_i == 1)
        fake_cut(0);
    else if (_i == 2)
        revive();
    pass(2 * SECOND);
    fake_land_stale_writes();
    fake.logged = 0;
    if (_i > 0) {
        assert_held();
        ck_assert(logged("ended unanswered"));
        pass(600 * SECOND);
    }
    assert_proven();
}

START_TEST(a_target_that_allows_an_isid_twice_gives_no_proof)
{
    fake.allows_duplicate_isid = true;
    log_in();
    strand_write(&stranded);
    revive();
    assert_held();
}

START_TEST(a_target_with_room_for_one_session_keeps_the_real_one)
{
    fake.second_session = _i ? SECOND_EVICTS : SECOND_IS_REFUSED;
    log_in();
    strand_write(&stranded);
    revive();
    assert_ok(await(&stranded));
    pass(100 * SECOND);
    ck_assert_uint_eq(counter("connections_lost"), _i ? 4 : 1);
    ck_assert(counter("commands_resent") == 1 && counter("reinstatement_trials") == 0);
}

START_TEST(cuts_that_look_like_evictions_only_put_the_proof_off)
{
    fake.second_session = SECOND_EVICTS;
    log_in();
    strand_write(&stranded);
    revive();
    pass(SECOND);
    ck_assert(logged("put off"));
    fake.second_session = SECOND_IS_WELCOME;
    assert_proven();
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
    assert_proven();
}

START_TEST(the_wait_for_proof_has_a_limit_and_ends_in_an_alarm)
{
    if (_i)
        set_option("proof-wait", "7");
    log_in_twice(2);
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_ok(await(&stranded));
    ck_assert_uint_eq((fake.now - start) / SECOND, _i ? 7 : 30);
    ck_assert(logged("there is no proof") && hf_lun_info(lun)->guarded == 1);
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
}

START_TEST(the_wait_for_proof_may_be_forever)
{
    set_option("proof-wait", "forever");
    log_in_twice(2);
    strand_write(&stranded);
    pass(100 * SECOND);
    assert_held();
    assert_ok(hf_write(lun, new_data, 512, 8192, 0, NULL));
    revive();
    assert_proven();
}

START_TEST(an_outage_does_not_use_up_the_wait)
{
    log_in();
    strand_write(&stranded);
    pass(60 * SECOND);
    revive();
    assert_proven();
}

START_TEST(the_hold_time_bounds_the_wait_too)
{
    set_option("hold", "1");
    log_in_twice(2);
    strand_write(&stranded);
    assert_status(await(&stranded), HF_ERR_UNREACHABLE);
    ck_assert_uint_eq(hf_lun_info(lun)->guarded, 1);
}

START_TEST(a_reset_is_sent_only_on_request_and_is_no_proof)
{
    struct result reads[2] = {0};
    set_option("lun-reset", "yes");
    log_in_twice(2);
    strand_write(&stranded);
    fake.portals[1].paused = true;
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[0]));
    pass(SECOND);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[1]));
    ck_assert(fake.managements[TMF_LUN_RESET] == 0 && fake_waiting_tasks(1) == 1);
    fake.portals[1].paused = false;
    assert_held();
    ck_assert(reads[1].done && fake.managements[TMF_LUN_RESET] == 1);
    ck_assert_uint_eq(counter("failover_resets"), 1);
}

START_TEST(a_reset_pauses_only_its_own_lun)
{
    fake_add_disk(2);
    set_option("lun-reset", "yes");
    log_in_twice(2);
    fake.management_paused = true;
    strand_write(&stranded);
    pass(SECOND);
    struct result read = {0};
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    assert_ok(hf_read(hf_target_find_lun(target, 2), buffer, 512, 0, NULL));
    ck_assert(!read.done);
    fake.management_paused = false;
    assert_ok(await(&read));
}

START_TEST(no_reset_is_sent_where_a_login_can_do)
{
    set_option("lun-reset", "yes");
    fake.time2wait = 2;
    log_in_twice(1);
    strand_write(&stranded);
    assert_proven();
}

static enum hf_status fixed_isid(void *user, unsigned index, const char *name, uint8_t isid[6],
                                 struct hf_error *failure)
{
    (void)user, (void)name, (void)failure;
    memset(isid, (int)index, 6);
    return HF_OK;
}

static void crash_and_take_over(bool path_returns)
{
    strand_write(&stranded);
    hf_target_free(target);
    target = NULL;
    if (path_returns)
        revive();
    make_target();
    assert_ok(hf_target_expect_disk(target, 1, "naa.5000000000000001", 512));
    log_in();
}

START_TEST(a_takeover_goes_on_once_every_path_has_proof)
{
    hf_options_set_isid_source(options, fixed_isid, NULL);
    log_in_twice(1 + _i);
    crash_and_take_over(true);
    const uint64_t start = fake.now;
    assert_ok(write_block());
    ck_assert(fake.now - start < 50 * MILLISECOND && fake_land_stale_writes() == 0);
}

START_TEST(a_takeover_with_a_dead_path_waits_no_longer_than_the_limit)
{
    hf_options_set_isid_source(options, fixed_isid, NULL);
    log_in_twice(1);
    crash_and_take_over(false);
    const uint64_t start = fake.now;
    assert_ok(read_block());
    assert_ok(write_block());
    ck_assert((fake.now - start + SECOND / 2) / SECOND == 30 && logged("cannot be guarded"));
    /* The login that could not count as proof was made all the same. */
    ck_assert_uint_eq(fake_land_stale_writes(), 0);
}

START_TEST(taking_over_from_an_idle_process_needs_no_proof)
{
    fake.allows_duplicate_isid = true;
    make_target();
    assert_ok(hf_target_expect_idle_disk(target, 1, "naa.5000000000000001", 512));
    log_in();
    const uint64_t start = fake.now;
    assert_ok(write_block());
    ck_assert_uint_eq(fake.now, start);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up_shared, tear_down);
    tcase_add_test(tests, reads_move_at_once_and_need_no_proof);
    tcase_add_test(tests, a_write_that_sent_no_data_moves_at_once);
    tcase_add_test(tests, a_login_without_faults_makes_no_trial);
    tcase_add_test(tests, the_paths_own_login_is_proof_after_one_trial);
    tcase_add_test(tests, a_target_that_was_away_is_tried_again);
    tcase_add_loop_test(tests, within_a_group_a_probe_login_is_the_proof, 0, 2);
    tcase_add_test(tests, a_probe_login_that_fails_proves_nothing_and_is_repeated);
    tcase_add_test(tests, a_probe_login_that_lands_in_another_group_proves_nothing);
    tcase_add_test(tests, a_probe_login_says_nothing_of_a_later_session);
    tcase_add_test(tests, two_gateways_with_one_tag_prove_nothing_of_each_other);
    tcase_add_loop_test(tests, a_login_is_no_proof_until_a_command_has_completed, 0, 2);
    tcase_add_loop_test(tests, on_scst_a_login_that_replaces_a_waiting_one_is_no_proof, 0, 3);
    tcase_add_test(tests, a_target_that_allows_an_isid_twice_gives_no_proof);
    tcase_add_loop_test(tests, a_target_with_room_for_one_session_keeps_the_real_one, 0, 2);
    tcase_add_test(tests, a_login_that_lands_in_another_group_is_no_proof);
    tcase_add_loop_test(tests, the_wait_for_proof_has_a_limit_and_ends_in_an_alarm, 0, 2);
    tcase_add_test(tests, the_wait_for_proof_may_be_forever);
    tcase_add_test(tests, an_outage_does_not_use_up_the_wait);
    tcase_add_test(tests, the_hold_time_bounds_the_wait_too);
    tcase_add_test(tests, a_reset_is_sent_only_on_request_and_is_no_proof);
    tcase_add_test(tests, a_reset_pauses_only_its_own_lun);
    tcase_add_test(tests, no_reset_is_sent_where_a_login_can_do);
    tcase_add_loop_test(tests, a_takeover_goes_on_once_every_path_has_proof, 0, 2);
    tcase_add_test(tests, a_takeover_with_a_dead_path_waits_no_longer_than_the_limit);
    tcase_add_test(tests, taking_over_from_an_idle_process_needs_no_proof);
    tcase_add_test(tests, cuts_that_look_like_evictions_only_put_the_proof_off);
}
