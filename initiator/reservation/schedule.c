/* Runs a LUN's reservation jobs one at a time: settling, admissions, requests, then a look. */
#include "reservation/job.h"

/* A fenced node that does no I/O should learn of it before a target restart hides the fact. */
#define LOOK_INTERVAL (2 * SECOND)
#define RETRY_DELAY   (50 * MILLISECOND)

static uint64_t now_of(const struct reservation *pr)
{
    return loop_now(pr->loop);
}

static void wake(struct reservation *pr)
{
    timer_set(pr->loop, &pr->timer, now_of(pr));
}

static void look_now(struct reservation *pr)
{
    pr->look_at = 0;
    wake(pr);
}

struct pr_job *pr_job_new(struct reservation *pr, size_t size, enum pr_job_kind kind,
                          pr_step *start)
{
    struct pr_job *job = calloc(1, size);
    if (!job)
        return NULL;
    *job = (struct pr_job){.pr = pr, .kind = kind, .start = start, .failed = pr_job_falter};
    list_init(&job->link);
    return job;
}

void pr_job_submit(struct pr_job *job, hf_done_fn *done, void *user)
{
    struct reservation *pr = job->pr;
    job->done = done;
    job->user = user;
    job->deadline = now_of(pr) + pr->options->session.login_timeout;
    list_append(&pr->waiting, &job->link);
    wake(pr);
}

static void end_job(struct pr_job *job, const struct hf_error *error)
{
    struct reservation *pr = job->pr;
    if (pr->running == job)
        pr->running = NULL;
    if (pr->claimant == job)
        pr->claimant = NULL;
    list_remove(&job->link);
    wake(pr);
    if (job->done)
        job->done(job->user, error);
    hf_pr_report_free(job->report);
    hf_pr_report_free(job->view.keys);
    free(job);
}

void pr_job_succeed(struct pr_job *job)
{
    end_job(job, NULL);
}

void pr_job_fail(struct pr_job *job)
{
    end_job(job, &job->error);
}

void pr_job_retry(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    pr->running = NULL;
    job->attempts++;
    job->start_at = now_of(pr) + RETRY_DELAY;
    list_prepend(&pr->waiting, &job->link);
    wake(pr);
}

void pr_job_falter(struct pr_job *job)
{
    const bool passing =
        job->answer == PR_NOT_RUN || job->answer == PR_LOST || job->answer == PR_IN_DOUBT;
    if (passing && job->kind != PR_JOB_UPKEEP)
        pr_job_retry(job);
    else
        pr_job_fail(job);
}

void pr_job_await_storing(struct pr_job *job, pr_step *next)
{
    if (job->pr->storing)
        job->after_storing = next;
    else
        next(job);
}

void reservation_set_storing(struct reservation *pr, bool storing)
{
    pr->storing = storing;
    if (!storing && pr->running && pr->running->after_storing)
        wake(pr);
}

void pr_admit(struct reservation *pr, struct nexus *nexus, bool admitted)
{
    struct reservation_path *path = pr_path(pr, nexus);
    path->conflicted = false;
    if (admitted)
        path->complained = path->shut_out = path->waited = false;
    nexus_admit(nexus, admitted);
}

static struct nexus *find_nexus(struct reservation *pr, uint32_t first,
                                bool (*fits)(const struct nexus *nexus))
{
    const uint32_t count = lun_path_count(pr->lun);
    for (uint32_t i = 0; i < count; i++) {
        struct nexus *nexus = lun_nexus(pr->lun, (first + i) % count);
        /* A path that is set aside is only ever asked whether it has come round. */
        if (fits(nexus) && (fits == nexus_awaits_admission || !pr_path(pr, nexus)->set_aside))
            return nexus;
    }
    return NULL;
}

static void run(struct pr_job *job, struct nexus *nexus)
{
    list_remove(&job->link);
    job->pr->running = job;
    job->nexus = nexus;
    job->start(job);
}

/* A path that carries I/O is best; each further attempt begins its search at the next path. */
static bool run_request(struct pr_job *job)
{
    if (job->start_at > now_of(job->pr))
        return false;
    struct nexus *nexus = job->attempts ? NULL : find_nexus(job->pr, 0, nexus_is_usable);
    if (!nexus)
        nexus = find_nexus(job->pr, job->attempts,
                           job->kind == PR_JOB_WRITING ? nexus_is_admitted : nexus_is_identified);
    if (nexus)
        run(job, nexus);
    return nexus;
}

static bool run_admission(struct reservation *pr)
{
    struct nexus *nexus = find_nexus(pr, 0, nexus_awaits_admission);
    if (!nexus)
        return false;
    struct pr_job *job = pr_job_new(pr, sizeof(*job), PR_JOB_UPKEEP, pr_join);
    if (job) {
        run(job, nexus);
    } else {
        pr_admit(pr, nexus, false);
        wake(pr);
    }
    return true;
}

static void judge_look(struct pr_job *job)
{
    pr_judge(job->pr, &job->view);
    pr_job_succeed(job);
}

static void look(struct pr_job *job)
{
    pr_survey(job, judge_look);
}

