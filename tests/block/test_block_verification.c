/* Paths that have the same WWID, and may or may not reach the same bytes. */
#include <stdio.h>

#include "fake/fixture.h"

enum {
    BLOCK = 4096,
    QUIET_SPOT = 40 * BLOCK, /* where no fixed landmark lies */
};

static struct fake_disk twin;
static uint8_t twin_data[FAKE_SIZE], twin_at_first[FAKE_SIZE];
static char notes[2048];
static unsigned times_noted;

static void keep_notes(void *user, uint64_t number, const char *text)
{
    (void)user, (void)number;
    snprintf(notes, sizeof(notes), "%s", text);
    times_noted++;
}

static void set_up_two_portals(void)
{
    set_up();
    set_option("trust-wwid", "no");
    set_option("hold", "1");
    use_portals(2);
    disk->data = __real_calloc(1, FAKE_SIZE);
    notes[0] = '\0';
}

/* Another server, with a copy of the disk as it is now. */
static void clone_at(unsigned portal)
{
    twin = *disk;
    twin.data = memcpy(twin_data, disk->data, FAKE_SIZE);
    memcpy(twin_at_first, twin_data, FAKE_SIZE);
    fake.portals[portal].instead = &twin;
}

static void fill_disk(void)
{
    for (size_t i = 0; i < FAKE_SIZE; i++)
        disk->data[i] = (uint8_t)(i % 251);
}

/* As a new process does, after a crash of the last. */
static void start(void)
{
    hf_target_free(target);
    target = NULL;
    make_target();
    hf_target_on_notes(target, keep_notes, NULL);
    if (notes[0])
        assert_ok(hf_target_restore_notes(target, 1, notes));
    log_in();
}

static void write_at(uint64_t offset, uint8_t byte)
{
    memset(buffer, byte, BLOCK);
    assert_ok(hf_write(lun, buffer, BLOCK, offset, 0, &error));
}

/* Twelve at once, so that each path that carries I/O gets some. */
static void transfer_many(bool writes)
{
    struct result results[12] = {0};
    fake.logged = 0;
    for (size_t i = 0; i < ARRAY_SIZE(results); i++) {
        const uint64_t offset = QUIET_SPOT + i * BLOCK;
        assert_ok(writes ? hf_write_async(lun, new_data, BLOCK, offset, 0, note, &results[i])
                         : hf_read_async(lun, buffer, BLOCK, offset, note, &results[i]));
    }
    for (size_t i = 0; i < ARRAY_SIZE(results); i++)
        assert_ok(await(&results[i]));
}

static void assert_twin_is_unused(void)
{
    fake_kill(0);
    assert_status(read_block(), HF_ERR_UNREACHABLE);
    assert_status(write_block(), HF_ERR_UNREACHABLE);
    ck_assert(memcmp(twin_data, twin_at_first, FAKE_SIZE) == 0);
}

/* Portal 1 cannot be read, as it is down or on standby. */
static void hide_second_path(bool by_standby)
{
    fake.has_alua = by_standby;
    fake.portals[1].access = by_standby ? ACCESS_STANDBY : ACCESS_OPTIMISED;
    fake.portals[1].reach = by_standby ? REACHABLE : REFUSES;
}

static void swap_paths(void)
{
    fake_kill(0);
    fake.portals[1].access = ACCESS_OPTIMISED;
    fake.portals[1].reach = REACHABLE;
}

START_TEST(a_path_takes_io_once_a_write_has_arrived_there)
{
    start();
    assert_path(1, "unverified");
    transfer_many(false);
    ck_assert_uint_eq(sent_through(1, SCSI_READ_10), 0);

    fill_disk();
    if (_i == 0)
        write_at(QUIET_SPOT, 'x');
    else if (_i == 1)
        assert_ok(hf_write(lun, "part", 4, QUIET_SPOT + 510, 0, &error));
    else
        assert_ok(hf_write_zeroes(lun, BLOCK, QUIET_SPOT, 0, &error));
    pass(0);
    assert_path(1, "optimised");
    transfer_many(true);
    ck_assert(sent_through(1, SCSI_WRITE_10) == 6 && sent(SCSI_READ_10) == 0);
}

START_TEST(only_the_bytes_that_were_asked_for_are_written)
{
    fill_disk();
    clone_at(2); /* no portal: only a copy to compare with */
    start();
    write_at(QUIET_SPOT, 'x');
    pass(10 * SECOND);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), 1);
    memset(twin_data + QUIET_SPOT, 'x', BLOCK);
    ck_assert(memcmp(disk->data, twin_data, FAKE_SIZE) == 0);
}

