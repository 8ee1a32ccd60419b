/* A path fails with its REGISTER under way, and the network delivers that command much later. */
#include "reservation/fake_lun.h"

static enum fate strand_register(struct task *task, uint32_t number)
{
    (void)number;
    return is_out(task, HF_PR_REGISTER_IGNORE) ? FATE_LOST_BEFORE : FATE_ANSWERED;
}

/* Path 0 carries the I/O, and each of the others is down with a late REGISTER. */
static void start_with_late_registers(enum flavour flavour, uint32_t late_registers)
{
    fake_start(flavour, 1 + late_registers);
    for (uint32_t path = 1; path <= late_registers; path++)
        fake_path_down(path);
    fake_cluster(false);
    fake.stays_down = true;
    fake.hook = strand_register;
    for (uint32_t path = 1; path <= late_registers; path++)
        fake_path_up(path);
    ck_assert_uint_eq(fake.sent[HF_PR_REGISTER_IGNORE], late_registers);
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

START_TEST(a_late_register_does_not_undo_a_preempt)
{
    const enum discovery discovery = _i % DISCOVERY_COUNT;
    const uint32_t late_registers = 1 + _i / DISCOVERY_COUNT % 2;
    start_with_late_registers(_i / DISCOVERY_COUNT / 2, late_registers);
    rival_preempts();
    if (discovery == BY_EARLIER_LOOK)
        fake_look();
    for (uint32_t path = 1; path <= late_registers; path++)
        fake_late_register_arrives(path);
    if (discovery == BY_LOOK)
        fake_look();
    else if (discovery == BY_CONFLICT)
        reservation_conflict(fake.pr, fake.lun->nexuses);
    else if (discovery == BY_RESTART)
        fake_restart();
    else if (discovery != BY_EARLIER_LOOK)
        fake_path_up(discovery == BY_RETURN);
    fake_run();
    assert_fenced_for_good(1 + late_registers);
}

START_TEST(a_new_process_minds_the_late_registers_of_the_old)
{
    start_with_late_registers(LIKE_LIO, 1);
    fake.pr->late_registers = 0; /* only the registration is stored */
    reservation_restore(fake.pr, &fake.stored);
    fake_run();
    ck_assert(fake_can_write(0));
    rival_preempts();
    fake_late_register_arrives(1);
    fake_look();
    assert_fenced_for_good(2);
}

START_TEST(a_late_register_and_the_doings_of_other_nodes_fence_nobody)
{
    const bool arrives = _i / 2;
    start_with_late_registers(_i % 2, 1);
    for (int round = 0; round < 3; round++) {
        rival_registers();
        struct hf_pr_report *keys = NULL;
        ck_assert_int_eq(own_query(HF_PR_READ_KEYS, &keys), HF_OK);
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
        fake_late_register_arrives(1);
    fake_path_up(1);
    ck_assert(fake_can_write(0) && fake_can_write(1));
    ck_assert_uint_eq(fake.alarms, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_loop_test(tests, a_late_register_does_not_undo_a_preempt, 0, DISCOVERY_COUNT * 2 * 2);
    tcase_add_test(tests, a_new_process_minds_the_late_registers_of_the_old);
    tcase_add_loop_test(tests, a_late_register_and_the_doings_of_other_nodes_fence_nobody, 0, 4);
}
