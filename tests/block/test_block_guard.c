/* Safety rule 2 without proof: an old write that lands late is repaired, or else reported. */
#include "target/lun.h" /* first, as its parameters have the fixture's names */

#include "fake/fixture.h"

static struct result stranded;
static uint8_t other_data[4096];

/* Two portal groups, so that nothing can prove the first path's write dead. */
static void set_up_two_groups(void)
{
    set_up();
    use_portals(2);
    stranded = (struct result){0};
    memset(other_data, 'x', sizeof(other_data));
}

static void overwrite_a_stranded_write(void)
{
    log_in();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    assert_ok(write_block());
    assert_ok(hf_flush(lun, NULL));
}

static void let_it_land(void)
{
    ck_assert_uint_eq(fake_land_stale_writes(), 1);
    fake.logged = 0;
}

static void assert_repaired(void)
{
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert(counter("late_writes_repaired") == 1 && logged("landed on newer data"));
    ck_assert_uint_gt(sent(SCSI_SYNCHRONIZE_CACHE_10), 0);
    assert_ok(hf_flush(lun, NULL));
}

static void assert_reported(void)
{
    const size_t writes = sent(SCSI_WRITE_10) + sent(SCSI_COMPARE_AND_WRITE);
    assert_status(read_block(), HF_ERR_IO);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
    assert_ok(hf_flush(lun, NULL));
    assert_status(read_block(), HF_ERR_IO);
    ck_assert_uint_eq(sent(SCSI_WRITE_10) + sent(SCSI_COMPARE_AND_WRITE), writes);
    ck_assert(counter("late_writes_unrepaired") == 1 && logged("seems to have landed"));
    assert_ok(write_block());
    assert_ok(read_block());
}

START_TEST(a_guarded_write_is_resent_at_once_and_costs_nothing_until_it_is_overwritten)
{
    log_in();
    strand_write(&stranded);
    const uint64_t start = fake.now;
    assert_ok(await(&stranded));
    ck_assert(fake.now == start && hf_lun_info(lun)->guarded == 1);
    assert_ok(hf_flush(lun, NULL));
    let_it_land();
    pass(10 * SECOND);
    ck_assert(sent(SCSI_READ_10) == 0 && !logged("landed"));
    ck_assert_uint_eq(fake.managements[TMF_LUN_RESET], 0);
}

enum finder {
    BY_READ,
    BY_PARTIAL_READ,
    BY_FLUSH,
    BY_LOGOUT,
    BY_TIME,
    BY_PROOF,
    FINDER_COUNT
};

START_TEST(the_newer_bytes_are_written_again)
{
    disk->limits.compare_write = _i % 2;
    overwrite_a_stranded_write();
    let_it_land();
    switch (_i / 2) {
    case BY_READ:
        assert_ok(read_block());
        ck_assert_mem_eq(buffer, new_data, sizeof(new_data));
        break;
    case BY_PARTIAL_READ:
        assert_ok(hf_read(lun, buffer, 10, 700, NULL));
        ck_assert_mem_eq(buffer, new_data, 10);
        break;
    case BY_FLUSH:
        assert_ok(hf_flush(lun, NULL));
        break;
    case BY_LOGOUT:
        assert_ok(hf_logout(target, NULL));
        ck_assert(memcmp(disk->data, new_data, sizeof(new_data)) == 0 && logged("never proven"));
        return;
    case BY_TIME:
        pass(2 * SECOND);
        break;
    default:
        fake.portals[0].reach = REACHABLE;
        pass(50 * MILLISECOND);
        ck_assert_uint_eq(hf_lun_info(lun)->guarded, 0);
    }
    ck_assert_uint_eq(sent(SCSI_COMPARE_AND_WRITE), _i % 2 ? 8 : 0);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), _i % 2 ? 0 : 1);
    assert_repaired();
}