START_TEST(a_blank_twin_or_a_clone_gets_no_write)
{
    if (_i)
        fill_disk();
    clone_at(1);
    start();
    transfer_many(true);
    pass(0);
    assert_path(1, "other disk");
    ck_assert(logged("same WWID, but other bytes"));
    pass(20 * SECOND);
    assert_path(1, "other disk");
    transfer_many(true);
    assert_twin_is_unused();
}

START_TEST(a_twin_with_other_data_is_found_at_the_login)
{
    clone_at(1);
    fill_disk();
    start();
    assert_path(1, "other disk");
    assert_twin_is_unused();
}

START_TEST(writing_what_is_there_already_shows_nothing)
{
    memset(disk->data + QUIET_SPOT, 'x', BLOCK);
    clone_at(1);
    start();
    write_at(QUIET_SPOT, 'x');
    pass(SECOND);
    assert_path(1, "unverified");
}

START_TEST(nor_does_writing_what_only_the_twin_holds)
{
    memset(disk->data + QUIET_SPOT, 'x', BLOCK);
    clone_at(1);
    memset(disk->data + QUIET_SPOT, 0, BLOCK);
    start();
    write_at(QUIET_SPOT, 'x');
    pass(SECOND);
    assert_path(1, "unverified");
    write_at(QUIET_SPOT + BLOCK, 'y');
    pass(0);
    assert_path(1, "other disk");
}

START_TEST(a_block_that_is_written_without_pause_verifies_too)
{
    start();
    for (uint8_t byte = 1; byte < 20; byte++)
        write_at(0, byte);
    assert_path(1, "optimised");
}

START_TEST(another_hosts_write_is_not_taken_for_another_disk)
{
    start();
    fake.portals[1].paused = true;
    write_at(QUIET_SPOT, 'x');
    fill_disk();
    fake.portals[1].paused = false;
    pass(SECOND);
    assert_path(1, "unverified");
    write_at(QUIET_SPOT, 'y');
    pass(0);
    assert_path(1, "optimised");
}

START_TEST(a_silent_path_holds_up_one_write_for_a_second)
{
    start();
    fake.portals[1].paused = true;
    const uint64_t began = fake.now;
    for (uint8_t byte = 1; byte < 20; byte++) {
        write_at(QUIET_SPOT + byte * BLOCK, byte);
        pass(10 * MILLISECOND);
    }
    ck_assert_uint_le(fake.now - began, 1300 * MILLISECOND);
}

START_TEST(io_moves_when_the_first_path_dies_before_any_write)
{
    disk->mode.write_protected = _i;
    fill_disk();
    start();
    fake_kill(0);
    const uint64_t began = fake.now;
    assert_ok(read_block());
    ck_assert(fake.now - began < 10 * MILLISECOND && logged("no write has shown yet"));
    ck_assert(!logged("holding I/O"));
    assert_status(write_block(), _i ? HF_ERR_READ_ONLY : HF_OK);

    fake.portals[0].reach = REACHABLE;
    pass(0);
    assert_path(0, "unverified");
    fake_kill(1);
    assert_ok(read_block());
}

START_TEST(after_an_unverified_move_the_old_path_has_to_show_the_new_writes)
{
    clone_at(1);
    start();
    fake_kill(0);
    write_at(QUIET_SPOT, 'x');
    fake.portals[0].reach = REACHABLE;
    pass(0);
    assert_path(0, "other disk");

    start();
    assert_ok(hf_read(lun, buffer, BLOCK, QUIET_SPOT, &error));
    ck_assert_int_eq(buffer[0], 'x');
}

START_TEST(a_path_that_could_not_be_read_takes_over_if_it_has_the_writes)
{
    hide_second_path(_i % 2);
    start();
    transfer_many(true);
    if (_i >= 2)
        memset(disk->data, 'p', BLOCK); /* another host's doing */
    swap_paths();
    assert_ok(read_block());
    assert_ok(write_block());
    ck_assert(!logged("no write has shown yet"));
}

START_TEST(and_not_if_it_lacks_them)
{
    hide_second_path(_i % 2);
    clone_at(1);
    start();
    const uint8_t last = _i >= 2 ? 50 : 1;
    for (uint8_t byte = 1; byte <= last; byte++)
        write_at(QUIET_SPOT, byte);
    swap_paths();
    assert_twin_is_unused();
    ck_assert(logged("lacks what this host wrote"));
}

START_TEST(nor_if_it_holds_other_bytes_than_were_read)
{
    hide_second_path(false);
    clone_at(1);
    fill_disk();
    start();
    swap_paths();
    assert_twin_is_unused();
    ck_assert(logged("other bytes than were last read"));
}

START_TEST(unless_other_hosts_may_have_written_them)
{
    set_option("shared", _i == 0 ? "yes" : "no");
    if (_i < 2)
        hide_second_path(_i);
    start();
    fill_disk();
    fake_cut(1);
    swap_paths();
    assert_ok(read_block());
}

