/* Random work, and then the ending that the scenario names. */
#include "sim/sim.h"

#define IDLE_TIME (3 * SECOND)

static uint32_t pick_length(struct sim *sim)
{
    switch (sim_below(sim, 4)) {
    case 0:
        return 1 + sim_below(sim, MAX_TRANSFER);
    case 1:
        return MAX_TRANSFER;
    default:
        return 512 * (1 + sim_below(sim, 6));
    }
}

static void pick_answer(struct sim *sim, struct job *job)
{
    const uint32_t dice = sim_below(sim, 40);
    if (dice == 0)
        job->answer = (struct answer){SCSI_CHECK_CONDITION, SENSE_MEDIUM_ERROR, 0};
    else if (dice == 1)
        job->answer = (struct answer){SCSI_BUSY, 0, 0};
    else if (dice < 6 && job->direction == HF_DATA_IN)
        job->answer.length = sim_below(sim, job->length + job->length / 2);
}

static void submit_random(struct sim *sim, uint32_t region)
{
    const enum hf_direction direction = sim_one_in(sim, 12)  ? HF_DATA_NONE
                                        : sim_one_in(sim, 2) ? HF_DATA_IN
                                                             : HF_DATA_OUT;
    const uint32_t length = direction == HF_DATA_NONE ? 0 : pick_length(sim);
    pick_answer(sim, user_submit(sim, direction, length, region));
}

void workload_feed(struct sim *sim)
{
    struct user *user = &sim->user;
    if (user->phase != PHASE_WORKING || (user->due != NEVER && user->due > sim->now))
        return;
    user->due = NEVER;
    /* The lowest free region: one that a failed write has just left is used again at once. */
    for (uint32_t region = 0; region < sim->scenario.depth; region++) {
        if (!user->up || sim->job_count >= sim->scenario.jobs)
            return;
        if (user->holders[region])
            continue;
        submit_random(sim, region);
        if (sim->scenario.dawdles && sim_one_in(sim, 3)) {
            user->due = sim->now + sim_below(sim, 1U << sim_below(sim, 25));
            return;
        }
    }
}

static void enter(struct sim *sim, enum phase phase, uint64_t due)
{
    sim->user.phase = phase;
    sim->user.due = due;
}

static void leave(struct sim *sim)
{
    user_log_out(sim);
    sim->user.due = sim->now + sim->scenario.config.login_timeout + SECOND;
}

static void work(struct sim *sim)
{
    const struct user *user = &sim->user;
    workload_feed(sim);
    if (sim->job_count < sim->scenario.jobs)
        return;
    if (sim->scenario.ending == ENDING_CALM) {
        if (user->outstanding > 0 || user->managing || user->exchanging)
            return;
        /* Time for the faults that are under way to show, and for late writes to land. */
        sim->faults.budget = 0;
        const bool shaken = sim->faults.excused > REMEDY_RESEND;
        enter(sim, PHASE_HEALING, sim->now + (shaken ? 150 * SECOND : IDLE_TIME));
    } else if (sim_one_in(sim, 4)) {
        faults_excuse(sim,
                      sim->faults.excused || user->managing || user->exchanging ? REMEDY_ANY : 0);
        if (sim->scenario.ending == ENDING_EARLY_LOGOUT)
            leave(sim);
        else
            enter(sim, PHASE_FINISHED, sim->now);
    }
}

/* A login that came too late for the initiator takes up one of the target's connections. */
static uint32_t count_ghosts(const struct sim *sim)
{
    uint32_t count = 0;
    LIST_EACH(channel, &sim->channels, struct channel, link)
        count += channel->target.state == TARGET_LOGGED_IN && !channel->watch.logged_in;
    return count;
}

static void start_probe(struct sim *sim)
{
    const struct session_status *status = session_status(sim->session);
    if (!sim->user.up || status->state != HF_PATH_UP)
        sim_fail(sim, "progress: the session is not up long after the last fault");
    else if (status->connections + count_ghosts(sim) < sim->target.params.max_connections)
        sim_fail(sim, "progress: a lost connection was never replaced");
    if (sim->failed)
        return;
    enter(sim, PHASE_PROBING, NEVER);
    user_submit(sim, HF_DATA_IN, MAX_TRANSFER, 0);
    user_submit(sim, HF_DATA_OUT, MAX_TRANSFER, 1);
}

static void finish_probe(struct sim *sim)
{
    for (uint32_t i = sim->job_count - 2; i < sim->job_count; i++) {
        const struct task *result = &sim->jobs[i]->result;
        if (result->outcome != TASK_ANSWERED || result->status != SCSI_GOOD)
            sim_fail(sim, "progress: job %u failed long after the last fault", i);
    }
    if (memcmp(sim->user.model, sim->target.disk, sizeof(sim->user.model)) != 0)
        sim_fail(sim, "data: the disk differs from its model");
    enter(sim, PHASE_IDLING, sim->now + IDLE_TIME);
}

static void finish_idling(struct sim *sim)
{
    for (uint32_t i = sim->job_count - 2; i < sim->job_count; i++) {
        if (sim_level(sim) > 0 && !sim->jobs[i]->record.status_acknowledged)
            sim_fail(sim, "4.2.2.2: an idle connection never acknowledged its last status");
    }
    if (sim->faults.excused <= REMEDY_RESEND && sim->user.senses != sim->target.sense_events)
        sim_fail(sim, "events: the sense data of an Async Message was never reported");
    leave(sim);
}

static void finish_leaving(struct sim *sim)
{
    if (!sim->user.closed)
        sim_fail(sim, "progress: the logout outlasts its timeout");
    else if (sim->scenario.ending == ENDING_CALM && sim->user.last_error.status != HF_OK)
        sim_fail(sim, "progress: the logout failed long after the last fault");
    user_check_all_done(sim);
    enter(sim, PHASE_FINISHED, sim->now);
}

void user_run(struct sim *sim)
{
    const struct user *user = &sim->user;
    const bool due = user->due <= sim->now;
    if (sim->scenario.jobs == 0)
        return;
    if (user->phase == PHASE_WORKING)
        work(sim);
    else if (user->phase == PHASE_HEALING && due)
        start_probe(sim);
    else if (user->phase == PHASE_PROBING && user->outstanding == 0)
        finish_probe(sim);
    else if (user->phase == PHASE_IDLING && due)
        finish_idling(sim);
    else if (user->phase == PHASE_LEAVING && (due || user->closed))
        finish_leaving(sim);
}
