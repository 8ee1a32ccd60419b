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

/* What a REGISTER may have put back after a preempt is taken away again. */
void pr_grant_unregistered(struct pr_job *job)
{
    if (pr_path(job->pr, job->nexus)->set_aside)
        pr_refuse(job);
    else if (job->pr->registration.notes[NOTE_UNPROVEN])
        pr_leave(job, left);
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
