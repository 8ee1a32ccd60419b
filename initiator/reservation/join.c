/*
 * Admitting a session to I/O: it joins this initiator's key, but only while the device lists that
 * key. The steps read from the bottom up.
 */
#include <strings.h>

#include "reservation/job.h"

static void check_for_race(struct pr_job *job)
{
    if (pr_still_registered(job))
        pr_confirm_access(job, true);
}

static void registered(struct pr_job *job)
{
    if (job->answer == PR_DONE) {
        /* That it had no key explains any conflict so far. */
        pr_path(job->pr, job->nexus)->conflicted = false;
        pr_survey(job, check_for_race);
        return;
    }
    if (job->answer == PR_IN_DOUBT)
        job->pr->late_registers |= path_bit(nexus_path(job->nexus));
    else if (job->answer != PR_LOST)
        pr_note_not_rejoined(job->pr);
    pr_refuse(job);
}

static void register_session(struct pr_job *job)
{
    /* Without ALL_TG_PT it adds exactly one entry, which the check for a race counts on. */
    const struct hf_pr_request request = {.action = HF_PR_REGISTER_IGNORE,
                                          .action_key = job->pr->registration.key};
    if (nexus_admission_is_current(job->nexus)) {
        pr_register(job, &request, registered);
        return;
    }
    /* What an earlier session read is no ground for registering this one. */
    job->answer = PR_NOT_RUN;
    registered(job);
}

static void announce_register(struct pr_job *job)
{
    if (!pr_still_registered(job))
        return;
    pr_note_rejoining(job);
    pr_job_await_storing(job, register_session);
}

/* A cluster that numbers its nodes may have given a fenced node's key to another. */
static void took_owners(struct pr_job *job)
{
    if (job->answer != PR_DONE && job->answer != PR_REFUSED) {
        pr_refuse(job);
    } else if (pr_key_has_passed_on(job)) {
        pr_note_key_passed_on(job->pr);
        pr_grant_unregistered(job);
    } else {
        pr_survey(job, announce_register); /* the conflict's cause may be a preempt */
    }
}

static void checked(struct pr_job *job)
{
    if (job->answer == PR_DONE && job->pr->registration.flags & HF_PR_STRICT)
        pr_read(job, HF_PR_FULL_STATUS, took_owners);
    else if (job->answer == PR_DONE)
        pr_survey(job, announce_register);
    else
        pr_refuse(job);
}

static void probed(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        pr_confirm_access(job, false);
    else if (job->answer == PR_CONFLICT)
        pr_check_session(job, job->pr->registration.key, checked);
    else
        pr_refuse(job);
}

static bool lists_this_session(const struct pr_job *job)
{
    char port[PR_MAX_TRANSPORT_ID];
    pr_port_name(job, port);
    for (size_t i = 0; i < job->report->summary.entries; i++) {
        const struct hf_pr_entry *entry = &job->report->entries[i];
        if (entry->key == job->pr->registration.key && strcasecmp(entry->initiator, port) == 0)
            return true;
    }
    return false;
}

static void took_full_status(struct pr_job *job)
{
    if (job->answer == PR_DONE && lists_this_session(job))
        pr_confirm_access(job, false);
    else
        pr_probe(job, probed);
}

/* Where one session alone may write, it keeps that right unless only this one could use it. */
static bool is_spare(const struct pr_job *job)
{
    const bool one_writes =
        pr_type_is_sole(job->view.type) || pr_path(job->pr, job->nexus)->shut_out;
    return pr_holds(job) && one_writes && pr_has_better_path(job);
}

static void surveyed(struct pr_job *job)
{
    if (!pr_still_registered(job))
        return;
    if (is_spare(job))
        pr_refuse(job);
    else if (pr_path(job->pr, job->nexus)->conflicted)
        pr_probe(job, probed);
    else
        pr_read(job, HF_PR_FULL_STATUS, took_full_status); /* unlike the probe, changes nothing */
}

static void survey_failed(struct pr_job *job)
{
    if (job->answer != PR_REFUSED || job->command.sense.key != SENSE_ILLEGAL_REQUEST ||
        job->command.sense.code != ASC_INVALID_OPCODE || pr_has_better_path(job)) {
        pr_refuse(job);
        return;
    }
    /* A device that has stopped doing reservations has no keys. */
    struct hf_pr_report no_keys = {0};
    pr_judge(job->pr, &(struct pr_view){.keys = &no_keys});
    pr_grant(job);
}

void pr_join(struct pr_job *job)
{
    /* A new session has ended the old one, and whatever that had under way. */
    if (nexus_is_identified(job->nexus))
        job->pr->late_registers &= ~path_bit(nexus_path(job->nexus));
    job->failed = survey_failed;
    if (pr_is_registered(job->pr))
        pr_survey(job, surveyed);
    else
        pr_grant_unregistered(job);
}
