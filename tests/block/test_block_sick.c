/* Paths that are up and do not work, and ports that have to be made active. */
#include "fake/fixture.h"

enum {
    FIRST = 1 /* of the portals, as a set */
};

static const struct fake_rule no_storage = {.key = SENSE_NOT_READY,
                                            .code = ASC_COMMUNICATION_FAILURE};

static const struct fake_rule symptoms[] = {
    {.key = SENSE_NOT_READY, .code = ASC_COMMUNICATION_FAILURE},
    {.key = SENSE_ABORTED_COMMAND, .code = 0x4400},
    {.key = SENSE_ILLEGAL_REQUEST, .code = 0x9401},
    {.key = SENSE_MEDIUM_ERROR, .code = 0x0c00},
    {.key = SENSE_UNIT_ATTENTION, .code = ASC_COMMANDS_CLEARED},
    {.status = SCSI_CHECK_CONDITION}, /* without sense data */
    {.status = SCSI_BUSY},
    {.status = SCSI_TASK_SET_FULL},
    {.status = SCSI_TASK_ABORTED},
    {.outcome = TASK_TIMED_OUT},
    {.outcome = TASK_NOT_RUN},
    {.outcome = TASK_REJECTED},
};

static void answer_always(struct fake_rule rule, uint8_t opcode, uint32_t portals)
{
    rule.opcode = opcode;
    rule.portals = portals;
    rule.times = FOREVER;
    fake_answer(rule);
}

static void sicken(struct fake_rule rule, uint32_t portals)
{
    answer_always(rule, SCSI_READ_10, portals);
    answer_always(rule, SCSI_WRITE_10, portals);
    answer_always(rule, SCSI_SYNCHRONIZE_CACHE_10, portals);
}

static void log_in_twice(void)
{
    use_portals(2);
    log_in();
}

/* Returns how long that took. */
static uint64_t await_first_path(void)
{
    const uint64_t start = fake.now;
    while (strcmp(hf_lun_path_state(lun, 0), "optimised") != 0)
        pass(10 * MILLISECOND);
    return fake.now - start;
}

static enum hf_status read_write_or_flush(int which)
{
    return which == 0 ? read_block() : which == 1 ? write_block() : hf_flush(lun, &error);
}

START_TEST(io_leaves_a_sick_path_until_it_works)
{
    log_in_twice();
    assert_ok(write_block());
    sicken(symptoms[_i / 3], FIRST);
    const uint64_t start = fake.now;
    assert_ok(read_write_or_flush(_i % 3));
    ck_assert_uint_lt(fake.now - start, SECOND);
    pass(20 * SECOND);
    assert_path(0, "failing");
    fake.logged = 0;
    for (int i = 0; i < 40; i++)
        assert_ok(read_write_or_flush(i % 3));
    ck_assert_uint_eq(sent_through(0, SCSI_WRITE_10) + sent_through(0, SCSI_SYNCHRONIZE_CACHE_10),
                      0);
    fake.rule_count = 0;
    ck_assert_uint_le(await_first_path(), 5100 * MILLISECOND);
    assert_ok(write_block());
    ck_assert(last_sent(SCSI_WRITE_10)->portal == 0 && counter("paths_set_aside") == 1);
}

START_TEST(a_path_that_is_silent_until_its_session_ends_is_set_aside)
{
    struct result read = {0};
    log_in_twice();
    fake.portals[0].paused = true;
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    pass(4 * SECOND);
    fake_cut(0);
    assert_ok(await(&read));
    ck_assert_uint_eq(counter("paths_set_aside"), 1);
}

static const struct fake_rule disk_errors[] = {
    {.key = SENSE_MEDIUM_ERROR, .code = 0x1100},
    {.key = SENSE_HARDWARE_ERROR, .code = 0x4400},
    {.key = SENSE_ILLEGAL_REQUEST, .code = ASC_LBA_OUT_OF_RANGE},
    {.key = SENSE_DATA_PROTECT, .code = ASC_SPACE_EXHAUSTED},
    {.status = SCSI_RESERVATION_CONFLICT},
};

START_TEST(the_disks_own_error_fails_at_once)
{
    log_in_twice();
    sicken(disk_errors[_i], 0);
    ck_assert_int_ne(read_block(), HF_OK);
    ck_assert(sent(SCSI_READ_10) == 1 && counter("paths_set_aside") == 0);
}

START_TEST(with_no_well_path_an_error_surfaces_and_any_path_may_end_it)
{
    set_option("command-timeout", "20");
    log_in_twice();
    if (_i)
        fake_kill(1);
    sicken(no_storage, 0);
    const uint64_t start = fake.now;
    assert_status(write_block(), HF_ERR_IO);
    assert_says(error, "02/08/00");
    ck_assert_uint_eq((fake.now - start) / SECOND, _i ? 20 : 2);
    fake.rule_count = 0;
    if (!_i)
        sicken(no_storage, FIRST);
    assert_ok(write_block());
}

