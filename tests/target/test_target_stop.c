/* Every call can be bounded and stopped, wherever it is. */
#include "fake/fixture.h"

enum place {
    HELD,
    DELAYED,
    BEHIND_A_WRITE,
    IN_THE_TARGET,
    UNABORTABLE,
    AWAITING_PROOF,
    PLACES
};

START_TEST(a_cancelled_write_completes_soon_and_destroys_nothing_later)
{
    struct result write = {0};
    struct result earlier = {0};
    use_portals(2);
    set_option("shared", _i == AWAITING_PROOF ? "yes" : "no");
    log_in();
    for (unsigned portal = 0; _i == HELD && portal < 2; portal++)
        fake_kill(portal);
    if (_i == DELAYED)
        fake_answer((struct fake_rule){SCSI_WRITE_10, .times = FOREVER, .status = SCSI_BUSY});
    fake.portals[0].paused = _i >= BEHIND_A_WRITE;
    fake.management_paused = _i == UNABORTABLE;
    if (_i == BEHIND_A_WRITE)
        assert_ok(hf_write_async(lun, new_data, 10, 0, 0, note, &earlier));
    assert_ok(hf_write_async(lun, old_data, sizeof(old_data), 0, 0, note, &write));
    if (_i == AWAITING_PROOF)
        fake_kill(0);
    pass(300 * MILLISECOND);

    const uint64_t start = fake.now;
    assert_ok(hf_cancel(context, &write));
    ck_assert(!write.done);
    fake.portals[0].reach = _i >= UNABORTABLE ? REFUSES : REACHABLE;
    assert_status(await(&write), HF_ERR_CANCELLED);
    assert_says(write.error, "it was cancelled");
    ck_assert_uint_eq((fake.now - start) / (100 * MILLISECOND), _i == UNABORTABLE ? 10 : 0);
    ck_assert(!earlier.done && hf_lun_info(lun)->guarded == (_i >= IN_THE_TARGET));
    assert_status(hf_cancel(context, &write), HF_ERR_NOT_FOUND);

    fake.rule_count = 0;
    fake.portals[0].paused = false;
    assert_ok(write_block());
    ck_assert_uint_eq(fake_land_stale_writes(), _i >= UNABORTABLE);
    if (_i == AWAITING_PROOF) {
        assert_status(read_block(), HF_ERR_IO);
        return;
    }
    assert_ok(read_block());
    ck_assert_mem_eq(buffer, new_data, sizeof(new_data));
}

START_TEST(cancelling_spares_the_other_calls)
{
    struct result reads[2] = {0};
    log_in();
    fake.portals[0].paused = true;
    for (size_t i = 0; i < 2; i++)
        assert_ok(hf_read_async(lun, buffer, 512, 0, note, &reads[i]));
    assert_ok(hf_cancel(context, &reads[1]));
    assert_status(await(&reads[1]), HF_ERR_CANCELLED);
    pass(2 * SECOND);
    fake.portals[0].paused = false;
    assert_ok(await(&reads[0]));
    ck_assert_uint_eq(counter("connections_lost"), 0);
}

START_TEST(a_raw_commands_timeout_covers_an_outage)
{
    struct hf_scsi_command command = {.size = sizeof(command), .timeout_ms = 500};
    log_in();
    if (_i)
        fake.portals[0].paused = true;
    else
        fake_kill(0);
    const uint64_t start = fake.now;
    assert_status(hf_scsi(lun, &command, &error), HF_ERR_TIMEOUT);
    ck_assert((fake.now - start) / (100 * MILLISECOND) == 5 && command.was_sent == _i);
}

enum call {
    READ,
    READV,
    FLUSH,
    RAW,
    SWAP,
    RESCAN,
    RESET,
    PR_IN,
    PR_OUT,
    LOGOUT,
    LOGIN,
    CALLS
};

static enum hf_status make_call(enum call call)
{
    struct hf_scsi_command command = {.size = sizeof(command)};
    const struct hf_pr_request request = {
        .size = sizeof(request), .action = HF_PR_REGISTER, .action_key = 1};
    struct hf_pr_report *report = NULL;
    switch (call) {
    case READ:
        return read_block();
    case READV:
        return hf_readv(lun, &(struct iovec){buffer, 7}, 1, 0, &error);
    case FLUSH:
        return hf_flush(lun, &error);
    case RAW:
        return hf_scsi(lun, &command, &error);
    case SWAP:
        return hf_compare_and_write(lun, old_data, new_data, 512, 0, 0, &error);
    case RESCAN:
        return hf_rescan(target, &error);
    case RESET:
        return hf_manage(target, lun, HF_LUN_RESET, &error);
    case PR_IN:
        return hf_pr_in(lun, HF_PR_READ_KEYS, &report, &error);
    case PR_OUT:
        return hf_pr_out(lun, &request, &error);
    case LOGOUT:
        fake.ignores_logout = true;
        return hf_logout(target, &error);
    default:
        return hf_login(target, &error);
    }
}

START_TEST(every_blocking_call_is_bounded_and_can_be_interrupted)
{
    const enum call call = _i / 2;
    const bool interrupts = _i % 2;
    disk->limits.compare_write = 1;
    set_option("timeout", "100");
    set_option("command-timeout", "100");
    if (call == LOGIN) {
        fake.portals[0].reach = SILENT;
        make_target();
    } else {
        log_in();
    }
    fake.portals[0].paused = fake.management_paused = true;
    if (interrupts)
        hf_context_interrupt(context);
    else
        hf_context_set_call_timeout(context, 200);
    const uint64_t start = fake.now;
    assert_status(make_call(call), interrupts ? HF_ERR_CANCELLED : HF_ERR_TIMEOUT);
    assert_says(error, interrupts ? "cancelled" : "time ran out");
    ck_assert_uint_lt(fake.now - start, 1300 * MILLISECOND);
    fake.portals[0].paused = fake.management_paused = false;
    pass(SECOND);
    ck_assert_uint_eq(sent(0x5f), 0);
}

START_TEST(an_interrupt_is_used_up_once)
{
    log_in();
    hf_context_interrupt(context);
    assert_status(hf_context_dispatch(context, 0), HF_ERR_CANCELLED);
    assert_ok(read_block());
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, a_cancelled_write_completes_soon_and_destroys_nothing_later, 0,
                        PLACES);
    tcase_add_test(tests, cancelling_spares_the_other_calls);
    tcase_add_loop_test(tests, a_raw_commands_timeout_covers_an_outage, 0, 2);
    tcase_add_loop_test(tests, every_blocking_call_is_bounded_and_can_be_interrupted, 0, 2 * CALLS);
    tcase_add_test(tests, an_interrupt_is_used_up_once);
}
