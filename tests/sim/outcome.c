/* What each task outcome means, checked against the target and the model of the disk. */
#include "sim/sim.h"

void outcome_settle(struct job *job)
{
    struct sim *sim = job->sim;
    REQUIRE(sim, !target_has_unfinished_task(sim, job),
            "stale: job %u is said to be over, but the target can still run it", job->number);
    job->state = JOB_OVER;
    sim->user.holders[job->region] = NULL;
    if (job->direction == HF_DATA_OUT && job->executions > 0)
        memcpy(sim->user.model[job->region], job->bytes, job->length);
}

static void judge_status(const struct job *job)
{
    struct sim *sim = job->sim;
    const struct task *result = &job->result;
    REQUIRE(sim, job->record.has_status, "outcome: job %u was answered, but not by the target",
            job->number);
    REQUIRE(sim,
            result->status == job->answer.status &&
                sense_code(result->sense, result->sense_length) == job->answer.sense,
            "outcome: job %u has the wrong status or sense", job->number);
    if (result->status != SCSI_GOOD)
        return;
    REQUIRE(sim,
            result->transferred == job_transfer_length(job) &&
                result->overflow == job->answer.length - job_transfer_length(job),
            "11.4.5: job %u has the wrong residual", job->number);
    REQUIRE(sim, job->record.status_tag == job->record.snack_tag || job->record.abandoned,
            "11.4.4: job %u took a status without its SNACK Tag", job->number);
}

/* These hold even against a hostile target. */
static void judge_data(const struct job *job, const uint8_t *data)
{
    struct sim *sim = job->sim;
    const uint32_t length = job->result.transferred;
    if (length > job->length || job->result.sense_length > MAX_SENSE_LENGTH)
        sim_fail(sim, "data: job %u reports more than its buffers hold", job->number);
    else if (job->direction == HF_DATA_IN && memchr(job->record.arrived, 0, length))
        sim_fail(sim, "data: job %u reports bytes that never arrived", job->number);
    else if (job->direction == HF_DATA_IN && length > 0)
        REQUIRE(sim, !memcmp(data, job->bytes, length), "data: job %u read wrong bytes",
                job->number);
    else if (job->direction == HF_DATA_OUT && job->result.status == SCSI_GOOD)
        REQUIRE(sim, !memcmp(sim->target.disk[job->region], job->bytes, job->length),
                "data: job %u is good, but its bytes are not on the disk", job->number);
}

void outcome_judge(struct job *job, const uint8_t *data)
{
    static const char *const names[] = {"answered",  "not run",  "aborted",
                                        "timed out", "rejected", "in doubt"};
    struct sim *sim = job->sim;
    const enum task_outcome outcome = job->result.outcome;
    sim_trace(sim, "job %u is done: %s", job->number, names[outcome]);

    if (job->direction == HF_DATA_OUT && job->executions > 0)
        REQUIRE(sim, job->result.data_sent, "outcome: job %u ran, but is said to have sent no data",
                job->number);
    switch (outcome) {
    case TASK_ANSWERED:
        judge_data(job, data);
        judge_status(job);
        break;
    case TASK_REJECTED:
        REQUIRE(sim, job->refused || (sim->faults.excused & REMEDY_REINSTATE),
                "outcome: job %u is rejected, though the target would take it", job->number);
        /* fall through */
    case TASK_NOT_RUN:
        REQUIRE(sim, job->executions == 0, "outcome: job %u is %s, but it ran", job->number,
                names[outcome]);
        break;
    case TASK_ABORTED:
    case TASK_TIMED_OUT:
        break;
    case TASK_IN_DOUBT:
        if (sim->user.up && sim->user.phase < PHASE_LEAVING)
            sim_fail(sim, "outcome: job %u is in doubt while the session is up", job->number);
        job->state = JOB_IN_DOUBT;
        return;
    }
    if (outcome != TASK_ANSWERED && !(outcome == TASK_NOT_RUN && !job->record.channel &&
                                      (!sim->user.up || sim->user.phase >= PHASE_LEAVING)))
        faults_check_remedy(sim, REMEDY_END_TASK, "a command ended without an answer");
    outcome_settle(job);
}