START_TEST(a_read_modify_write_builds_on_the_newer_bytes)
{
    overwrite_a_stranded_write();
    let_it_land();
    assert_ok(hf_write(lun, "abc", 3, 5, 0, NULL));
    memcpy(new_data + 5, "abc", 3);
    assert_ok(read_block());
    ck_assert_mem_eq(buffer, new_data, sizeof(new_data));
}

START_TEST(only_the_blocks_that_were_overwritten_are_repaired)
{
    log_in();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    assert_ok(hf_write(lun, new_data, 1024, 3584, 0, NULL));
    assert_ok(hf_write_zeroes(lun, 512, 512, 0, NULL));
    assert_ok(hf_read(lun, buffer, 8192, 0, NULL));
    let_it_land();
    assert_ok(hf_flush(lun, NULL));
    ck_assert_mem_eq(disk->data, buffer, 8192);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 2);
}

START_TEST(a_write_that_failed_is_guarded_too)
{
    set_option("hold", "1");
    log_in();
    fake_kill(1);
    strand_write(&stranded);
    assert_status(await(&stranded), HF_ERR_UNREACHABLE);
    fake.portals[1].reach = REACHABLE;
    pass(SECOND);
    assert_ok(write_block());
    let_it_land();
    assert_ok(hf_flush(lun, NULL));
    assert_repaired();
}

START_TEST(a_repair_that_loses_its_path_is_guarded_in_turn)
{
    use_portals(3);
    overwrite_a_stranded_write();
    let_it_land();
    fake_answer((struct fake_rule){SCSI_WRITE_10, .outcome = TASK_ABORTED});
    assert_ok(hf_flush(lun, NULL));
    ck_assert_uint_eq(counter("writes_guarded"), 2);
    assert_repaired();
}

START_TEST(a_repair_hides_no_lost_cache)
{
    log_in();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    assert_ok(hf_flush(lun, NULL));
    memset(buffer, 'n', 8192);
    assert_ok(hf_write(lun, buffer, 8192, 0, 0, NULL));
    memcpy(disk->data, old_data, sizeof(old_data));
    memset(disk->data + sizeof(old_data), 0, 4096);
    fake_cut(1);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
}

START_TEST(another_hosts_bytes_are_left_alone)
{
    overwrite_a_stranded_write();
    memcpy(disk->data, other_data, sizeof(other_data));
    assert_ok(read_block());
    assert_ok(hf_flush(lun, NULL));
    ck_assert_mem_eq(buffer, other_data, sizeof(other_data));
    ck_assert_mem_eq(disk->data, other_data, sizeof(other_data));
    /* Should the old bytes come back now, ours are no longer the newest. */
    let_it_land();
    assert_reported();
}

START_TEST(a_write_between_the_check_and_the_repair_survives)
{
    struct result flush = {0};
    disk->limits.compare_write = 1;
    overwrite_a_stranded_write();
    let_it_land();
    assert_ok(hf_flush_async(lun, note, &flush));
    while (!logged("landed on newer data"))
        hf_context_dispatch(context, -1);
    memcpy(disk->data + 1024, other_data, 512);
    assert_ok(await(&flush));
    memcpy(new_data + 1024, other_data, 512);
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
}

START_TEST(a_repair_that_cannot_compare_is_not_made_from_a_stale_read)
{
    struct result flush = {0};
    overwrite_a_stranded_write();
    let_it_land();
    assert_ok(hf_flush_async(lun, note, &flush));
    while (!logged("landed on newer data"))
        hf_context_dispatch(context, -1);
    fake.sends_no_r2t = true;
    fake_kill(1);
    pass(5 * SECOND);
    memcpy(disk->data, other_data, sizeof(other_data));
    fake.portals[1].reach = REACHABLE;
    assert_ok(await(&flush));
    ck_assert_mem_eq(disk->data, other_data, sizeof(other_data));
}

START_TEST(a_disk_that_refuses_to_compare_gets_plain_writes)
{
    disk->limits.compare_write = 1;
    fake_answer((struct fake_rule){SCSI_COMPARE_AND_WRITE, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_INVALID_OPCODE});
    overwrite_a_stranded_write();
    let_it_land();
    assert_ok(hf_flush(lun, NULL));
    assert_repaired();
}