START_TEST(nor_does_another_hosts_wiping_count_as_a_missing_write)
{
    set_option("shared", _i ? "yes" : "no");
    hide_second_path(false);
    start();
    write_at(QUIET_SPOT, 'x');
    memset(disk->data + QUIET_SPOT, 0, BLOCK);
    memset(disk->data, 'p', BLOCK);
    pass(_i ? 0 : 31 * SECOND);
    swap_paths();
    assert_ok(read_block());
}

START_TEST(io_moves_off_a_sick_path_to_an_unverified_one)
{
    if (_i)
        clone_at(1);
    start();
    if (_i)
        write_at(QUIET_SPOT, 'x');
    pass(0);
    fake_answer((struct fake_rule){SCSI_READ_10, .key = SENSE_NOT_READY,
                                   .code = ASC_COMMUNICATION_FAILURE});
    assert_ok(read_block());
    ck_assert_uint_eq(last_sent(SCSI_READ_10)->portal, !_i);
}

START_TEST(bytes_that_are_put_back_do_not_count_as_missing)
{
    hide_second_path(true);
    start();
    write_at(QUIET_SPOT, 'x');
    if (_i % 2)
        write_at(QUIET_SPOT, 0);
    else
        assert_ok(hf_write_zeroes(lun, FAKE_SIZE, 0, 0, &error));
    if (_i >= 2)
        start();
    swap_paths();
    assert_ok(read_block());
}

START_TEST(a_new_process_goes_on_without_the_first_path)
{
    if (_i)
        hide_second_path(true);
    start();
    transfer_many(true);
    pass(0);
    swap_paths();
    start();
    assert_ok(write_block());
    ck_assert(logged("no write has shown yet") == _i);
}

START_TEST(but_not_on_a_twin)
{
    if (_i)
        hide_second_path(false);
    clone_at(1);
    start();
    transfer_many(true);
    pass(0);
    swap_paths();
    start();
    assert_twin_is_unused();
    ck_assert(logged("--trust-wwid"));
}

START_TEST(a_new_process_spreads_reads_at_once_and_stores_nothing_new)
{
    start();
    write_at(QUIET_SPOT, 'x');
    pass(0);
    times_noted = 0;
    start();
    transfer_many(false);
    ck_assert_uint_eq(sent_through(1, SCSI_READ_10), 6);
    transfer_many(true);
    ck_assert_uint_eq(sent_through(1, SCSI_WRITE_10), 0);
    pass(0);
    assert_path(1, "optimised");
    ck_assert_uint_eq(times_noted, 0);
}

START_TEST(notes_on_another_disk_or_in_a_muddle_are_passed_over)
{
    clone_at(1);
    start();
    fake_kill(0);
    write_at(QUIET_SPOT, 'x');
    fake.portals[0].reach = REACHABLE;
    fake.portals[1].instead = NULL;
    if (_i)
        strcpy(notes, "same= id=1 new=7 wrote=ffffffffffffffff:ffffffff:1:2  wrote=1:1:1:1 wwid");
    else
        disk->id++;
    start();
    assert_path(0, "optimised");
    assert_path(1, "unverified");
}

START_TEST(reads_follow_the_arrays_preference)
{
    fake.has_alua = true;
    fake.portals[0].access = ACCESS_NON_OPTIMISED;
    start();
    transfer_many(false);
    ck_assert_uint_eq(sent_through(1, SCSI_READ_10), 12);
    write_at(QUIET_SPOT, 'x');
    ck_assert_uint_eq(last_sent(SCSI_WRITE_10)->portal, 0);
    pass(0);
    transfer_many(true);
    ck_assert_uint_eq(sent_through(1, SCSI_WRITE_10), 12);
}

START_TEST(the_urls_portal_says_which_disk_it_is)
{
    struct result login = {0};
    clone_at(1);
    twin.id++;
    fake.portals[0].paused = true;
    make_target();
    assert_ok(hf_login_async(target, note, &login));
    pass(100 * MILLISECOND);
    fake.portals[0].paused = false;
    assert_ok(await(&login));
    lun = hf_target_find_lun(target, 1);
    assert_path(0, "optimised");
    assert_path(1, "other disk");
}

START_TEST(the_wwid_stays_whichever_port_answers_first)
{
    disk->second_id = 7;
    twin = *disk;
    twin.id = 0;
    fake.portals[1].instead = &twin;
    start();
    write_at(QUIET_SPOT, 'x');
    pass(0);
    assert_path(1, "optimised");
    fake_kill(0);
    start();
    ck_assert_str_eq(hf_lun_info(lun)->wwid, "naa.5000000000000001");
}

