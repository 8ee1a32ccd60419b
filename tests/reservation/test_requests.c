/* The program's requests: their results, their refusals, and what they do on several paths. */
#include "reservation/fake_lun.h"

#define NEW_KEY UINT64_C(0xc3)

static struct task answer; /* what the hook gives to commands in this direction, `times` times */
static uint32_t times;

static enum fate give_answer(struct task *task, uint32_t number)
{
    (void)number;
    if (task->direction != answer.direction || times == 0)
        return FATE_ANSWERED;
    times--;
    task->outcome = answer.outcome;
    task->status = answer.status;
    task->sense_length = answer.sense_length;
    memcpy(task->sense, answer.sense, sizeof(answer.sense));
    return FATE_HANDLED;
}

static void answer_next(enum hf_direction direction, enum task_outcome outcome, uint8_t status)
{
    answer = (struct task){.direction = direction, .outcome = outcome, .status = status};
    times = 1;
    fake.hook = give_answer;
}

static void refuse_next(enum hf_direction direction, enum sense_key key, enum sense_code code)
{
    answer_next(direction, TASK_ANSWERED, SCSI_GOOD);
    task_refuse(&answer, key, code);
}

static enum hf_status ask(enum hf_pr_query query, size_t *entries)
{
    struct hf_pr_report *report = NULL;
    const enum hf_status status = own_query(query, &report);
    ck_assert((report != NULL) == (status == HF_OK));
    if (report && entries)
        *entries = hf_pr_summary(report)->entries;
    hf_pr_report_free(report);
    return status;
}

static void add_strangers(size_t count, uint64_t key)
{
    while (count--)
        fake.device.registrations[fake.device.count++] =
            (struct registration){.port = {"iqn.stranger", 0, 0}, .key = key};
}

START_TEST(a_long_list_is_whole_or_refused)
{
    static const size_t counts[] = {0, 126, 127, 128, 1000, 8190, 8191};
    fake_start(LIKE_LIO, 1);
    add_strangers(counts[_i], RIVAL_KEY);
    size_t entries = SIZE_MAX;
    const enum hf_status status = ask(HF_PR_READ_KEYS, &entries);
    ck_assert_int_eq(status, counts[_i] > 8190 ? HF_ERR_UNSUPPORTED : HF_OK);
    ck_assert_uint_eq(entries, status == HF_OK ? counts[_i] : SIZE_MAX);
    ck_assert_uint_eq(fake.commands, counts[_i] < 127 ? 1 : 2);
}

START_TEST(a_failed_read_names_its_cause)
{
    fake_start(LIKE_TGT, 1);
    ck_assert_int_eq(ask(HF_PR_FULL_STATUS, NULL), HF_ERR_UNSUPPORTED);
    assert_says(fake.error.message, "lacks READ FULL STATUS");
    refuse_next(HF_DATA_IN, SENSE_ILLEGAL_REQUEST, ASC_INVALID_OPCODE);
    ck_assert_int_eq(ask(HF_PR_READ_KEYS, NULL), HF_ERR_UNSUPPORTED);
    assert_says(fake.error.message, "no persistent reservations");
    answer_next(HF_DATA_IN, TASK_ANSWERED, SCSI_RESERVATION_CONFLICT);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_ERR_CONFLICT);
    assert_says(fake.error.message, "old-style RESERVE");
    answer_next(HF_DATA_IN, TASK_REJECTED, 0);
    ck_assert_int_ne(ask(HF_PR_READ_KEYS, NULL), HF_OK);
}

START_TEST(what_did_not_run_is_tried_again)
{
    fake_start(LIKE_LIO, 2);
    refuse_next(HF_DATA_IN, SENSE_NOT_READY, ASC_ALUA_UNAVAILABLE);
    ck_assert_int_eq(ask(HF_PR_READ_KEYS, NULL), HF_OK);
    answer_next(HF_DATA_IN, TASK_TIMED_OUT, 0);
    ck_assert_int_eq(ask(HF_PR_READ_KEYS, NULL), HF_OK);
    answer_next(HF_DATA_OUT, TASK_NOT_RUN, 0);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 2);
}