START_TEST(a_repair_that_does_not_take_is_reported)
{
    overwrite_a_stranded_write();
    let_it_land();
    fake_answer((struct fake_rule){SCSI_WRITE_10, .times = 3, .key = _i ? SENSE_DATA_PROTECT : 0,
                                   .length = 4096});
    pass(2 * SECOND);
    assert_reported();
}

START_TEST(bytes_that_anybody_might_write_are_reported)
{
    memset(old_data, _i ? 0xff : 0, sizeof(old_data));
    overwrite_a_stranded_write();
    let_it_land();
    assert_reported();
}

START_TEST(a_late_zeroing_or_discard_is_reported)
{
    disk->thin = disk->provisioning.unmap = true;
    disk->holes_are_zero = false;
    log_in();
    assert_ok(write_block());
    assert_ok(hf_write_zeroes(lun, 4096, 0, 0, NULL));
    assert_ok((_i ? hf_discard_async : hf_write_zeroes_async)(lun, MIB, 0, 0, note, &stranded));
    fake_kill(0);
    assert_ok(await(&stranded));
    assert_ok(write_block());
    assert_ok(hf_flush(lun, NULL));
    let_it_land();
    assert_reported();
}

START_TEST(a_long_discard_is_checked_whole_before_its_guard_ends)
{
    disk->blocks = 16 * MIB / 512;
    disk->thin = disk->provisioning.unmap = true;
    log_in();
    assert_ok(hf_discard_async(lun, 16 * (uint64_t)MIB, 0, 0, note, &stranded));
    fake_kill(0);
    assert_ok(await(&stranded));
    for (uint64_t at = 0; at < 8 * (uint64_t)MIB; at += sizeof(new_data))
        assert_ok(hf_write(lun, new_data, sizeof(new_data), at, HF_IO_FUA, NULL));
    fake.logged = 0;
    fake.portals[0].reach = REACHABLE;
    pass(SECOND);
    uint64_t blocks = 0;
    for (size_t i = 0; i < fake.logged; i++)
        blocks += fake.log[i].cdb[0] == SCSI_READ_10 ? fake.log[i].blocks : 0;
    ck_assert(hf_lun_info(lun)->guarded == 0 && blocks >= 8 * MIB / 512);
}

START_TEST(on_a_shared_lun_nothing_is_repaired)
{
    set_option("shared", "yes");
    set_option("proof-wait", "1");
    log_in();
    strand_write(&stranded);
    assert_ok(await(&stranded));
    if (_i)
        memcpy(disk->data, other_data, sizeof(other_data));
    else
        assert_ok(write_block());
    pass(2 * SECOND);
    let_it_land();
    assert_reported();
}

START_TEST(damage_outlasts_the_proof)
{
    memset(old_data, 0, sizeof(old_data));
    overwrite_a_stranded_write();
    let_it_land();
    fake.portals[0].reach = REACHABLE;
    pass(SECOND);
    ck_assert_uint_eq(hf_lun_info(lun)->guarded, 0);
    assert_reported();
}

START_TEST(a_confirmed_abort_is_guarded_for_a_while)
{
    log_in();
    fake_answer((struct fake_rule){SCSI_WRITE_10, .outcome = TASK_TIMED_OUT});
    assert_ok(hf_write(lun, old_data, sizeof(old_data), 0, 0, NULL));
    assert_ok(write_block());
    memcpy(disk->data, old_data, sizeof(old_data));
    assert_ok(hf_flush(lun, NULL));
    assert_repaired();
    fake.now += 600 * SECOND;
    pass(2 * SECOND);
    ck_assert_uint_eq(hf_lun_info(lun)->guarded, 0);
}

