/* Which paths there are, and which of them carry I/O. */
#include <stdio.h>

#include "fake/fixture.h"

#define THREE_PORTALS                                                                              \
    "TargetName=iqn.2026-01.test:other\nTargetAddress=127.0.0.1:9,1\n"                             \
    "TargetName=" FAKE_TARGET "\nTargetAddress=127.0.0.1:1,1\nTargetAddress=127.0.0.1:2,1\n"       \
    "TargetAddress=127.0.0.1:3,3\n"

static size_t path_count(void)
{
    size_t count = 0;
    while (hf_target_path(target, count))
        count++;
    return count;
}

static void read_many(void)
{
    struct result reads[12] = {0};
    fake.logged = 0;
    for (size_t i = 0; i < ARRAY_SIZE(reads); i++)
        assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[i]));
    for (size_t i = 0; i < ARRAY_SIZE(reads); i++)
        assert_ok(await(&reads[i]));
}

START_TEST(load_goes_to_the_shortest_queue)
{
    struct result stuck = {0};
    use_portals(3);
    log_in();
    read_many();
    for (unsigned portal = 0; portal < 3; portal++)
        ck_assert_uint_eq(sent_through(portal, SCSI_READ_10), 4);
    fake.portals[0].paused = true;
    assert_ok(hf_read_async(lun, buffer, 512, 0, note, &stuck));
    assert_ok(write_block());
    ck_assert_uint_eq(hf_target_path(target, 0)->in_flight, 1);
    pass(50 * MILLISECOND);
    fake.portals[0].paused = false;
    assert_ok(await(&stuck));
    ck_assert_uint_ge(hf_target_path(target, 0)->latency_us, 50000 / 8);
}

START_TEST(a_dead_portal_holds_up_no_login_and_joins_later)
{
    use_portals(2);
    fake.portals[0].reach = _i ? SILENT : REFUSES;
    const uint64_t start = fake.now;
    log_in();
    ck_assert_uint_le(fake.now - start, _i ? 510 * MILLISECOND : 10 * MILLISECOND);
    assert_ok(write_block());
    pass(5 * SECOND);
    ck_assert_int_eq(hf_target_path(target, 0)->state, HF_PATH_DOWN);
    ck_assert_str_eq(hf_target_path(target, 0)->last_error, "portal 0");
    fake.portals[0].reach = REACHABLE;
    pass(0);
    assert_path(0, "optimised");
}

START_TEST(when_every_portal_fails_the_telling_error_is_reported)
{
    use_portals(2);
    set_option("connections", _i ? "2" : "1");
    fake.portals[0].reach = SILENT;
    fake.portals[1] = (struct fake_portal){.reach = REFUSES, .refusal = HF_ERR_AUTH};
    make_target();
    assert_status(hf_login(target, NULL), HF_ERR_AUTH);
}

START_TEST(a_path_to_another_disk_is_left_out)
{
    struct fake_disk other = *disk;
    other.id++;
    use_portals(2);
    set_option("hold", "1");
    fake.portals[1].instead = &other;
    log_in();
    assert_path(1, "other disk");
    fake_kill(0);
    assert_status(write_block(), HF_ERR_UNREACHABLE);
    ck_assert(state() == HF_LUN_HOLDING && !other.data);
    fake.portals[1].instead = NULL;
    pass(6 * SECOND);
    assert_ok(write_block());
}

START_TEST(a_disk_without_any_identifier_has_one_path)
{
    disk->id = 0;
    disk->serial = NULL;
    use_portals(2);
    log_in();
    assert_path(1, "other disk");
    fake_cut(0);
    assert_ok(write_block());
}

static char path_names[128];

static enum hf_status give_isid(void *user, unsigned index, const char *name, uint8_t isid[6],
                                struct hf_error *failure)
{
    const size_t used = strlen(path_names);
    snprintf(path_names + used, sizeof(path_names) - used, "%u=%s;", index, name);
    memset(isid, user ? 0 : (int)index, 6);
    return user == &error ? error_set(failure, HF_ERR_PERMISSION, "no state folder") : HF_OK;
}

