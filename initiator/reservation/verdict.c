/* The ways in which an admission ends. */
#include "reservation/job.h"

void pr_grant(struct pr_job *job)
{
    pr_admit(job->pr, job->nexus, true);
    pr_job_succeed(job);
}

void pr_refuse(struct pr_job *job)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    if ((job->answer == PR_REFUSED || job->answer == PR_CONFLICT) && !path->complained) {
        path->complained = true;
        lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "a path carries no I/O until its registration is confirmed: %s",
                 job->error.message);
    }
    pr_admit(job->pr, job->nexus, false);
    pr_job_fail(job);
}

static void left(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        pr_grant(job);
    else
        pr_refuse(job);
}

static void leave(struct pr_job *job)
{
    pr_leave(job, left);
}

/* The PREEMPT fails unless this session has the key, which is then the one that raced. */
static void withdraw_key(struct pr_job *job)
{
    const uint64_t key = job->pr->registration.key;
    const struct hf_pr_request request = {
        .action = HF_PR_PREEMPT, .type = job->view.type, .key = key, .action_key = key};
    if (pr_should_leave_by_preempt(job) && job->view.holder && !pr_holds(job))
        pr_write(job, &request, leave);
    else
        leave(job);
}

/* What a REGISTER may have put back after a preempt is taken away again. */
void pr_grant_unregistered(struct pr_job *job)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    /* A fenced node has no key by which a path could come round, and needs a path to be unfenced.
     */
    if (pr_is_fenced(job->pr) && !pr_has_trusted_path(job->pr))
        path->set_aside = false;
    if (path->set_aside)
        pr_refuse(job);
    else if (job->pr->registration.notes[NOTE_UNPROVEN])
        withdraw_key(job);
    else
        pr_grant(job);
}

bool pr_still_registered(struct pr_job *job)
{
    pr_judge(job->pr, &job->view);
    if (pr_is_registered(job->pr))
        return true;
    pr_grant_unregistered(job);
    return false;
}
