/*
 * Reads the reservation and the keys. A removed key never comes back by itself, so a path that
 * denies this initiator's key is wrong if another one lists it afterwards, and is set aside. The
 * steps read from the bottom up.
 */
#include "reservation/job.h"

/* How long the first path to log in waits for a second opinion. */
#define LOGIN_GRACE (2 * SECOND)

static bool lists_own_key(const struct pr_job *job, const struct hf_pr_report *keys)
{
    return pr_count_key(keys, job->pr->registration.key) > 0;
}

bool pr_has_trusted_path(const struct reservation *pr)
{
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        if (nexus_is_active(lun_nexus(pr->lun, i)) && !pr->paths[i].set_aside)
            return true;
    }
    return false;
}

static void took_probe(struct pr_job *job)
{
    if (job->answer == PR_DONE) {
        job->view.by_registrant = true;
        job->view.generation++; /* by the probe itself */
    } else if (job->answer != PR_CONFLICT) {
        job->failed(job);
        return;
    }
    job->after_survey(job);
}

/* SPDK may have given a new session the registration that a late REGISTER made. */
static bool had_key_all_along(const struct pr_job *job)
{
    return !(job->pr->unproven_paths & path_bit(nexus_path(job->nexus))) &&
           (nexus_is_admitted(job->nexus) || !pr_has_quirk(job->pr, QUIRK_SPDK_PREEMPT));
}

static void took_owners(struct pr_job *job)
{
    if (job->answer != PR_DONE && job->answer != PR_REFUSED) {
        job->failed(job);
        return;
    }
    job->view.by_registrant = pr_lists_older_registration(job);
    if (!job->view.by_registrant && had_key_all_along(job))
        pr_probe(job, took_probe);
    else
        job->after_survey(job);
}

static void note_listing(struct pr_job *job)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    if (path->set_aside)
        lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                 "the path through %s lists this node's key again",
                 nexus_path(job->nexus)->portal_text);
    path->had_key = true;
    path->had_key_parked |= !nexus_is_active(job->nexus);
    path->set_aside = false;
}

static void believe(struct pr_job *job)
{
    if (lists_own_key(job, job->view.keys))
        note_listing(job);
    pr_record(job->pr, job->nexus, &job->view);
    if (!job->view.keys_only && pr_lacks_proof(job->pr, &job->view))
        pr_read(job, HF_PR_FULL_STATUS, took_owners);
    else
        job->after_survey(job);
}

static void disbelieve(struct pr_job *job)
{
    job->answer = PR_NOT_RUN;
    error_set(&job->error, HF_ERR_UNREACHABLE,
              "the path through %s denies this node's key, and no other path confirms that",
              nexus_path(job->nexus)->portal_text);
    job->failed(job);
}

static void set_aside(struct pr_job *job)
{
    pr_path(job->pr, job->nexus)->set_aside = true;
    lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "the path through %s denies key " KEY_FORMAT ", which another path lists, and carries "
             "no I/O until it agrees; do the target's portals share their reservations?",
             nexus_path(job->nexus)->portal_text, job->pr->registration.key);
    if (nexus_is_admitted(job->nexus))
        nexus_readmit(job->nexus);
    disbelieve(job);
}

static void asked_again(struct pr_job *job)
{
    if (job->answer == PR_DONE && !lists_own_key(job, job->report))
        set_aside(job);
    else
        believe(job);
}

static bool is_logging_in(const struct nexus *nexus)
{
    const struct path *path = nexus_path(nexus);
    return path->state == PATH_CONNECTING || (path_is_up(path) && !nexus_is_identified(nexus));
}

static bool awaits_other_paths(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    struct reservation_path *path = pr_path(pr, job->nexus);
    if (path->had_key)
        return false;
    path->believed_at = path->believed_at ?: loop_now(pr->loop) + LOGIN_GRACE;
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        if (is_logging_in(lun_nexus(pr->lun, i)))
            return loop_now(pr->loop) < path->believed_at;
    }
    return false;
}

static void other_answered(struct pr_job *job);

static void ask_next_path(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    while (job->next_path < lun_path_count(pr->lun)) {
        job->nexus = lun_nexus(pr->lun, job->next_path++);
        if (job->nexus != job->reader && nexus_is_active(job->nexus) &&
            !pr_path(pr, job->nexus)->set_aside) {
            pr_read(job, HF_PR_READ_KEYS, other_answered);
            return;
        }
    }
    job->nexus = job->reader;
    if (awaits_other_paths(job))
        disbelieve(job);
    else
        believe(job);
}

static void other_answered(struct pr_job *job)
{
    if (job->answer != PR_DONE || !lists_own_key(job, job->report)) {
        ask_next_path(job);
        return;
    }
    job->nexus = job->reader;
    /* A late REGISTER can bring the key back, and then both paths were right. */
    if (job->pr->registration.notes[NOTE_UNPROVEN])
        pr_read(job, HF_PR_READ_KEYS, asked_again);
    else
        set_aside(job);
}

/*
 * A port on standby may know no keys, and one that is set aside has been wrong before. Either has
 * the last word only while no better path is active, and if it shows that it knows the keys.
 */
static bool may_deny(struct pr_job *job)
{
    const struct reservation_path *path = pr_path(job->pr, job->nexus);
    const bool lists_keys = job->view.keys->summary.entries > 0;
    if (!path->set_aside && nexus_is_active(job->nexus))
        return true;
    if (pr_has_trusted_path(job->pr))
        return false;
    return path->set_aside ? lists_keys && job->view.generation > job->pr->history.generation
                           : lists_keys || path->had_key_parked;
}

static void took_keys(struct pr_job *job)
{
    if (job->answer != PR_DONE) {
        job->failed(job);
        return;
    }
    hf_pr_report_free(job->view.keys);
    job->view.keys = job->report;
    job->view.generation = job->report->summary.generation;
    job->view.by_registrant = false;
    job->report = NULL;
    if (!pr_is_registered(job->pr) || lists_own_key(job, job->view.keys) ||
        lun_path_count(job->pr->lun) == 1) {
        believe(job);
    } else if (!may_deny(job)) {
        disbelieve(job);
    } else {
        job->reader = job->nexus;
        job->next_path = 0;
        ask_next_path(job);
    }
}

static void took_reservation(struct pr_job *job)
{
    if (job->answer != PR_DONE) {
        job->failed(job);
        return;
    }
    const struct hf_pr_entry *holder = hf_pr_entry(job->report, 0);
    job->view.type = holder ? holder->type : HF_PR_NONE;
    job->view.holder = holder && !pr_type_is_all_registrants(holder->type) ? holder->key : 0;
    pr_read(job, HF_PR_READ_KEYS, took_keys);
}

/* The keys come last, as it is on them that a job acts. */
void pr_survey(struct pr_job *job, pr_step *next)
{
    job->after_survey = next;
    job->view.keys_only = false;
    pr_read(job, HF_PR_READ_RESERVATION, took_reservation);
}

void pr_survey_keys(struct pr_job *job, pr_step *next)
{
    job->after_survey = next;
    job->view.keys_only = true;
    pr_read(job, HF_PR_READ_KEYS, took_keys);
}
