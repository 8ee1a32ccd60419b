/* The program's PERSISTENT RESERVE IN. */
#include "reservation/job.h"

struct pr_in_job {
    struct pr_job job;
    enum hf_pr_query query;
    struct hf_pr_report **result;
};

static void deliver(struct pr_job *job)
{
    if (job->answer != PR_DONE) {
        pr_job_falter(job);
        return;
    }
    struct reservation *pr = job->pr;
    /* Whoever sees that the key is gone should find the LUN fenced as well. */
    const struct pr_view view = {
        .keys = job->report, .generation = job->report->summary.generation, .type = pr->seen_type};
    if (job->query == HF_PR_READ_KEYS && pr_is_registered(pr) &&
        !pr_may_show_late_register(pr, &view))
        pr_judge(pr, &view);
    *CONTAINER_OF(job, struct pr_in_job, job)->result = job->report;
    job->report = NULL;
    pr_job_succeed(job);
}

static void ask(struct pr_job *job)
{
    pr_read(job, CONTAINER_OF(job, struct pr_in_job, job)->query, deliver);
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