static bool is_watched(const struct reservation *pr)
{
    return pr->registration.state != HF_PR_UNREGISTERED && !pr_is_fenced(pr) &&
           lun_is_open(pr->lun);
}

static bool run_look(struct reservation *pr)
{
    const uint64_t now = now_of(pr);
    if (!is_watched(pr) || pr->look_at > now)
        return false;
    pr->look_at = now + LOOK_INTERVAL;
    struct nexus *nexus = find_nexus(pr, (uint32_t)(now / LOOK_INTERVAL), nexus_is_admitted);
    struct pr_job *job = nexus ? pr_job_new(pr, sizeof(*job), PR_JOB_UPKEEP, look) : NULL;
    if (job)
        run(job, nexus);
    return job;
}

/* Fails a request that cannot wait any longer. */
static bool give_up(struct pr_job *job)
{
    const enum hf_lun_state state = lun_info(job->pr->lun)->state;
    if (state == HF_LUN_STOPPED)
        error_set(&job->error, HF_ERR_WRONG_DISK, "another device now answers at this LUN");
    else if (state == HF_LUN_REMOVED)
        error_set(&job->error, HF_ERR_NOT_FOUND, "the target no longer has this LUN");
    else if (job->deadline > now_of(job->pr))
        return false;
    else if (job->kind == PR_JOB_SETTLING)
        error_set(&job->error, HF_ERR_UNREACHABLE,
                  "the answer to a reservation command was lost, and it may still take effect; "
                  "read the keys once the target is back");
    else if (job->error.status == HF_OK)
        error_set(&job->error, HF_ERR_UNREACHABLE,
                  "no path to the LUN became usable in time; the command was not sent");
    pr_job_fail(job);
    return true;
}

static uint64_t next_turn(struct reservation *pr, const struct pr_job *first)
{
    const uint64_t look_at = is_watched(pr) ? pr->look_at : NEVER;
    if (!first)
        return look_at;
    return MIN(look_at, first->start_at > now_of(pr) ? first->start_at : first->deadline);
}

static void resume(struct pr_job *job)
{
    pr_step *next = job->after_storing;
    if (!next || job->pr->storing)
        return;
    job->after_storing = NULL;
    next(job);
}

static void take_turn(struct timer *timer)
{
    struct reservation *pr = CONTAINER_OF(timer, struct reservation, timer);
    if (pr->running) {
        resume(pr->running);
        return;
    }
    struct pr_job *first = LIST_HEAD_ITEM(&pr->waiting, struct pr_job, link);
    if (first && give_up(first))
        return;
    /* An admission would mistake the effect of our own lost command for another node's doing. */
    if (first && first->kind == PR_JOB_SETTLING && run_request(first))
        return;
    if (run_admission(pr) || (first && run_request(first)) || run_look(pr))
        return;
    timer_set(pr->loop, timer, next_turn(pr, first));
}

void reservation_open(struct reservation *pr, struct lun *lun, struct loop *loop,
                      const struct hf_options *options)
{
    pr->lun = lun;
    pr->loop = loop;
    pr->options = options;
    pr->history.size = sizeof(pr->history);
    list_init(&pr->waiting);
    timer_init(&pr->timer, take_turn);
    pr_aborts_init(pr);
}

void reservation_close(struct reservation *pr)
{
    /* An admission that waits for something other than a path. */
    if (pr->running) {
        pr_end_holder_login(pr->running);
        pr_job_fail(pr->running);
    }
    LIST_EACH(job, &pr->waiting, struct pr_job, link) {
        error_set(&job->error, HF_ERR_CANCELLED, "the target was closed %s",
                  job->kind == PR_JOB_SETTLING ? "with a reservation command unanswered"
                                               : "before the reservation command ran");
        pr_job_fail(job);
    }
    timer_cancel(&pr->timer);
    pr_aborts_close(pr);
}

void reservation_admit(struct reservation *pr, struct nexus *nexus)
{
    pr_path(pr, nexus)->excluded = false;
    pr_aborts_ended_on(pr, nexus);
    struct pr_job *first = LIST_HEAD_ITEM(&pr->waiting, struct pr_job, link);
    if (first)
        first->start_at = 0;
    if (pr->registration.state == HF_PR_UNREGISTERED && !first && !pr->running) {
        pr_admit(pr, nexus, true);
        return;
    }
    wake(pr);
}

bool reservation_conflict(struct reservation *pr, struct nexus *nexus)
{
    if (!nexus_is_admitted(nexus))
        return true;
    if (!pr_is_registered(pr) || pr_path(pr, nexus)->excluded) {
        look_now(pr);
        return false;
    }
    pr_path(pr, nexus)->conflicted = true;
    nexus_readmit(nexus);
    return true;
}

void reservation_attention(struct reservation *pr, struct nexus *nexus, const struct sense *sense)
{
    (void)nexus, (void)sense;
    look_now(pr);
}

void reservation_withdraw(struct reservation *pr, const void *user)
{
    if (pr->running && pr->running->user == user)
        pr->running->withdrawn = true;
    LIST_EACH(job, &pr->waiting, struct pr_job, link)
        job->withdrawn |= job->user == user;
}
