/*
 * Admitting a session to I/O: it joins this initiator's key, but only while the device lists that
 * key. The steps read from the bottom up.
 */
#include <stdio.h>
#include <strings.h>

#include "reservation/job.h"

enum {
    /* More registrations of one key than there can be paths: the rest are dead sessions'. */
    MAX_COPIES = 2 * MAX_PATHS
};

static void admit(struct pr_job *job)
{
    pr_admit(job->pr, job->nexus, true);
    pr_job_succeed(job);
}

static void refuse(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    struct nexus *nexus = job->nexus;
    if ((job->answer == PR_REFUSED || job->answer == PR_CONFLICT) &&
        !pr_path(pr, nexus)->complained) {
        pr_path(pr, nexus)->complained = true;
        lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "a path carries no I/O until its registration is confirmed: %s",
                 job->error.message);
    }
    pr_admit(pr, nexus, false);
    pr_job_fail(job);
}

static void admit_if_done(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        admit(job);
    else
        refuse(job);
}

/* Reads go on. What a REGISTER may have put back after a preempt is taken away again. */
static void admit_unregistered(struct pr_job *job)
{
    if (job->pr->registration.notes[NOTE_UNPROVEN])
        pr_leave(job, admit_if_done);
    else
        admit(job);
}

/* Judges a fresh view. On false, the job has been taken care of. */
static bool still_registered(struct pr_job *job)
{
    pr_judge(job->pr, &job->view);
    if (pr_is_registered(job->pr))
        return true;
    admit_unregistered(job);
    return false;
}

static bool holds(const struct pr_job *job)
{
    return job->view.holder == job->pr->registration.key;
}

static bool holds_alone(const struct pr_job *job)
{
    return holds(job) && pr_type_is_sole(job->view.type);
}

/*
 * A holder that preempts its own key keeps this session's registration and moves the reservation
 * to it. Any other may lose its own too (SPC-4 5.13.11.2.5), so it waits for the pile of dead
 * sessions that only tgt leaves, and tgt spares the sender.
 */
static bool should_sweep(const struct pr_job *job, bool rejoined)
{
    const uint32_t copies = pr_count_key(job->view.keys, job->pr->registration.key);
    if (copies < 2 || !pr_owns_copies(job->pr, &job->view))
        return false;
    return holds_alone(job) ||
           (rejoined && ((holds(job) && lun_path_count(job->pr->lun) == 1) || copies > MAX_COPIES));
}

static void finish(struct pr_job *job, bool rejoined)
{
    if (should_sweep(job, rejoined))
        pr_sweep(job, job->pr->registration.key, admit_if_done);
    else
        admit(job);
}

static void check_for_race(struct pr_job *job)
{
    if (still_registered(job))
        finish(job, true);
}

static void registered(struct pr_job *job)
{
    if (job->answer == PR_DONE) {
        pr_survey(job, check_for_race);
        return;
    }
    if (job->answer == PR_IN_DOUBT)
        job->pr->late_registers |= path_bit(nexus_path(job->nexus));
    else if (job->answer != PR_LOST)
        pr_note_not_rejoined(job->pr);
    refuse(job);
}

static void register_session(struct pr_job *job)
{
    if (!still_registered(job))
        return;
    const struct hf_pr_standing *registration = &job->pr->registration;
    /* Without ALL_TG_PT it adds exactly one entry, which the check for a race counts on. */
    const struct hf_pr_request request = {
        .action = HF_PR_REGISTER_IGNORE,
        .action_key = registration->key,
        .flags = registration->flags & HF_PR_APTPL,
    };
    pr_note_rejoining(job->pr, &job->view);
    pr_write(job, &request, registered);
}

static void probed(struct pr_job *job)
{
    if (job->answer == PR_DONE) {
        pr_path(job->pr, job->nexus)->excluded = pr_path(job->pr, job->nexus)->conflicted;
        finish(job, false);
    } else if (job->answer == PR_CONFLICT) {
        /* The cause may be a preempt since the first look. */
        pr_survey(job, register_session);
    } else {
        refuse(job);
    }
}

static bool lists_this_session(const struct pr_job *job)
{
    struct reservation *pr = job->pr;
    const uint8_t *isid = nexus_path(job->nexus)->isid;
    char port[PR_MAX_TRANSPORT_ID];
    snprintf(port, sizeof(port), "%s,i,0x%02x%02x%02x%02x%02x%02x",
             pr->options->session.initiator_name, isid[0], isid[1], isid[2], isid[3], isid[4],
             isid[5]);
    for (size_t i = 0; i < job->report->summary.entries; i++) {
        const struct hf_pr_entry *entry = &job->report->entries[i];
        if (entry->key == pr->registration.key && strcasecmp(entry->initiator, port) == 0)
            return true;
    }
    return false;
}

static void took_full_status(struct pr_job *job)
{
    if (job->answer == PR_DONE && lists_this_session(job))
        finish(job, false);
    else
        pr_probe(job, probed);
}

/* Types 1 and 3 let one session write. It keeps that right unless only this one could use it. */
static bool is_spare(const struct pr_job *job)
{
    const struct reservation *pr = job->pr;
    for (uint32_t i = 0; holds_alone(job) && i < lun_path_count(pr->lun); i++) {
        const struct nexus *other = lun_nexus(pr->lun, i);
        if (nexus_is_admitted(other) && (nexus_is_usable(other) || !nexus_is_active(job->nexus)))
            return true;
    }
    return false;
}

static void surveyed(struct pr_job *job)
{
    if (!still_registered(job))
        return;
    if (is_spare(job))
        refuse(job);
    else if (pr_path(job->pr, job->nexus)->conflicted)
        pr_probe(job, probed);
    else
        pr_read(job, HF_PR_FULL_STATUS, took_full_status); /* unlike the probe, changes nothing */
}

static void survey_failed(struct pr_job *job)
{
    if (job->command.sense.key != SENSE_ILLEGAL_REQUEST ||
        job->command.sense.code != ASC_INVALID_OPCODE) {
        refuse(job);
        return;
    }
    /* A device that has stopped doing reservations has no keys. */
    struct hf_pr_report no_keys = {0};
    pr_judge(job->pr, &(struct pr_view){.keys = &no_keys});
    admit(job);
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
        admit_unregistered(job);
}