START_TEST(a_path_that_is_coming_back_is_waited_for)
{
    struct result read = {0};
    log_in_twice();
    fake_kill(1);
    sicken(no_storage, FIRST);
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &read));
    pass(2500 * MILLISECOND);
    fake.portals[1].reach = REACHABLE;
    assert_ok(await(&read));
}

START_TEST(a_silent_path_is_the_last_resort)
{
    log_in_twice();
    sicken((struct fake_rule){.outcome = TASK_TIMED_OUT}, FIRST);
    assert_ok(write_block());
    fake_answer((struct fake_rule){SCSI_WRITE_10, .times = 3, .key = SENSE_ABORTED_COMMAND});
    assert_ok(write_block());
    ck_assert_uint_eq(sent_through(0, SCSI_WRITE_10), 1);
}

START_TEST(a_path_that_failed_a_command_gets_it_again_while_the_other_is_busy)
{
    struct result write = {0};
    log_in_twice();
    sicken(no_storage, FIRST);
    sicken((struct fake_rule){.status = SCSI_BUSY}, 0);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(10 * SECOND);
    for (size_t i = 0; i < fake.rule_count; i++)
        fake.rules[i].portals = FIRST << 1;
    pass(SECOND);
    assert_ok(write.done ? write.error.status : HF_ERR_TIMEOUT);
}

START_TEST(a_command_that_timed_out_gets_another_path_even_past_the_hold_time)
{
    struct result flush = {0};
    set_option("hold", "1");
    log_in_twice();
    fake.portals[0].paused = true;
    assert_ok(hf_flush_async(lun, note, &flush));
    pass(4 * SECOND);
    sicken((struct fake_rule){.outcome = TASK_TIMED_OUT}, FIRST);
    fake.portals[0].paused = false;
    assert_ok(await(&flush));
}

static uint64_t flap(bool by_errors)
{
    if (by_errors)
        fake_answer((struct fake_rule){SCSI_WRITE_10, .key = SENSE_ABORTED_COMMAND});
    else
        fake_cut(0);
    assert_ok(write_block());
    fake.rule_count = 0;
    return await_first_path();
}

START_TEST(a_path_that_flaps_stays_out_longer_each_time_and_is_forgiven)
{
    log_in_twice();
    for (int i = 0; !_i && i < 2; i++)
        ck_assert_uint_lt(flap(false), 100 * MILLISECOND);
    uint64_t out = 0;
    for (int i = 0; i < 5; i++) {
        const uint64_t longer = flap(_i);
        ck_assert_uint_gt(longer, out * 3 / 2);
        out = longer;
    }
    ck_assert_uint_gt(out, 15 * SECOND);
    pass(70 * SECOND);
    ck_assert_uint_lt(flap(_i), 1100 * MILLISECOND);
}

START_TEST(a_flush_that_fails_only_once_is_not_hidden_by_another_path)
{
    log_in_twice();
    assert_ok(write_block());
    fake_answer((struct fake_rule){SCSI_SYNCHRONIZE_CACHE_10, .key = SENSE_NOT_READY,
                                   .code = ASC_COMMUNICATION_FAILURE});
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
    assert_ok(hf_flush(lun, NULL));
}

START_TEST(what_a_sick_path_had_cached_is_checked)
{
    log_in_twice();
    assert_ok(write_block());
    memset(disk->data, 0, FAKE_SIZE);
    sicken(no_storage, FIRST);
    assert_status(hf_flush(lun, NULL), HF_ERR_IO);
    ck_assert(logged("no longer reads back"));
}

START_TEST(an_unavailable_port_is_waited_for)
{
    struct result write = {0};
    fake.has_alua = _i != 1;
    log_in();
    fake.portals[0].access = ACCESS_UNAVAILABLE;
    if (_i == 2)
        fake_answer((struct fake_rule){SCSI_INQUIRY, VPD_IDENTIFICATION, FOREVER,
                                       .key = SENSE_ILLEGAL_REQUEST});
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(30 * SECOND);
    assert_path(0, "unavailable");
    ck_assert(!write.done && strstr(hf_lun_info(lun)->problem, "unavailable"));
    fake.rule_count = 0;
    fake.portals[0].access = ACCESS_OPTIMISED;
    assert_ok(await(&write));
    ck_assert_str_eq(hf_lun_info(lun)->problem, "");
}

