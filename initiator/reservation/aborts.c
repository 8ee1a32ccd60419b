/*
 * Keeps track of each PREEMPT AND ABORT until it is known to have ended. Its key goes at once, but
 * the commands that it aborts may run for any time, and only its answer says that they are over.
 */
#include "reservation/job.h"

static bool awaits_proof(const struct reservation *pr)
{
    for (size_t i = 0; i < ARRAY_SIZE(pr->paths); i++) {
        if (doubt_is_open(&pr->paths[i].abort))
            return true;
    }
    return false;
}

/* The event lets the program store it, so that it outlasts the process. */
static void set_unanswered(struct reservation *pr, struct hf_pr_key_history *entry, bool unanswered)
{
    if (!entry || entry->unanswered == unanswered)
        return;
    entry->unanswered = unanswered;
    if (pr->registration.state != HF_PR_UNREGISTERED)
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO,
                 "PREEMPT AND ABORT of key " KEY_FORMAT " %s", entry->key,
                 unanswered ? "begins" : "has ended");
}

static void end_unless_awaited(struct reservation *pr)
{
    for (uint32_t i = 0; i < pr->history.count && !awaits_proof(pr); i++) {
        if (pr->history.keys[i].key != pr->aborting)
            set_unanswered(pr, &pr->history.keys[i], false);
    }
}

static void proven(struct doubt *doubt)
{
    end_unless_awaited(CONTAINER_OF(doubt, struct reservation_path, abort)->pr);
}

void pr_abort_begins(struct reservation *pr, uint64_t key)
{
    pr->aborting = key;
    set_unanswered(pr, pr_key_history(pr, key), true);
}

void pr_abort_returns(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    /* This one found another's key, so an earlier one that is still in doubt has aborted nothing.
     */
    if (job->answer == PR_DONE && pr->aborting != pr->registration.key)
        set_unanswered(pr, pr_key_history(pr, pr->aborting), false);
    else if (job->answer == PR_IN_DOUBT)
        nexus_seek_proof(job->nexus, &pr_path(pr, job->nexus)->abort);
    pr->aborting = 0;
    if (job->answer != PR_IN_DOUBT)
        end_unless_awaited(pr);
}

/* A target serves a new session only once the commands of the old one have ended. */
void pr_aborts_ended_on(struct reservation *pr, const struct nexus *nexus)
{
    struct doubt *doubt = &pr_path(pr, nexus)->abort;
    if (!doubt_is_open(doubt))
        return;
    doubt_close(doubt);
    end_unless_awaited(pr);
}

/* The earlier process may have left its command on any path that has not logged in since. */
void reservation_restore_history(struct reservation *pr, const struct hf_pr_history *history)
{
    pr->history = *history;
    for (uint32_t i = 0; pr_abort_is_pending(pr) && i < lun_path_count(pr->lun); i++) {
        if (!nexus_is_identified(lun_nexus(pr->lun, i)))
            nexus_seek_proof(lun_nexus(pr->lun, i), &pr->paths[i].abort);
    }
    end_unless_awaited(pr);
}

void pr_aborts_init(struct reservation *pr)
{
    for (size_t i = 0; i < ARRAY_SIZE(pr->paths); i++) {
        pr->paths[i].pr = pr;
        doubt_init(&pr->paths[i].abort, proven);
    }
}

void pr_aborts_close(struct reservation *pr)
{
    for (size_t i = 0; i < ARRAY_SIZE(pr->paths); i++)
        doubt_close(&pr->paths[i].abort);
}