START_TEST(a_required_wwid_may_be_any_designator)
{
    disk->second_id = 7;
    make_target();
    assert_ok(hf_target_require_wwid(target, 1, _i ? "eui.00000007" : "eui.00000008"));
    log_in();
    assert_status(read_block(), _i ? HF_OK : HF_ERR_WRONG_DISK);
    ck_assert_str_eq(hf_lun_info(lun)->wwid, _i ? "eui.00000007" : "");
}

START_TEST(sessions_to_one_portal_go_together)
{
    set_option("sessions", "3");
    start();
    for (unsigned path = 0; path < 6; path++)
        assert_path(path, path % 2 ? "unverified" : "optimised");
    write_at(QUIET_SPOT, 'x');
    pass(0);
    for (unsigned path = 0; path < 6; path++)
        assert_path(path, "optimised");
}

START_TEST(twins_with_one_tag_share_no_session)
{
    set_option("connections", "2");
    fake.portals[1].group = fake.portals[0].group;
    clone_at(1);
    start();
    ck_assert_uint_eq(fake_config(0)->portal_count, 1);
    assert_path(1, "unverified");
}

START_TEST(a_lack_of_memory_only_delays_it)
{
    start();
    fake.allocations_left = _i;
    if (hf_write(lun, old_data, BLOCK, QUIET_SPOT, 0, &error) != HF_ERR_SYSTEM)
        ck_assert_int_eq(disk->data[QUIET_SPOT], 'o');
    pass(SECOND);
    fake.allocations_left = -1;
    assert_ok(write_block());
    pass(0);
    assert_path(1, "optimised");
}

START_TEST(closing_ends_a_write_that_waits_for_its_reads)
{
    struct result write = {0};
    start();
    fake.portals[_i].paused = true;
    assert_ok(hf_write_async(lun, new_data, BLOCK, 0, 0, note, &write));
    pass(MILLISECOND);
    hf_target_free(target);
    target = NULL;
    assert_status(write.error.status, HF_ERR_CANCELLED);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up_two_portals, tear_down);
    tcase_add_loop_test(tests, a_path_takes_io_once_a_write_has_arrived_there, 0, 3);
    tcase_add_test(tests, only_the_bytes_that_were_asked_for_are_written);
    tcase_add_loop_test(tests, a_blank_twin_or_a_clone_gets_no_write, 0, 2);
    tcase_add_test(tests, a_twin_with_other_data_is_found_at_the_login);
    tcase_add_test(tests, writing_what_is_there_already_shows_nothing);
    tcase_add_test(tests, nor_does_writing_what_only_the_twin_holds);
    tcase_add_test(tests, a_block_that_is_written_without_pause_verifies_too);
    tcase_add_test(tests, another_hosts_write_is_not_taken_for_another_disk);
    tcase_add_test(tests, a_silent_path_holds_up_one_write_for_a_second);
    tcase_add_loop_test(tests, io_moves_when_the_first_path_dies_before_any_write, 0, 2);
    tcase_add_test(tests, after_an_unverified_move_the_old_path_has_to_show_the_new_writes);
    tcase_add_loop_test(tests, a_path_that_could_not_be_read_takes_over_if_it_has_the_writes, 0, 4);
    tcase_add_loop_test(tests, and_not_if_it_lacks_them, 0, 4);
    tcase_add_test(tests, nor_if_it_holds_other_bytes_than_were_read);
    tcase_add_loop_test(tests, unless_other_hosts_may_have_written_them, 0, 3);
    tcase_add_loop_test(tests, nor_does_another_hosts_wiping_count_as_a_missing_write, 0, 2);
    tcase_add_loop_test(tests, io_moves_off_a_sick_path_to_an_unverified_one, 0, 2);
    tcase_add_loop_test(tests, bytes_that_are_put_back_do_not_count_as_missing, 0, 4);
    tcase_add_loop_test(tests, a_new_process_goes_on_without_the_first_path, 0, 2);
    tcase_add_loop_test(tests, but_not_on_a_twin, 0, 2);
    tcase_add_test(tests, a_new_process_spreads_reads_at_once_and_stores_nothing_new);
    tcase_add_loop_test(tests, notes_on_another_disk_or_in_a_muddle_are_passed_over, 0, 2);
    tcase_add_test(tests, reads_follow_the_arrays_preference);
    tcase_add_test(tests, the_urls_portal_says_which_disk_it_is);
    tcase_add_test(tests, the_wwid_stays_whichever_port_answers_first);
    tcase_add_loop_test(tests, a_required_wwid_may_be_any_designator, 0, 2);
    tcase_add_test(tests, sessions_to_one_portal_go_together);
    tcase_add_test(tests, twins_with_one_tag_share_no_session);
    tcase_add_loop_test(tests, a_lack_of_memory_only_delays_it, 0, 6);
    tcase_add_loop_test(tests, closing_ends_a_write_that_waits_for_its_reads, 0, 2);
}