START_TEST(a_lacking_feature_is_named)
{
    fake_start(LIKE_TGT, 1);
    const struct {
        struct hf_pr_request request;
        const char *words;
    } cases[] = {
        {{.action = HF_PR_REGISTER_IGNORE, .action_key = 1, .flags = HF_PR_APTPL}, "lacks APTPL"},
        {{.action = HF_PR_REGISTER, .flags = HF_PR_ALL_TG_PT}, "lacks ALL_TG_PT"},
        {{.flags = HF_PR_SPEC_I_PT,
          .action_key = 1,
          .initiators = (const char *[]){"iqn.x"},
          .initiator_count = 1},
         "lacks SPEC_I_PT"},
        {{.action = HF_PR_RESERVE, .type = 8, .key = OWN_KEY}, "lacks that type"},
        {{.action = HF_PR_PREEMPT_ABORT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY},
         "lacks PREEMPT AND ABORT"},
    };
    fake_cluster(true);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        ck_assert_int_eq(own_request(cases[i].request), HF_ERR_UNSUPPORTED);
        assert_says(fake.error.message, cases[i].words);
    }
    ck_assert_int_eq(OWN(.action = HF_PR_RELEASE, .type = 1, .key = OWN_KEY), HF_ERR_IO);
    assert_says(fake.error.message, "26/04");
    refuse_next(HF_DATA_OUT, SENSE_HARDWARE_ERROR, ASC_NO_REGISTRATION_RESOURCES);
    ck_assert_int_eq(OWN(.action = HF_PR_CLEAR, .key = OWN_KEY), HF_ERR_IO);
    ck_assert_uint_eq(fake.pr->registration.key, OWN_KEY);
}

static void assert_conflict(struct hf_pr_request request, const char *words)
{
    ck_assert_int_eq(own_request(request), HF_ERR_CONFLICT);
    assert_says(fake.error.message, words);
}

START_TEST(a_conflict_says_who_holds_what)
{
    const struct hf_pr_request reserve = {.action = HF_PR_RESERVE, .type = SHARED, .key = OWN_KEY};
    fake_start(LIKE_LIO, 1);
    assert_conflict(reserve, "not registered with key 0xa1; there is no reservation");
    fake_cluster(false);
    assert_conflict(reserve,
                    "key 0xb2 of iqn.rival,i,0x000000000000 holds a reservation of type 5");
    assert_conflict((struct hf_pr_request){.action_key = NEW_KEY}, "this node's key is 0xa1");
    assert_conflict((struct hf_pr_request){.key = NEW_KEY}, "this node's key is 0xa1");
    assert_conflict(
        (struct hf_pr_request){.action = HF_PR_RESERVE, .type = SHARED, .key = RIVAL_KEY},
        "this node's key is 0xa1");

    fake.stored = (struct hf_pr_standing){0};
    fake_restart();
    fake.device.type = HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS;
    assert_conflict((struct hf_pr_request){.action_key = NEW_KEY},
                    "registered already; all registrants hold");
}

START_TEST(a_fenced_node_sends_nothing_but_a_register)
{
    fake_start(_i, 1);
    fake_cluster(true);
    rival_preempts();
    assert_conflict(
        (struct hf_pr_request){
            .action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY},
        "this node is fenced");
    ck_assert_uint_eq(fake.sent[HF_PR_PREEMPT], 0);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    assert_state(HF_PR_UNREGISTERED);
    ck_assert(!fake.lun->fenced && !fake_can_write(0));
}

START_TEST(each_request_may_be_repeated)
{
    const struct hf_pr_request requests[] = {
        {.action = HF_PR_REGISTER, .action_key = OWN_KEY},
        {.action = HF_PR_RESERVE, .type = SHARED, .key = OWN_KEY},
        {.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY},
        {.action = HF_PR_RELEASE, .type = SHARED, .key = OWN_KEY},
        {.action = HF_PR_REGISTER, .key = OWN_KEY},
        {.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY},
        {.action = HF_PR_CLEAR, .key = OWN_KEY},
    };
    fake_start(_i, 2);
    rival_registers();
    for (size_t i = 0; i < 2 * ARRAY_SIZE(requests); i++) {
        ck_assert_msg(own_request(requests[i / 2]) == HF_OK, "%zu: %s", i, fake.error.message);
        fake_restart();
    }
    ck_assert_uint_eq(fake.device.count + fake.alarms + fake.warnings, 0);
}

