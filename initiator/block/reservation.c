/* Runs a LUN's reservation jobs one at a time: settling, admissions, requests, then a look. */
#include "block/reservation_job.h"

/* A fenced node that does no I/O should learn of it before a target restart hides the fact. */
#define LOOK_INTERVAL (2 * SECOND)
#define RETRY_DELAY   (50 * MILLISECOND)

static uint64_t now_of(const struct hf_lun *lun)
{
    return loop_now(lun->target->loop);
}

static void wake(struct hf_lun *lun)
{
    timer_set(lun->target->loop, &lun->reservation.timer, now_of(lun));
}

static void look_now(struct hf_lun *lun)
{
    lun->reservation.look_at = 0;
    wake(lun);
}

struct pr_job *pr_job_new(struct hf_lun *lun, size_t size, enum pr_job_kind kind, pr_step *start)
{
    struct pr_job *job = calloc(1, size);
    if (!job)
        return NULL;
    *job = (struct pr_job){.lun = lun, .kind = kind, .start = start, .failed = pr_job_falter};
    list_init(&job->link);
    return job;
}

void pr_job_submit(struct pr_job *job, hf_done_fn *done, void *user)
{
    struct hf_lun *lun = job->lun;
    job->done = done;
    job->user = user;
    job->deadline = now_of(lun) + lun->target->options.session.login_timeout;
    list_append(&lun->reservation.waiting, &job->link);
    wake(lun);
}