START_TEST(writes_beyond_the_guards_memory_wait_for_proof)
{
    static struct result writes[40];
    log_in();
    fake_kill(1);
    for (size_t i = 0; i < ARRAY_SIZE(writes); i++)
        assert_ok(hf_write_async(lun, buffer, MIB, 0, 0, note, &writes[i]));
    fake_kill(0);
    fake.portals[1].reach = REACHABLE;
    pass(20 * SECOND);
    ck_assert(hf_lun_info(lun)->guarded == 30 && sent(SCSI_WRITE_10) == 0);
    fake.portals[0].reach = REACHABLE;
    for (size_t i = 0; i < ARRAY_SIZE(writes); i++)
        assert_ok(await(&writes[i]));
    ck_assert(fake_land_stale_writes() == 0 && counter("proof_waits_expired") == 0);
}

enum place {
    IN_THE_TARGET,
    HELD,
    DELAYED,
    PLACE_COUNT
};

START_TEST(what_was_outstanding_at_a_fence_is_never_sent_again)
{
    struct result write = {0};
    log_in();
    if (_i == IN_THE_TARGET)
        fake.portals[0].paused = true;
    if (_i == DELAYED)
        fake_answer((struct fake_rule){SCSI_WRITE_10, .times = FOREVER, .status = SCSI_BUSY});
    for (unsigned portal = 0; _i == HELD && portal < 2; portal++)
        fake_kill(portal);
    assert_ok(hf_write_async(lun, old_data, sizeof(old_data), 0, 0, note, &write));
    pass(SECOND);
    lun_set_fenced(lun->block, true);
    lun_set_fenced(lun->block, false);
    fake.logged = 0;
    const uint64_t start = fake.now;
    assert_status(await(&write), HF_ERR_CONFLICT);
    ck_assert(fake.now == start && sent(SCSI_WRITE_10) == 0);
}

START_TEST(a_fence_ends_all_repairs)
{
    overwrite_a_stranded_write();
    lun_set_fenced(lun->block, true);
    lun_set_fenced(lun->block, false);
    let_it_land();
    assert_reported();
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up_two_groups, tear_down);
    tcase_add_test(tests,
                   a_guarded_write_is_resent_at_once_and_costs_nothing_until_it_is_overwritten);
    tcase_add_loop_test(tests, the_newer_bytes_are_written_again, 0, 2 * FINDER_COUNT);
    tcase_add_test(tests, a_read_modify_write_builds_on_the_newer_bytes);
    tcase_add_test(tests, only_the_blocks_that_were_overwritten_are_repaired);
    tcase_add_test(tests, a_write_that_failed_is_guarded_too);
    tcase_add_test(tests, a_repair_that_loses_its_path_is_guarded_in_turn);
    tcase_add_test(tests, another_hosts_bytes_are_left_alone);
    tcase_add_test(tests, a_write_between_the_check_and_the_repair_survives);
    tcase_add_test(tests, a_repair_that_cannot_compare_is_not_made_from_a_stale_read);
    tcase_add_test(tests, a_disk_that_refuses_to_compare_gets_plain_writes);
    tcase_add_loop_test(tests, a_repair_that_does_not_take_is_reported, 0, 2);
    tcase_add_loop_test(tests, bytes_that_anybody_might_write_are_reported, 0, 2);
    tcase_add_loop_test(tests, a_late_zeroing_or_discard_is_reported, 0, 2);
    tcase_add_test(tests, a_long_discard_is_checked_whole_before_its_guard_ends);
    tcase_add_loop_test(tests, on_a_shared_lun_nothing_is_repaired, 0, 2);
    tcase_add_test(tests, damage_outlasts_the_proof);
    tcase_add_test(tests, a_confirmed_abort_is_guarded_for_a_while);
    tcase_add_test(tests, writes_beyond_the_guards_memory_wait_for_proof);
    tcase_add_loop_test(tests, what_was_outstanding_at_a_fence_is_never_sent_again, 0, PLACE_COUNT);
    tcase_add_test(tests, a_fence_ends_all_repairs);
    tcase_add_test(tests, a_repair_hides_no_lost_cache);
}
