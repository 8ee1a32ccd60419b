/* Whole lives of a target: under random faults, and with each allocation failing in turn. */
#include "fake/fixture.h"
#include "unit/support/random.h"

enum {
    SEEDS = 150,
    TURNS = 1500,
    PORTALS = 3,
    SLOTS = 8,
    UNALIGNED_SLOT = 1300,
};

/* A range of the disk with one request at a time. Unaligned neighbours share a block. */
struct slot {
    struct result result;
    bool busy, writing;
    bool known; /* false after a write has failed */
    uint8_t value;
    uint8_t data[UNALIGNED_SLOT];
};

struct run {
    uint64_t seed, random;
    uint32_t slot_size;
    bool may_fail;
    unsigned landed; /* old writes, late */
    struct slot slots[SLOTS];
};

static bool one_in(struct run *run, uint32_t count)
{
    return random_below(&run->random, count) == 0;
}

static void check_bytes(const struct run *run, const struct slot *slot, const uint8_t *bytes)
{
    for (size_t i = 0; slot->known && i < run->slot_size; i++) {
        if (bytes[i] != slot->value)
            ck_abort_msg("seed %lu: %u where %u was written", run->seed, bytes[i], slot->value);
    }
}

static void collect(struct run *run, struct slot *slot)
{
    const bool succeeded = slot->result.error.status == HF_OK;
    if (!succeeded && !run->may_fail)
        ck_abort_msg("seed %lu: %s", run->seed, slot->result.error.message);
    if (slot->writing)
        slot->known = succeeded;
    else if (succeeded)
        check_bytes(run, slot, slot->data);
    slot->busy = false;
}

static void use_slot(struct run *run, size_t index)
{
    struct slot *slot = &run->slots[index];
    if (slot->busy && slot->result.done)
        collect(run, slot);
    if (slot->busy)
        return;
    const uint64_t offset = index * run->slot_size;
    slot->result = (struct result){0};
    slot->busy = true;
    slot->writing = !one_in(run, 3);
    if (slot->writing) {
        memset(slot->data, ++slot->value, run->slot_size);
        hf_write_async(lun, slot->data, run->slot_size, offset, one_in(run, 8) ? HF_IO_FUA : 0,
                       note, &slot->result);
    } else {
        hf_read_async(lun, slot->data, run->slot_size, offset, note, &slot->result);
    }
}

static void strike(struct run *run)
{
    static const enum access_state states[] = {ACCESS_OPTIMISED, ACCESS_OPTIMISED, ACCESS_STANDBY,
                                               ACCESS_NON_OPTIMISED, ACCESS_TRANSITIONING};
    const unsigned index = random_below(&run->random, PORTALS);
    struct fake_portal *portal = &fake.portals[index];
    switch (random_below(&run->random, 10)) {
    case 0:
        fake_kill(index);
        break;
    case 1:
        fake_cut(index);
        break;
    case 2:
        portal->paused = true;
        break;
    case 3:
        portal->access = states[random_below(&run->random, ARRAY_SIZE(states))];
        break;
    case 4:
        fake.management_result = one_in(run, 4) ? HF_ERR_IO : HF_OK;
        fake.management_paused = one_in(run, 4);
        break;
    case 5:
        run->landed += fake_land_stale_writes();
        break;
    case 6:
        pass(random_below(&run->random, 300) * MILLISECOND);
        break;
    case 7:
        fake.rule_count = 0;
        fake_answer(
            (struct fake_rule){SCSI_WRITE_10, .key = SENSE_UNIT_ATTENTION, .code = ASC_RESET});
        break;
    default:
        portal->paused = false;
        portal->reach = REACHABLE;
    }
}

static void heal_and_check(struct run *run)
{
    fake.management_result = HF_OK;
    fake.management_paused = false;
    for (size_t i = 0; i < PORTALS; i++)
        fake.portals[i] = (struct fake_portal){.group = fake.portals[i].group};
    for (size_t i = 0; i < SLOTS; i++) {
        if (run->slots[i].busy) {
            await(&run->slots[i].result);
            collect(run, &run->slots[i]);
        }
    }
    run->landed += fake_land_stale_writes();
    while (state() != HF_LUN_READY)
        pass(0);
    const enum hf_status flushed = hf_flush(lun, NULL);
    ck_assert_int_eq(flushed, counter("cache_losses") > 0 ? HF_ERR_IO : HF_OK);
    for (size_t i = 0; disk->data && i < SLOTS; i++)
        check_bytes(run, &run->slots[i], disk->data + i * run->slot_size);
    ck_assert_msg(counter("cache_losses") <= run->landed, "seed %lu: a false alarm", run->seed);
}

