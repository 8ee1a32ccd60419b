/* Each allocation of a rejoin and of a request fails in turn. The sanitizer looks for leaks. */
#include "reservation/fake_lun.h"

static uint32_t countdown; /* the allocation that takes it to 0 fails */

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap chooses these names. */
void *__real_calloc(size_t count, size_t size);
void *__wrap_calloc(size_t count, size_t size);

void *__wrap_calloc(size_t count, size_t size)
{
    return countdown > 0 && --countdown == 0 ? NULL : __real_calloc(count, size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* Returns false once the action makes fewer allocations than that. */
static bool with_failure(uint32_t number, enum flavour flavour, void (*action)(void))
{
    fake_start(flavour, 2);
    fake_cluster(false);
    countdown = number;
    action();
    const bool failed = countdown == 0;
    countdown = 0;

    fake_restart();
    ck_assert(fake_can_write(0) && fake_can_write(1));
    ck_assert_uint_eq(fake.alarms, 0);
    fake_stop();
    return failed;
}

static void rejoin(void)
{
    fake_path_up(0);
    ck_assert(fake_can_write(0) || fake.lun->nexuses[0].admission == ADMISSION_REFUSED);
    fake_look();
}

static void request(void)
{
    const enum hf_status status =
        OWN(.action = HF_PR_PREEMPT, .type = SHARED, .key = OWN_KEY, .action_key = RIVAL_KEY);
    ck_assert_int_eq(status, device_copies(&fake.device, RIVAL_KEY) ? HF_ERR_SYSTEM : HF_OK);

    struct hf_pr_report *report = NULL;
    const enum hf_status reading = own_query(HF_PR_READ_KEYS, &report);
    ck_assert_int_eq(reading, report ? HF_OK : HF_ERR_SYSTEM);
    hf_pr_report_free(report);
}

START_TEST(any_allocation_may_fail)
{
    uint32_t number = 1;
    while (with_failure(number, _i & 1 ? LIKE_TGT : LIKE_LIO, _i & 2 ? rejoin : request))
        number++;
    ck_assert_uint_gt(number, 5);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_allocation_may_fail, 0, 4);
}
