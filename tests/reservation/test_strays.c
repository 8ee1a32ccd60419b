/* A path fails with its REGISTER under way, and the network delivers that command much later. */
#include "reservation/fake_lun.h"

static enum fate strand_register(struct task *task, uint32_t number)
{
    (void)number;
    return is_out(task, HF_PR_REGISTER_IGNORE) ? FATE_LOST_BEFORE : FATE_ANSWERED;
}

/* Path 0 carries the I/O, and each of the others is down with a stray. */
static void start_with_strays(enum flavour flavour, uint32_t strays)
{
    fake_start(flavour, 1 + strays);
    for (uint32_t path = 1; path <= strays; path++)
        fake_path_down(path);
    fake_cluster(false);
    fake.stays_down = true;
    fake.hook = strand_register;
    for (uint32_t path = 1; path <= strays; path++)
        fake_path_up(path);
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER_IGNORE], strays);
    fake.hook = NULL;
    fake_look();
    ck_assert(fake_can_write(0));
}

static void assert_fenced_for_good(uint32_t paths)
{
    assert_state(HF_PR_FENCED);
    for (uint32_t path = 0; path < paths; path++) {
        fake_path_up(path);
        ck_assert(!fake_can_write(path));
    }
    if (fake.device.flavour == LIKE_LIO)
        ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
}

enum discovery {
    BY_LOOK,
    BY_CONFLICT,
    BY_RELOGIN,
    BY_RETURN,
    BY_RESTART,
    BY_EARLIER_LOOK,
    DISCOVERY_COUNT,
};

START_TEST(a_stray_does_not_undo_a_preempt)
{
    const enum discovery discovery = _i % DISCOVERY_COUNT;
    const uint32_t strays = 1 + _i / DISCOVERY_COUNT % 2;
    start_with_strays(_i / DISCOVERY_COUNT / 2, strays);
    rival_preempts();
    if (discovery == BY_EARLIER_LOOK)
        fake_look();
    for (uint32_t path = 1; path <= strays; path++)
        fake_stray_arrives(path);
    if (discovery == BY_LOOK)
        fake_look();
    else if (discovery == BY_CONFLICT)
        reservation_conflict(fake.lun->nexuses);
    else if (discovery == BY_RESTART)
        fake_restart();
    else if (discovery != BY_EARLIER_LOOK)
        fake_path_up(discovery == BY_RETURN);
    fake_run();
    assert_fenced_for_good(1 + strays);
}

START_TEST(a_new_process_minds_the_strays_of_the_old)
{
    start_with_strays(LIKE_LIO, 1);
    fake.lun->reservation.strays = 0; /* only the standing is stored */
    hf_pr_restore(fake.lun, &fake.stored);
    fake_run();
    ck_assert(fake_can_write(0));
    rival_preempts();
    fake_stray_arrives(1);
    fake_look();
    assert_fenced_for_good(2);
}

START_TEST(a_stray_and_the_doings_of_other_nodes_fence_nobody)
{
    const bool arrives = _i / 2;
    start_with_strays(_i % 2, 1);
    for (int round = 0; round < 3; round++) {
        rival_registers();
        struct hf_pr_report *keys = NULL;
        ck_assert_int_eq(hf_pr_in(fake.lun, HF_PR_READ_KEYS, &keys, NULL), HF_OK);
        hf_pr_report_free(keys);
        fake_look();
        ck_assert(fake_can_write(0));
    }
    fake_count();
    fake_look();
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER], 0); /* a quiet device is not probed */
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY), HF_OK);
    fake_look();
    if (arrives)
        fake_stray_arrives(1);
    fake_path_up(1);
    ck_assert(fake_can_write(0) && fake_can_write(1));
    ck_assert_uint_eq(fake.alarms, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_loop_test(tests, a_stray_does_not_undo_a_preempt, 0, DISCOVERY_COUNT * 2 * 2);
    tcase_add_test(tests, a_new_process_minds_the_strays_of_the_old);
    tcase_add_loop_test(tests, a_stray_and_the_doings_of_other_nodes_fence_nobody, 0, 4);
}