START_TEST(no_stale_write_ever_overwrites_a_newer_one)
{
    uint64_t repairs = 0;
    uint64_t proofs = 0;
    uint64_t expiries = 0;
    for (uint64_t seed = random_seed(), end = seed + SEEDS; seed < end; seed++) {
        struct run run = {.seed = seed, .random = seed};
        set_up();
        use_portals(PORTALS);
        set_option("command-timeout", "600");
        fake.has_alua = true;
        fake.portals[1].group = one_in(&run, 2) ? 1 : 2;
        disk->mode.has_fua = one_in(&run, 2);
        run.slot_size = one_in(&run, 2) ? 1024 : UNALIGNED_SLOT;
        run.may_fail = one_in(&run, 3);
        if (run.may_fail)
            set_option("hold", "0.15");
        if (one_in(&run, 4))
            set_option("lun-reset", "yes");
        disk->limits.compare_write = one_in(&run, 2);
        fake.allows_duplicate_isid = one_in(&run, 4);
        log_in();
        for (int turn = 0; turn < TURNS; turn++) {
            use_slot(&run, random_below(&run.random, SLOTS));
            if (one_in(&run, 8))
                strike(&run);
            hf_context_dispatch(context, -1);
        }
        heal_and_check(&run);
        repairs += counter("late_writes_repaired");
        proofs += counter("failover_logins");
        expiries += counter("hold_expiries");
        tear_down();
    }
    ck_assert(repairs > SEEDS / 10 && proofs > SEEDS / 10 && expiries > SEEDS / 10);
}

static bool went_well(enum hf_status status)
{
    ck_assert_msg(status == HF_OK || status == HF_ERR_SYSTEM, "%s", error.message);
    return status == HF_OK;
}

static void fail_over(unsigned portal)
{
    struct result write = {0};
    if (!went_well(hf_write_async(lun, old_data, 512, 8192, 0, note, &write)))
        return;
    fake_kill(portal);
    assert_ok(await(&write));
    if (!went_well(hf_write(lun, new_data, 512, 8192, 0, &error)))
        return;
    /* Without memory for a guard, the write has waited for proof and an alarm has gone up. */
    if (!logged("cannot be guarded"))
        fake_land_stale_writes();
    if (went_well(hf_flush(lun, &error)))
        ck_assert_mem_eq(disk->data + 8192, new_data, 512);
}

static void live(void)
{
    struct hf_extent extent;
    size_t count = 1;
    struct hf_scsi_command command = {.size = sizeof(command)};
    if (!went_well(hf_target_new(context, options, &target, &error)) ||
        !went_well(hf_target_expect_disk(target, 1, "naa.5000000000000001", 512)) ||
        !went_well(hf_login(target, &error)))
        return;
    lun = hf_target_find_lun(target, 1);
    ck_assert(lun);
    pass(SECOND);
    went_well(hf_scsi(lun, &command, &error));
    went_well(hf_flush(lun, &error));
    went_well(hf_write(lun, new_data, 100, 5000, 0, &error));
    went_well(hf_write_zeroes(lun, 512, 0, 0, &error));
    went_well(hf_extents(lun, 512, 0, &extent, &count, &error));
    went_well(write_block());
    fail_over(0);
    fail_over(1);
    went_well(hf_manage(target, lun, HF_LUN_RESET, &error));
    went_well(hf_rescan(target, &error));
    went_well(hf_logout(target, &error));
}

START_TEST(each_allocation_may_fail)
{
    long failing = 0;
    for (bool reached = true; reached; failing++) {
        set_up();
        disk->thin = true;
        fake.portals[1].group = 1;
        fake.send_targets = "TargetName=" FAKE_TARGET "\n";
        use_portals(3);
        set_option("proof-wait", "0.5");
        set_option(_i ? "connections" : "multipath", _i ? "2" : "yes");
        fake.allocations_left = failing;
        live();
        reached = fake.allocations_left < 0;
        fake.allocations_left = -1;
        tear_down();
    }
    ck_assert_int_gt(failing, 25);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, no_stale_write_ever_overwrites_a_newer_one);
    tcase_add_loop_test(tests, each_allocation_may_fail, 0, 2);
}
