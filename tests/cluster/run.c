/* The course of a seed: I/O under faults, the late packets, the mending, and a last reading. */
#include "run.h"

#include "array/array.h"
#include "engine/arena.h"
#include "faults/faults.h"
#include "hosts/cluster.h"
#include "judge/judge.h"

enum {
    MAX_EVENTS = 2000000
};

static uint32_t events;

/* False when the time is up first. */
static bool run_until(bool (*condition)(void), uint64_t time)
{
    const uint64_t limit = now() + time;
    while (!verdict.kind && !(condition && condition())) {
        if (!agenda_step(limit))
            return false;
        if (++events == MAX_EVENTS)
            convict("spin", NOWHERE, "the hosts are kept busy without end");
    }
    return true;
}

static uint64_t longest_patience(void)
{
    uint64_t longest = 0;
    EACH_HOST(host)
        longest = MAX(longest, host_patience(host));
    return longest;
}

/* True when no request has begun, and no fault has done anything, for longer than any timeout. */
static bool has_stalled(void)
{
    uint64_t since = upsets.last_at;
    EACH_IO(io) {
        if (io->kind != IO_LOGIN)
            since = MAX(since, io->began_at);
    }
    return now() > MAX(since, EPOCH) + longest_patience() + 2 * SECOND;
}

static bool finish_workload(void)
{
    while (!run_until(workload_is_done, SECOND)) {
        if (has_stalled())
            return false;
    }
    return true;
}

static void await_repairs(void)
{
    const uint64_t limit = now() + longest_patience() + 5 * SECOND;
    do
        run_until(NULL, 200 * MILLISECOND);
    while (!verdict.kind && !judge_disks() && now() < limit);
}

/* While the paths are still down. Sometimes all has long been calm, and the guard has just 2 s. */
static void deliver_late_packets(struct dice *dice)
{
    if (!faults_hold_packets())
        return;
    if (dice_percent(dice, 30) && longest_patience() < 60 * SECOND)
        run_until(NULL, longest_patience());
    faults_release_packets();
    await_repairs();
}

static bool may_have_stalled(void)
{
    EACH_IO(io) {
        if (io_is_pending(io) && (may_wait_for_ever(io) || is_held_for_twin(io)))
            return true;
    }
    return false;
}

static bool all_are_down(void)
{
    EACH_HOST(host) {
        if (host->state != HOST_DOWN)
            return false;
    }
    return true;
}

static bool all_luns_are_usable(void)
{
    EACH_HOST(host) {
        for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
            if (has_bit(host->plan->luns, lun) && !host_lun(host, lun))
                return false;
        }
    }
    return true;
}

static void read_all_and_leave(void)
{
    if (!run_until(all_luns_are_usable, longest_patience()))
        convict("wait", NOWHERE, "a LUN does not become usable, though all paths work");
    EACH_HOST(host) {
        for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
            if (has_bit(host->plan->luns, lun))
                workload_request(host, IO_READ, lun);
        }
    }
    if (!finish_workload())
        return;
    EACH_HOST(host)
        host_log_out(host, NEVER);
    run_until(all_are_down, longest_patience());
    faults_release_packets();
    await_repairs();
    judge_repairs();
}

static void play(struct dice *dice)
{
    finish_workload();
    deliver_late_packets(dice);
    faults_end();
    if (finish_workload())
        read_all_and_leave();
    else if (!may_have_stalled())
        convict("wait", NOWHERE,
                "the hosts do not get to the end of their I/O, though all paths work");
}

bool run_seed(const struct run *run)
{
    struct dice dice = {run->seed};
    arena_reset();
    agenda_reset();
    story_begin(run->detail, run->focus);
    events = 0;

    struct dice scenario_dice = dice_split(&dice);
    scenario_draw(&scenario_dice, run->traits, run->products);
    if (run->detail >= DETAIL_BRIEF)
        scenario_tell();
    network_reset(dice_split(&dice));
    array_reset(dice_split(&dice));
    hosts_reset(&dice);
    workload_reset();
    cluster_reset();
    faults_draw(&dice, run->faults);
    judge_reset_all();

    play(&dice);
    story_detail = DETAIL_NONE;
    hosts_free();
    agents_free();
    return !verdict.kind;
}
