/* A repeated probe sends its questions together: how many round trips it takes, and its limits. */
#include "fake/fixture.h"

/* Lets the array answer the commands that it has now, and no later ones. Returns their number. */
static size_t answer_one_round(void)
{
    pass(MILLISECOND);
    const size_t waiting = fake_waiting_tasks(0);
    fake.portals[0].paused = false;
    for (size_t i = 0; i < waiting; i++)
        fake_step();
    fake.portals[0].paused = true;
    return waiting;
}

static void lose_session(void)
{
    fake_cut(0);
    fake.portals[0].paused = true;
    fake.logged = 0;
    pass(SECOND);
}

START_TEST(a_read_follows_a_new_session_within_few_round_trips)
{
    struct result read = {0};
    fake.has_alua = _i;
    log_in();
    lose_session();
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    int rounds = 0;
    for (; sent(SCSI_READ_10) == 0; rounds++)
        ck_assert_uint_gt(answer_one_round(), 0);
    ck_assert_int_eq(rounds, 3 + _i);
    ck_assert_uint_ge(sent(SCSI_INQUIRY), 5);
    fake.portals[0].paused = false;
    assert_ok(await(&read));
}

START_TEST(a_tape_in_the_place_of_a_disk_gets_nothing_but_inquiries)
{
    log_in();
    disk->id++;
    disk->device_type = 1;
    fake_cut(0);
    pass(SECOND);
    ck_assert_uint_gt(sent(SCSI_INQUIRY), 0);
    ck_assert_uint_eq(sent(SCSI_INQUIRY) + sent(SCSI_REPORT_LUNS), fake.logged);
}

START_TEST(a_port_that_has_gone_on_standby_is_asked_no_more_than_that)
{
    fake.has_alua = true;
    log_in();
    fake.portals[0].access = ACCESS_STANDBY;
    fake_cut(0);
    pass(SECOND);
    ck_assert_uint_gt(sent(SCSI_INQUIRY), 0);
    ck_assert_uint_eq(sent(SCSI_TEST_UNIT_READY), 0);
}

START_TEST(what_a_stopped_disk_said_is_asked_again_once_it_is_started)
{
    log_in();
    disk->stopped = true;
    disk->blocks *= 2;
    fake_cut(0);
    assert_ok(read_block());
    ck_assert_uint_eq(hf_lun_info(lun)->size, disk->blocks * disk->block_size);
    ck_assert(!logged("not usable"));
}

START_TEST(a_session_may_end_between_the_answers)
{
    log_in();
    lose_session();
    fake.portals[0].paused = false;
    for (int i = 0; i < _i; i++)
        fake_step();
    fake_cut(0);
    assert_ok(read_block());
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, a_read_follows_a_new_session_within_few_round_trips, 0, 2);
    tcase_add_test(tests, a_tape_in_the_place_of_a_disk_gets_nothing_but_inquiries);
    tcase_add_test(tests, a_port_that_has_gone_on_standby_is_asked_no_more_than_that);
    tcase_add_test(tests, what_a_stopped_disk_said_is_asked_again_once_it_is_started);
    tcase_add_loop_test(tests, a_session_may_end_between_the_answers, 0, 12);
}
