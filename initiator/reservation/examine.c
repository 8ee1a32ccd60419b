/* The tests of hf_pr_test(). The steps read from the bottom up. */
#include "reservation/job.h"

/* "holdfast", as the first candidate for a key that nobody has. */
#define UNUSED_KEY UINT64_C(0x686f6c6466617374)

struct test_job {
    struct pr_job job;
    uint32_t tests;
    int64_t raises_left;
};

static bool wants(struct pr_job *job, enum hf_pr_test test)
{
    return CONTAINER_OF(job, struct test_job, job)->tests & test;
}

static void compared(struct pr_job *job);

static void compare_next_path(struct pr_job *job)
{
    while (job->next_path < lun_path_count(job->pr->lun)) {
        job->nexus = lun_nexus(job->pr->lun, job->next_path++);
        if (job->nexus != job->reader && nexus_is_active(job->nexus)) {
            pr_read(job, HF_PR_READ_KEYS, compared);
            return;
        }
    }
    pr_job_succeed(job);
}

static void compared(struct pr_job *job)
{
    for (size_t i = 0; job->answer == PR_DONE && i < job->report->summary.entries; i++) {
        if (pr_count_key(job->view.keys, job->report->entries[i].key) == 0)
            job->pr->findings |= HF_PR_PATHS_DIFFER;
    }
    compare_next_path(job);
}

static void test_paths(struct pr_job *job)
{
    if (!wants(job, HF_PR_TEST_PATHS)) {
        pr_job_succeed(job);
        return;
    }
    job->pr->findings &= ~(uint32_t)HF_PR_PATHS_DIFFER;
    job->reader = job->nexus;
    job->next_path = 0;
    compare_next_path(job);
}

static void tested_abort(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    const struct sense *sense = &job->command.sense;
    /* A reservation may turn an unregistered session away before the action is looked at. */
    const bool was_heard =
        job->view.type == HF_PR_NONE || (pr_is_registered(pr) && nexus_is_admitted(job->nexus) &&
                                         !(pr->findings & HF_PR_LOCKED_OUT));
    if (job->answer != PR_DONE && job->answer != PR_CONFLICT && job->answer != PR_REFUSED) {
        pr_job_falter(job);
        return;
    }
    const bool has = job->answer != PR_REFUSED && was_heard;
    const bool lacks =
        (sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_INVALID_CDB_FIELD) ||
        pr_has_quirk(pr, QUIRK_TGT_PREEMPT) || pr_has_quirk(pr, QUIRK_SPDK_PREEMPT);
    pr->findings &= ~(uint32_t)(HF_PR_HAS_ABORT | HF_PR_LACKS_ABORT);
    if (has || lacks)
        pr->findings |= has ? HF_PR_HAS_ABORT : HF_PR_LACKS_ABORT;
    test_paths(job);
}

/* A device that has the action answers with a conflict, as the sender's key is wrong. */
static void test_abort(struct pr_job *job)
{
    pr_judge(job->pr, &job->view);
    if (!wants(job, HF_PR_TEST_ABORT)) {
        test_paths(job);
        return;
    }
    uint64_t key = UNUSED_KEY;
    while (pr_count_key(job->view.keys, key) > 0)
        key++;
    const struct hf_pr_request request = {
        .action = HF_PR_PREEMPT_ABORT,
        .type = HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY,
        .key = key,
        .action_key = key,
    };
    pr_write(job, &request, tested_abort);
}

static void raised(struct pr_job *job)
{
    if (job->answer == PR_DONE && --CONTAINER_OF(job, struct test_job, job)->raises_left > 0)
        pr_probe(job, raised);
    else if (job->answer == PR_DONE || job->answer == PR_CONFLICT || job->answer == PR_REFUSED)
        pr_survey(job, test_abort);
    else
        pr_job_falter(job);
}

/* After a restart that would only hide it from the other nodes. */
static void raise_generation(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    const int64_t missing =
        MIN(HF_PR_RESTART_LEAD - pr_generation_lead(&pr->history), HF_PR_RESTART_LEAD);
    if (!wants(job, HF_PR_TEST_RESTARTS) || !pr_is_registered(pr) ||
        !(pr->registration.flags & HF_PR_APTPL) || pr->history.restarted || missing <= 0) {
        test_abort(job);
        return;
    }
    CONTAINER_OF(job, struct test_job, job)->raises_left = missing;
    pr_probe(job, raised);
}

static void survey(struct pr_job *job)
{
    pr_survey(job, raise_generation);
}

/* The admissions make the test, and the job goes on once one of them is through. */
static void test_access(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    if (!wants(job, HF_PR_TEST_ACCESS) || !pr_is_registered(pr)) {
        survey(job);
        return;
    }
    pr->claimant = job;
    pr->findings &= ~(uint32_t)HF_PR_LOCKED_OUT;
    pr_withdraw_others(pr, NULL);
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        pr->paths[i].shut_out = false;
        pr->paths[i].may_claim = !nexus_is_active(lun_nexus(pr->lun, i));
    }
    job->kind = PR_JOB_WRITING;
    job->start = survey;
    pr_job_retry(job);
}

enum hf_status reservation_test(struct reservation *pr, uint32_t tests, hf_done_fn *done,
                                void *user)
{
    struct pr_job *job = pr_job_new(pr, sizeof(struct test_job), PR_JOB_READING, test_access);
    if (!job)
        return HF_ERR_SYSTEM;
    CONTAINER_OF(job, struct test_job, job)->tests = tests;
    pr_job_submit(job, done, user);
    return HF_OK;
}