static void use_explicit_alua(bool implicit_too, enum access_state first)
{
    fake.explicit_alua = true;
    fake.has_alua = implicit_too;
    for (size_t i = 0; i < FAKE_PORTALS; i++)
        fake.portals[i].access = i ? ACCESS_STANDBY : first;
}

START_TEST(a_standby_port_is_made_active_when_io_has_no_other)
{
    use_explicit_alua(_i & 1, ACCESS_OPTIMISED);
    log_in_twice();
    if (_i & 2)
        sicken(no_storage, FIRST);
    else
        fake_kill(0);
    pass(20 * SECOND);
    ck_assert_uint_eq(sent(SCSI_MAINTENANCE_OUT), 0);
    assert_ok(write_block());
    fake.rule_count = 0;
    fake.portals[0].reach = REACHABLE;
    pass(20 * SECOND);
    assert_ok(write_block());
    assert_path(0, "standby");
    ck_assert(sent(SCSI_MAINTENANCE_OUT) == 1 && counter("port_activations") == 1);
}

START_TEST(an_array_that_switches_itself_is_given_time_to)
{
    struct result write = {0};
    use_explicit_alua(true, ACCESS_OPTIMISED);
    log_in_twice();
    fake_kill(0);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(SECOND);
    fake.portals[1].access = ACCESS_TRANSITIONING;
    pass(20 * SECOND);
    fake.portals[1].access = ACCESS_OPTIMISED;
    assert_ok(await(&write));
    ck_assert_uint_eq(sent(SCSI_MAINTENANCE_OUT), 0);
}

START_TEST(a_refused_activation_is_repeated_without_a_storm)
{
    struct result write = {0};
    use_explicit_alua(false, ACCESS_OPTIMISED);
    log_in_twice();
    fake_kill(0);
    answer_always((struct fake_rule){.key = SENSE_HARDWARE_ERROR}, SCSI_MAINTENANCE_OUT, 0);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(60 * SECOND);
    ck_assert(!write.done && sent(SCSI_MAINTENANCE_OUT) < 10 && logged("cannot make the port"));
    fake.rule_count = 0;
    assert_ok(await(&write));
}

static const struct {
    bool implicit_too;
    unsigned portals;
    enum access_state unreached; /* a port that this host has no path to */
    bool is_served;
} logins[] = {
    {false, 1, ACCESS_STANDBY, true},   {false, 1, ACCESS_OPTIMISED, false},
    {false, 2, ACCESS_OPTIMISED, true}, {true, 1, ACCESS_STANDBY, false},
    {true, 2, ACCESS_STANDBY, true},
};

START_TEST(a_login_with_one_path_takes_a_lun_from_no_other_controller)
{
    set_option("timeout", "10");
    use_explicit_alua(logins[_i].implicit_too, ACCESS_STANDBY);
    fake.portals[FAKE_PORTALS - 1].access = logins[_i].unreached;
    use_portals(logins[_i].portals);
    log_in();
    ck_assert(hf_lun_info(lun)->is_disk == logins[_i].is_served);
    pass(20 * SECOND);
    ck_assert_uint_eq(counter("port_activations"), logins[_i].is_served);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, io_leaves_a_sick_path_until_it_works, 0, 3 * ARRAY_SIZE(symptoms));
    tcase_add_test(tests, a_path_that_is_silent_until_its_session_ends_is_set_aside);
    tcase_add_loop_test(tests, the_disks_own_error_fails_at_once, 0, ARRAY_SIZE(disk_errors));
    tcase_add_loop_test(tests, with_no_well_path_an_error_surfaces_and_any_path_may_end_it, 0, 2);
    tcase_add_test(tests, a_path_that_is_coming_back_is_waited_for);
    tcase_add_test(tests, a_silent_path_is_the_last_resort);
    tcase_add_test(tests, a_path_that_failed_a_command_gets_it_again_while_the_other_is_busy);
    tcase_add_test(tests, a_command_that_timed_out_gets_another_path_even_past_the_hold_time);
    tcase_add_loop_test(tests, a_path_that_flaps_stays_out_longer_each_time_and_is_forgiven, 0, 2);
    tcase_add_test(tests, a_flush_that_fails_only_once_is_not_hidden_by_another_path);
    tcase_add_test(tests, what_a_sick_path_had_cached_is_checked);
    tcase_add_loop_test(tests, an_unavailable_port_is_waited_for, 0, 3);
    tcase_add_loop_test(tests, a_standby_port_is_made_active_when_io_has_no_other, 0, 4);
    tcase_add_test(tests, an_array_that_switches_itself_is_given_time_to);
    tcase_add_test(tests, a_refused_activation_is_repeated_without_a_storm);
    tcase_add_loop_test(tests, a_login_with_one_path_takes_a_lun_from_no_other_controller, 0,
                        ARRAY_SIZE(logins));
}
