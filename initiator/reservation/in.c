/* The program's PERSISTENT RESERVE IN. */
#include "reservation/job.h"

struct pr_in_job {
    struct pr_job job;
    enum hf_pr_query query;
    struct hf_pr_report **result;
};

static void deliver(struct pr_job *job, struct hf_pr_report **report)
{
    *CONTAINER_OF(job, struct pr_in_job, job)->result = *report;
    *report = NULL;
    pr_job_succeed(job);
}

/* Whoever sees that the key is gone should find the LUN fenced as well. */
static void took_keys(struct pr_job *job)
{
    if (!pr_lacks_proof(job->pr, &job->view))
        pr_judge(job->pr, &job->view);
    deliver(job, &job->view.keys);
}

static void took_report(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        deliver(job, &job->report);
    else
        pr_job_falter(job);
}

static void ask(struct pr_job *job)
{
    const enum hf_pr_query query = CONTAINER_OF(job, struct pr_in_job, job)->query;
    if (query == HF_PR_READ_KEYS)
        pr_survey_keys(job, took_keys);
    else
        pr_read(job, query, took_report);
}

enum hf_status reservation_in(struct reservation *pr, enum hf_pr_query query,
                              struct hf_pr_report **report, hf_done_fn *done, void *user)
{
    struct pr_job *job = pr_job_new(pr, sizeof(struct pr_in_job), PR_JOB_READING, ask);
    if (!job)
        return HF_ERR_SYSTEM;
    struct pr_in_job *in = CONTAINER_OF(job, struct pr_in_job, job);
    in->query = query;
    in->result = report;
    pr_job_submit(job, done, user);
    return HF_OK;
}