START_TEST(each_source_has_its_path_and_isid)
{
    set_option("bind", "127.0.0.5");
    set_option("bind", "lo");
    hf_options_set_isid_source(options, give_isid, NULL);
    log_in();
    ck_assert_str_eq(path_names, "0=127.0.0.1:1 from 127.0.0.5;1=127.0.0.1:1 from lo;");
    ck_assert_str_eq(hf_target_path(target, 1)->bind, "lo");
    ck_assert_uint_eq(hf_target_path(target, 1)->isid[5], 1);
    ck_assert(fake_config(0)->has_other_paths && fake_config(0)->offer.immediate_data);
}

START_TEST(a_missing_or_repeated_isid_fails_the_login)
{
    use_portals(2);
    hf_options_set_isid_source(options, give_isid, _i ? (void *)&error : path_names);
    make_target();
    assert_status(hf_login(target, NULL), _i ? HF_ERR_PERMISSION : HF_ERR_USAGE);
    ck_assert_uint_eq(fake.portals[0].logins, 0);
}

START_TEST(discovery_adds_the_targets_own_portals)
{
    set_option("multipath", "yes");
    use_portals(2);
    fake.portals[0].reach = _i ? SILENT : REACHABLE;
    fake.send_targets = THREE_PORTALS;
    log_in();
    ck_assert_uint_eq(path_count(), 3);
    ck_assert_str_eq(hf_target_path(target, 2)->portal, "127.0.0.1:3");
    ck_assert(fake_config(2)->offer.immediate_data);
}

START_TEST(a_refused_discovery_leaves_the_portals_given)
{
    set_option("multipath", "yes");
    fake.portals[0].reach = _i ? SILENT : REACHABLE;
    make_target();
    assert_status(hf_login(target, NULL), _i ? HF_ERR_UNREACHABLE : HF_OK);
    ck_assert(logged("discovery failed") == !_i);
}

START_TEST(paths_are_limited)
{
    char text[1024] = "TargetName=" FAKE_TARGET "\n";
    for (int port = 1; port <= FAKE_PORTALS; port++)
        snprintf(text + strlen(text), 40, "TargetAddress=127.0.0.1:%d,%d\n", port, port);
    fake.send_targets = text;
    set_option("multipath", "yes");
    log_in();
    ck_assert(path_count() == 16 && logged("limit of 16 paths"));

    struct hf_target *second;
    use_portals(6);
    set_option("bind", "a");
    set_option("bind", "b");
    set_option("bind", "c");
    assert_status(hf_target_new(context, options, &second, &error), HF_ERR_USAGE);
    assert_says(error, "16 paths");
}

START_TEST(with_several_connections_a_group_is_one_session)
{
    set_option("connections", "2");
    fake.portals[1].group = 1;
    if (_i) {
        set_option("multipath", "yes");
        fake.send_targets = THREE_PORTALS;
    } else {
        use_portals(3);
    }
    log_in();
    ck_assert_uint_eq(path_count(), 2);
    ck_assert(fake_config(0)->portal_count == 2 && fake_config(0)->portals[1].port == 2);
    ck_assert(!fake_config(1) && fake_config(2)->portal_count == 1);
    ck_assert_uint_eq(fake.portals[1].logouts, !_i);
    read_many();
    ck_assert_uint_eq(sent_through(2, SCSI_READ_10), 6);
}

START_TEST(a_portal_that_misses_the_survey_has_its_own_session)
{
    set_option("connections", "2");
    use_portals(2);
    fake.portals[1] = (struct fake_portal){.reach = SILENT, .group = 1};
    const uint64_t start = fake.now;
    log_in();
    ck_assert(path_count() == 2 && fake.now - start < 1100 * MILLISECOND);
}

static void use_alua(enum access_state first, enum access_state second)
{
    fake.has_alua = true;
    fake.portals[0].access = first;
    fake.portals[1].access = second;
}

START_TEST(only_optimised_paths_are_used_and_io_fails_back)
{
    use_portals(2);
    use_alua(ACCESS_NON_OPTIMISED, ACCESS_OPTIMISED);
    log_in();
    read_many();
    ck_assert_uint_eq(sent_through(1, SCSI_READ_10), 12);
    fake_kill(1);
    read_many();
    ck_assert_uint_eq(sent_through(0, SCSI_READ_10), 12);
    fake.portals[1].reach = REACHABLE;
    pass(0);
    read_many();
    ck_assert_uint_eq(sent_through(1, SCSI_READ_10), 12);
}

