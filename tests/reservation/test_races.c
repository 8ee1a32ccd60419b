/*
 * A rival's preempt before each command of a rejoin in turn, crossed with a lost answer at each
 * command, on both kinds of device, with one path and two, holding the reservation and not.
 */
#include "reservation/fake_lun.h"

#define NOWHERE UINT32_MAX

static struct scenario {
    enum flavour flavour;
    uint32_t paths;
    bool own_holds, crashes;
    uint32_t preempt_at, cut_at;
    enum fate cut;
    bool preempted, was_cut, chatters;
} now;

/* Not ck_assert(), which makes a system call each time that it holds. */
static void assert_no_path_writes(void)
{
    for (uint32_t path = 0; path < now.paths; path++) {
        if (fake_can_write(path))
            ck_abort_msg("path %u writes: preempt at %u, cut %d at %u", path, now.preempt_at,
                         now.cut, now.cut_at);
    }
}

static enum fate interfere(struct task *task, uint32_t number)
{
    (void)task;
    if (number == now.preempt_at) {
        rival_preempts();
        now.preempted = true;
    }
    if (now.preempted)
        assert_no_path_writes();
    if (now.chatters)
        rival_registers();
    now.was_cut |= number == now.cut_at;
    return number == now.cut_at ? now.cut : FATE_ANSWERED;
}

/* The last path logs in again; on LIO with two paths it is new to the device. */
static void play(void)
{
    const uint32_t last = now.paths - 1;
    fake_start(now.flavour, now.paths);
    if (last > 0)
        fake_path_down(last);
    fake_cluster(now.own_holds);
    now.preempted = now.was_cut = false;
    fake.stays_down = now.crashes;
    fake.hook = interfere;
    fake_path_up(last);
    if (now.crashes) {
        fake.stays_down = false;
        fake_restart();
    }
    fake.hook = NULL;
}

static void choose(int index)
{
    now = (struct scenario){
        .flavour = index & 1 ? LIKE_TGT : LIKE_LIO,
        .paths = index & 2 ? 2 : 1,
        .own_holds = index & 4,
        .crashes = index & 8,
        .cut = index & 16 ? FATE_LOST_AFTER : FATE_LOST_BEFORE,
    };
}

static void assert_stays_fenced(void)
{
    assert_no_path_writes();
    fake_restart();
    assert_state(HF_PR_FENCED);
    assert_no_path_writes();
    /* tgt keeps what a session registered before it died, though nobody can use it. */
    if (now.flavour == LIKE_LIO || !now.was_cut)
        ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
}

/* Up to the first cut that comes too late to happen. Returns how many plays had the preempt. */
static uint32_t play_each_cut(void)
{
    uint32_t preempts = 0;
    now.was_cut = true;
    for (now.cut_at = 0; now.was_cut; now.cut_at++) {
        play();
        if (now.preempted)
            assert_stays_fenced();
        preempts += now.preempted;
        fake_stop();
    }
    return preempts;
}

START_TEST(a_preempt_is_never_undone)
{
    choose(_i);
    while (play_each_cut() > 0)
        now.preempt_at++;
    ck_assert_uint_ge(now.preempt_at, 3);
}

static void assert_all_paths_write(void)
{
    assert_state(HF_PR_REGISTERED);
    for (uint32_t path = 0; path < now.paths; path++)
        ck_assert_msg(fake_can_write(path), "path %u is shut out: cut at %u", path, now.cut_at);
    ck_assert_uint_eq(fake.alarms, 0);
}

START_TEST(a_lost_answer_alone_fences_nobody)
{
    choose(_i);
    now.preempt_at = NOWHERE;
    now.was_cut = true;
    for (now.cut_at = 0; now.was_cut; now.cut_at++) {
        play();
        assert_all_paths_write();
        fake_stop();
    }
}

START_TEST(other_nodes_that_register_meanwhile_fence_nobody)
{
    choose(_i);
    now.preempt_at = now.cut_at = NOWHERE;
    now.chatters = true;
    play();
    assert_all_paths_write();
    fake_stop();
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_preempt_is_never_undone, 0, 32);
    tcase_add_loop_test(tests, a_lost_answer_alone_fences_nobody, 0, 32);
    tcase_add_loop_test(tests, other_nodes_that_register_meanwhile_fence_nobody, 0, 16);
}
