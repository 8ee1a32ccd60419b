/*
 * SPDK knows a session by the address of its memory, so a new session may be given the registration
 * of an ended one, even another host's. To register on it would remove that host's key.
 */
#include "reservation/job.h"

/* Succeeds only on a session that has the key, or none for 0, and changes nothing. */
static void try_key(struct pr_job *job, uint64_t key, pr_step *next)
{
    const struct hf_pr_request request = {.action = HF_PR_REGISTER, .key = key, .action_key = key};
    pr_write(job, &request, next);
}

static void replaced(struct pr_job *job)
{
    job->answer = PR_NOT_RUN;
    error_set(&job->error, HF_ERR_UNREACHABLE,
              "the target takes each new session for another host's; try again");
    job->after_check(job);
}

static void tried_own_key(struct pr_job *job)
{
    if (job->answer == PR_CONFLICT)
        pr_replace_session(job, replaced);
    else
        job->after_check(job);
}

static void tried_given_key(struct pr_job *job)
{
    if (job->answer == PR_CONFLICT)
        try_key(job, job->pr->registration.key, tried_own_key);
    else
        job->after_check(job);
}

static void tried_no_key(struct pr_job *job)
{
    if (job->answer == PR_CONFLICT)
        try_key(job, job->request.key, tried_given_key);
    else
        job->after_check(job);
}

void pr_check_session(struct pr_job *job, uint64_t key, pr_step *next)
{
    if (!pr_has_quirk(job->pr, QUIRK_SPDK_PREEMPT)) {
        job->answer = PR_DONE;
        next(job);
        return;
    }
    job->request.key = key;
    job->after_check = next;
    try_key(job, 0, tried_no_key);
}