START_TEST(a_path_that_is_down_gives_up_its_part)
{
    fake_start(_i, 2);
    fake_cluster(true);
    fake_path_down(0);
    ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = SHARED, .key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_RELEASE, .type = SHARED, .key = OWN_KEY), HF_OK);
    ck_assert_int_eq(fake.device.type, HF_PR_NONE);

    fake_path_up(0);
    fake_path_down(1);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_IGNORE, .action_key = NEW_KEY), HF_OK);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);

    fake_path_up(1);
    fake_path_down(0);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = NEW_KEY), HF_OK);
    ck_assert_uint_eq(fake.device.count, 1);
}

START_TEST(another_host_with_the_same_key_is_never_swept)
{
    fake_start(_i, 2);
    add_strangers(1, OWN_KEY);
    fake_cluster(true);
    fake_path_up(0);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(fake.sent[HF_PR_PREEMPT], 0);
    ck_assert_str_eq(fake.device.registrations[0].port.initiator, "iqn.stranger");
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), _i == LIKE_TGT ? 2 : 1);
}

START_TEST(paths_join_again_after_preempting_all_registrants)
{
    fake_start(_i, 2);
    rival_registers();
    rival_reserves(HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    ck_assert_int_eq(OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY), HF_OK);
    ck_assert_uint_eq(device_copies(&fake.device, RIVAL_KEY), 0);
    ck_assert(fake_can_write(0) && fake_can_write(1));
}

START_TEST(a_move_can_give_up_every_path)
{
    fake_start(LIKE_LIO, 2);
    fake_cluster(true);
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER_MOVE, .key = OWN_KEY, .action_key = NEW_KEY,
                         .flags = HF_PR_UNREGISTER, .initiators = (const char *[]){"iqn.heir"},
                         .initiator_count = 1),
                     HF_OK);
    ck_assert_uint_eq(device_holder(&fake.device), NEW_KEY);
    ck_assert_uint_eq(device_copies(&fake.device, OWN_KEY), 0);
    assert_state(HF_PR_UNREGISTERED);
}

START_TEST(a_request_does_not_wait_for_ever)
{
    fake_start(LIKE_LIO, 1);
    fake_path_down(0);
    fake.options.session.login_timeout = 10 * MILLISECOND;
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_ERR_UNREACHABLE);
    assert_says(fake.error.message, "was not sent");
    fake.lun->info.state = HF_LUN_STOPPED;
    ck_assert_int_eq(ask(HF_PR_READ_KEYS, NULL), HF_ERR_WRONG_DISK);
    fake.lun->info.state = HF_LUN_REMOVED;
    ck_assert_int_eq(ask(HF_PR_READ_KEYS, NULL), HF_ERR_NOT_FOUND);
}

START_TEST(closing_cancels_what_waits)
{
    fake_start(LIKE_LIO, 1);
    fake_path_down(0);
    struct waiter waiter = {0};
    struct hf_pr_report *report = NULL;
    ck_assert_int_eq(reservation_in(fake.pr, HF_PR_READ_KEYS, &report, waiter_done, &waiter),
                     HF_OK);
    ck_assert(!waiter.done);
    fake_stop();
    ck_assert_int_eq(waiter.status, HF_ERR_CANCELLED);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, fake_stop);
    tcase_add_loop_test(tests, a_long_list_is_whole_or_refused, 0, 7);
    tcase_add_test(tests, a_failed_read_names_its_cause);
    tcase_add_test(tests, what_did_not_run_is_tried_again);
    tcase_add_test(tests, a_lacking_feature_is_named);
    tcase_add_test(tests, a_conflict_says_who_holds_what);
    ON_BOTH_DEVICES(tests, a_fenced_node_sends_nothing_but_a_register);
    ON_BOTH_DEVICES(tests, each_request_may_be_repeated);
    ON_BOTH_DEVICES(tests, a_path_that_is_down_gives_up_its_part);
    ON_BOTH_DEVICES(tests, another_host_with_the_same_key_is_never_swept);
    ON_BOTH_DEVICES(tests, paths_join_again_after_preempting_all_registrants);
    tcase_add_test(tests, a_move_can_give_up_every_path);
    tcase_add_test(tests, a_request_does_not_wait_for_ever);
    tcase_add_test(tests, closing_cancels_what_waits);
}