START_TEST(a_change_of_sides_is_followed_at_once)
{
    use_portals(2);
    use_alua(ACCESS_OPTIMISED, ACCESS_STANDBY);
    log_in();
    pass(20 * SECOND);
    use_alua(ACCESS_STANDBY, ACCESS_OPTIMISED);
    if (_i)
        fake_async_sense(0, 1, ASC_ALUA_CHANGED);
    const uint64_t start = fake.now;
    assert_ok(write_block());
    ck_assert_uint_lt(fake.now - start, 10 * MILLISECOND);
    assert_path(0, "standby");
    assert_path(1, "optimised");
}

START_TEST(an_unannounced_change_is_found_by_polling)
{
    use_portals(2);
    use_alua(ACCESS_OPTIMISED, ACCESS_NON_OPTIMISED);
    log_in();
    pass(20 * SECOND);
    fake.logged = 0;
    use_alua(ACCESS_UNAVAILABLE, ACCESS_OPTIMISED);
    pass(5 * SECOND);
    assert_path(0, "unavailable");
    assert_path(1, "optimised");
    ck_assert_uint_eq(sent_through(1, SCSI_MAINTENANCE_IN), 1);
}

START_TEST(a_long_transition_is_waited_out)
{
    struct result write = {0};
    use_portals(2);
    use_alua(ACCESS_OPTIMISED, ACCESS_STANDBY);
    log_in();
    use_alua(ACCESS_TRANSITIONING, ACCESS_TRANSITIONING);
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &write));
    pass(60 * SECOND);
    ck_assert(!write.done && sent(SCSI_WRITE_10) == 1);
    use_alua(ACCESS_STANDBY, ACCESS_OPTIMISED);
    pass(510 * MILLISECOND);
    assert_ok(write.done ? write.error.status : HF_ERR_TIMEOUT);
}

START_TEST(a_login_waits_for_the_path_that_can_tell_the_size)
{
    struct result login = {0};
    use_portals(2);
    use_alua(ACCESS_STANDBY, ACCESS_OPTIMISED);
    fake.portals[1].reach = SILENT;
    make_target();
    assert_ok(hf_login_async(target, note, &login));
    pass(SECOND);
    fake.portals[1].reach = REACHABLE;
    assert_ok(await(&login));
    ck_assert(hf_lun_info(hf_target_find_lun(target, 1))->is_disk);
}

START_TEST(without_port_groups_io_finds_the_active_path)
{
    use_portals(2);
    use_alua(ACCESS_STANDBY, ACCESS_OPTIMISED);
    fake_answer((struct fake_rule){SCSI_MAINTENANCE_IN, .times = FOREVER,
                                   .key = _i ? SENSE_HARDWARE_ERROR : SENSE_ILLEGAL_REQUEST});
    log_in();
    assert_ok(write_block());
    use_alua(ACCESS_OPTIMISED, ACCESS_STANDBY);
    assert_ok(write_block());
    ck_assert_uint_eq(last_sent(SCSI_WRITE_10)->portal, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, load_goes_to_the_shortest_queue);
    tcase_add_loop_test(tests, a_dead_portal_holds_up_no_login_and_joins_later, 0, 2);
    tcase_add_loop_test(tests, when_every_portal_fails_the_telling_error_is_reported, 0, 2);
    tcase_add_test(tests, a_path_to_another_disk_is_left_out);
    tcase_add_test(tests, a_disk_without_any_identifier_has_one_path);
    tcase_add_test(tests, each_source_has_its_path_and_isid);
    tcase_add_loop_test(tests, a_missing_or_repeated_isid_fails_the_login, 0, 2);
    tcase_add_loop_test(tests, discovery_adds_the_targets_own_portals, 0, 2);
    tcase_add_loop_test(tests, a_refused_discovery_leaves_the_portals_given, 0, 2);
    tcase_add_test(tests, paths_are_limited);
    tcase_add_loop_test(tests, with_several_connections_a_group_is_one_session, 0, 2);
    tcase_add_test(tests, a_portal_that_misses_the_survey_has_its_own_session);
    tcase_add_test(tests, only_optimised_paths_are_used_and_io_fails_back);
    tcase_add_loop_test(tests, a_change_of_sides_is_followed_at_once, 0, 2);
    tcase_add_test(tests, an_unannounced_change_is_found_by_polling);
    tcase_add_test(tests, a_long_transition_is_waited_out);
    tcase_add_test(tests, a_login_waits_for_the_path_that_can_tell_the_size);
    tcase_add_loop_test(tests, without_port_groups_io_finds_the_active_path, 0, 2);
}
