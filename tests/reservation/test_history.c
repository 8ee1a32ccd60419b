/* A target's restarts, and the saved keys that it has yet to bring back. */
#include "reservation/fake_lun.h"

static struct hf_pr_key_history rival_history(void)
{
    for (uint32_t i = 0; i < fake.pr->history.count; i++) {
        if (fake.pr->history.keys[i].key == RIVAL_KEY)
            return fake.pr->history.keys[i];
    }
    return (struct hf_pr_key_history){0};
}

static void start(void)
{
    fake_start(LIKE_LIO, 1);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY, .flags = HF_PR_APTPL),
                     HF_OK);
    ck_assert_int_eq(own_test(HF_PR_TEST_RESTARTS), HF_OK);
}

/* As LIO with generated ACLs: only this node has logged in, so only its key is back. */
static void restart_target(void)
{
    fake.device.count = fake.device.generation = 1;
    fake_path_up(0);
}

static void rival_key_returns(void)
{
    fake.device.registrations[fake.device.count] =
        (struct registration){.port = {"iqn.rival", fake.device.count, 0}, .key = RIVAL_KEY};
    fake.device.count++;
    fake.device.generation++;
    fake_look();
}

START_TEST(logins_and_fences_are_no_restart)
{
    start();
    rival_registers();
    fake_path_up(0);
    fake_restart();
    ck_assert_int_eq(
        OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY),
        HF_OK);
    fake_restart();
    ck_assert(!fake.pr->history.restarted);
    ck_assert(rival_history().seen && rival_history().listed == 0);
}

START_TEST(a_key_is_awaited_until_all_its_registrations_are_back)
{
    start();
    rival_key_returns();
    rival_key_returns();
    for (int round = 0; round < 2; round++) {
        restart_target();
        fake_restart();
        ck_assert(fake.pr->history.restarted && !rival_history().seen);
        rival_key_returns();
        ck_assert(rival_history().seen && rival_history().awaited == 2);
        rival_key_returns();
        ck_assert_uint_eq(rival_history().awaited, 0);
    }
}

START_TEST(a_restart_shows_without_an_earlier_reading)
{
    start();
    fake.device.generation = 1;
    fake.stored_history = (struct hf_pr_history){0};
    fake_restart();
    ck_assert(fake.pr->history.restarted);
}

START_TEST(a_restart_shows_though_the_rival_was_never_seen_and_others_were_busy)
{
    start();
    fake.device.generation = 1 + 10;
    fake_restart();
    ck_assert(fake.pr->history.restarted && !rival_history().seen);
    ck_assert_int_eq(own_test(HF_PR_TEST_RESTARTS), HF_OK);
    ck_assert_uint_eq(fake.device.generation, 1 + 10);
}

/* A new node has raised the generation again, and the rival's key is not back. */
START_TEST(a_key_that_went_unwitnessed_beside_a_new_one_is_awaited)
{
    start();
    rival_key_returns();
    fake.device.registrations[1].key = 0xc3;
    fake.device.generation += 3;
    if (_i)
        fake_path_up(0);
    fake_look();
    ck_assert(!fake.pr->history.restarted);
    ck_assert_uint_eq(rival_history().awaited, _i);
}

START_TEST(a_key_that_went_uncounted_is_owed_until_the_generation_rises)
{
    start();
    rival_key_returns();
    fake.device.count--;
    fake_restart();
    ck_assert(rival_history().uncounted && !rival_history().awaited);
    device_change(&fake.device, (struct port){"iqn.other", 0, 0},
                  (struct hf_pr_request){.action = HF_PR_REGISTER_IGNORE, .action_key = 0xc3});
    fake_look();
    ck_assert(rival_history().uncounted);
    fake.device.generation++;
    fake_look();
    ck_assert(!rival_history().uncounted);
}

START_TEST(a_target_that_saved_nothing_owes_nothing)
{
    fake_start(LIKE_LIO, 1);
    fake_cluster(true);
    fake.device = (struct fake_device){0};
    fake_path_up(0);
    ck_assert(!fake.pr->history.restarted && rival_history().awaited == 0);
}

START_TEST(a_full_history_keeps_the_keys_that_are_listed)
{
    start();
    for (uint64_t key = 1000; key < 1000 + 2 * HF_PR_HISTORY_KEYS; key++) {
        device_change(&fake.device, (struct port){"iqn.other", 0, 0},
                      (struct hf_pr_request){.action = HF_PR_REGISTER_IGNORE, .action_key = key});
        fake_look();
    }
    rival_registers();
    fake_look();
    ck_assert(rival_history().seen && !fake.pr->history.restarted);
    ck_assert_uint_eq(fake.pr->history.keys[0].key, OWN_KEY);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_test(tests, logins_and_fences_are_no_restart);
    tcase_add_test(tests, a_key_is_awaited_until_all_its_registrations_are_back);
    tcase_add_test(tests, a_restart_shows_without_an_earlier_reading);
    tcase_add_test(tests, a_restart_shows_though_the_rival_was_never_seen_and_others_were_busy);
    tcase_add_loop_test(tests, a_key_that_went_unwitnessed_beside_a_new_one_is_awaited, 0, 2);
    tcase_add_test(tests, a_key_that_went_uncounted_is_owed_until_the_generation_rises);
    tcase_add_test(tests, a_target_that_saved_nothing_owes_nothing);
    tcase_add_test(tests, a_full_history_keeps_the_keys_that_are_listed);
}