static void end_job(struct pr_job *job, const struct hf_error *error)
{
    struct hf_lun *lun = job->lun;
    if (lun->reservation.running == job)
        lun->reservation.running = NULL;
    list_remove(&job->link);
    wake(lun);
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
    struct hf_lun *lun = job->lun;
    lun->reservation.running = NULL;
    job->attempts++;
    job->start_at = now_of(lun) + RETRY_DELAY;
    list_prepend(&lun->reservation.waiting, &job->link);
    wake(lun);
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

bool pr_is_admitted(const struct nexus *nexus)
{
    return nexus->clearance == CLEARANCE_GRANTED && nexus_is_identified(nexus);
}

void pr_admit(struct nexus *nexus, bool admitted)
{
    nexus->reservation.conflicted = false;
    if (admitted)
        nexus->reservation.complained = false;
    nexus_admit(nexus, admitted);
}

void pr_withdraw_others(struct hf_lun *lun, const struct nexus *kept)
{
    for (uint32_t i = 0; i < lun->target->path_count; i++) {
        if (&lun->nexuses[i] != kept)
            nexus_readmit(&lun->nexuses[i]);
    }
}

static bool is_asking(const struct nexus *nexus)
{
    return nexus->asking;
}

static struct nexus *find_nexus(struct hf_lun *lun, uint32_t first,
                                bool (*fits)(const struct nexus *nexus))
{
    const uint32_t count = lun->target->path_count;
    for (uint32_t i = 0; i < count; i++) {
        struct nexus *nexus = &lun->nexuses[(first + i) % count];
        if (fits(nexus))
            return nexus;
    }
    return NULL;
}

static void run(struct pr_job *job, struct nexus *nexus)
{
    list_remove(&job->link);
    job->lun->reservation.running = job;
    job->nexus = nexus;
    job->start(job);
}

/* A path that carries I/O is best; each further attempt begins its search at the next path. */
static bool run_request(struct pr_job *job)
{
    if (job->start_at > now_of(job->lun))
        return false;
    struct nexus *nexus = job->attempts ? NULL : find_nexus(job->lun, 0, nexus_is_usable);
    if (!nexus)
        nexus = find_nexus(job->lun, job->attempts,
                           job->kind == PR_JOB_WRITING ? pr_is_admitted : nexus_is_identified);
    if (nexus)
        run(job, nexus);
    return nexus;
}

static bool run_admission(struct hf_lun *lun)
{
    struct nexus *nexus = find_nexus(lun, 0, is_asking);
    if (!nexus)
        return false;
    struct pr_job *job = pr_job_new(lun, sizeof(*job), PR_JOB_UPKEEP, pr_join);
    if (job) {
        run(job, nexus);
    } else {
        pr_admit(nexus, false);
        wake(lun);
    }
    return true;
}

static void judge_look(struct pr_job *job)
{
    pr_judge(job->lun, &job->view);
    pr_job_succeed(job);
}

static void look(struct pr_job *job)
{
    pr_survey(job, judge_look);
}

static bool is_watched(const struct hf_lun *lun)
{
    return lun->reservation.standing.state != HF_PR_UNREGISTERED && !pr_is_fenced(lun) &&
           target_is_open(lun->target);
}

static bool run_look(struct hf_lun *lun)
{
    const uint64_t now = now_of(lun);
    if (!is_watched(lun) || lun->reservation.look_at > now)
        return false;
    lun->reservation.look_at = now + LOOK_INTERVAL;
    struct nexus *nexus = find_nexus(lun, (uint32_t)(now / LOOK_INTERVAL), pr_is_admitted);
    struct pr_job *job = nexus ? pr_job_new(lun, sizeof(*job), PR_JOB_UPKEEP, look) : NULL;
    if (job)
        run(job, nexus);
    return job;
}

/* Fails a request that cannot wait any longer. */
static bool give_up(struct pr_job *job)
{
    const enum hf_lun_state state = hf_lun_info(job->lun)->state;
    if (state == HF_LUN_STOPPED)
        error_set(&job->error, HF_ERR_WRONG_DISK, "another device now answers at this LUN");
    else if (state == HF_LUN_REMOVED)
        error_set(&job->error, HF_ERR_NOT_FOUND, "the target no longer has this LUN");
    else if (job->deadline > now_of(job->lun))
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

static uint64_t next_turn(struct hf_lun *lun, const struct pr_job *first)
{
    const uint64_t look_at = is_watched(lun) ? lun->reservation.look_at : NEVER;
    if (!first)
        return look_at;
    return MIN(look_at, first->start_at > now_of(lun) ? first->start_at : first->deadline);
}

static void take_turn(struct timer *timer)
{
    struct hf_lun *lun = CONTAINER_OF(timer, struct hf_lun, reservation.timer);
    if (lun->reservation.running)
        return;
    struct pr_job *first = LIST_HEAD_ITEM(&lun->reservation.waiting, struct pr_job, link);
    if (first && give_up(first))
        return;
    /* An admission would mistake the effect of our own lost command for another node's doing. */
    if (first && first->kind == PR_JOB_SETTLING && run_request(first))
        return;
    if (run_admission(lun) || (first && run_request(first)) || run_look(lun))
        return;
    timer_set(lun->target->loop, timer, next_turn(lun, first));
}

void reservation_open(struct hf_lun *lun)
{
    list_init(&lun->reservation.waiting);
    timer_init(&lun->reservation.timer, take_turn);
}

void reservation_close(struct hf_lun *lun)
{
    LIST_EACH(job, &lun->reservation.waiting, struct pr_job, link) {
        error_set(&job->error, HF_ERR_CANCELLED, "the target was closed %s",
                  job->kind == PR_JOB_SETTLING ? "with a reservation command unanswered"
                                               : "before the reservation command ran");
        pr_job_fail(job);
    }
    timer_cancel(&lun->reservation.timer);
}

void reservation_admit(struct nexus *nexus)
{
    struct lun_reservation *reservation = &nexus->lun->reservation;
    nexus->reservation.excluded = false;
    struct pr_job *first = LIST_HEAD_ITEM(&reservation->waiting, struct pr_job, link);
    if (first)
        first->start_at = 0;
    if (reservation->standing.state == HF_PR_UNREGISTERED && !first && !reservation->running) {
        pr_admit(nexus, true);
        return;
    }
    wake(nexus->lun);
}

bool reservation_conflict(struct nexus *nexus)
{
    if (!pr_is_admitted(nexus))
        return true;
    if (!pr_is_registered(nexus->lun) || nexus->reservation.excluded) {
        look_now(nexus->lun);
        return false;
    }
    nexus->reservation.conflicted = true;
    nexus_readmit(nexus);
    return true;
}

void reservation_attention(struct nexus *nexus, const struct sense *sense)
{
    (void)sense;
    look_now(nexus->lun);
}
