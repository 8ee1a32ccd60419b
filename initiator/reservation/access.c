/*
 * The end of an admission: a session that is registered may still be unable to write. Types 1 and
 * 3 allow one session. LIO, whatever the type, refuses a session that has the holder's name and
 * portal group but an unrelated ISID, and takes nothing from it but a REGISTER; the reservation is
 * then moved by a login with the holder's ISID. The steps read from the bottom up.
 */
#include <string.h>

#include "reservation/job.h"

enum {
    /* More registrations of one key than there can be paths: the rest are dead sessions'. */
    MAX_COPIES = 2 * MAX_PATHS
};

static void test_access(struct pr_job *job);

static bool is_no_worse(const struct nexus *nexus, const struct nexus *than)
{
    if (nexus_is_active(nexus) != nexus_is_active(than))
        return nexus_is_active(nexus);
    return !nexus_is_failing(nexus) || nexus_is_failing(than);
}

bool pr_has_better_path(const struct pr_job *job)
{
    const struct reservation *pr = job->pr;
    for (uint32_t i = 0; !(pr->findings & HF_PR_LOCKED_OUT) && i < lun_path_count(pr->lun); i++) {
        const struct nexus *other = lun_nexus(pr->lun, i);
        if (nexus_is_admitted(other) && is_no_worse(other, job->nexus))
            return true;
    }
    return false;
}

/* After a conflict that nothing here could explain, the nexus's further conflicts fail its I/O. */
static void grant(struct pr_job *job)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    path->excluded = path->conflicted && !job->mended;
    job->pr->findings &= ~(uint32_t)HF_PR_LOCKED_OUT;
    pr_grant(job);
}

static void stand_by(struct pr_job *job)
{
    job->answer = PR_DONE;
    pr_refuse(job);
}

/* Reads go on, and writes fail. */
static void grant_locked_out(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    if (pr_has_better_path(job)) {
        stand_by(job);
        return;
    }
    if (!(pr->findings & HF_PR_LOCKED_OUT))
        lun_emit(pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "key " KEY_FORMAT " is listed, but the target refuses this node's writes; %s",
                 pr->registration.key,
                 pr_type_is_sole(job->view.type)
                     ? "an ended session has the reservation: unregister, register and reserve"
                     : "'fence_holdfast -o on' takes over from an earlier login of this node");
    pr->findings |= HF_PR_LOCKED_OUT;
    pr->locked_out_by = job->view.holder;
    pr_path(pr, job->nexus)->excluded = true;
    pr_grant(job);
}

static void test_again(struct pr_job *job)
{
    if (pr_still_registered(job))
        test_access(job);
}

static void mended(struct pr_job *job)
{
    job->mended = true;
    if (job->answer == PR_DONE || job->answer == PR_CONFLICT || job->answer == PR_REFUSED)
        pr_survey(job, test_again);
    else
        pr_refuse(job);
}

static void moved(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                 "moved the reservation to the session through %s",
                 nexus_path(job->nexus)->portal_text);
    else if (!pr_path(job->pr, job->nexus)->complained)
        lun_emit(job->pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "cannot move the reservation to the session through %s: %s",
                 nexus_path(job->nexus)->portal_text, job->error.message);
    pr_path(job->pr, job->nexus)->complained |= job->answer != PR_DONE;
    mended(job);
}

static void move_here(struct pr_job *job)
{
    if (job->answer != PR_DONE) {
        pr_refuse(job);
        return;
    }
    char port[PR_MAX_TRANSPORT_ID];
    pr_port_name(job, port);
    job->request.initiators = (const char *const[]){port};
    job->request.initiator_count = 1;
    pr_write_as(job, job->holder_isid, moved);
}

static const struct hf_pr_entry *find_holder(struct pr_job *job)
{
    for (size_t i = 0; job->answer == PR_DONE && i < job->report->summary.entries; i++) {
        const struct hf_pr_entry *entry = &job->report->entries[i];
        if (entry->type != HF_PR_NONE && entry->key == job->pr->registration.key &&
            pr_parse_own_isid(job, entry, job->holder_isid))
            return entry;
    }
    return NULL;
}

static const struct nexus *find_nexus_with(struct reservation *pr, const uint8_t isid[ISID_SIZE])
{
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        if (memcmp(nexus_path(lun_nexus(pr->lun, i))->isid, isid, ISID_SIZE) == 0)
            return lun_nexus(pr->lun, i);
    }
    return NULL;
}

/* A path that has only just failed, or is still logging in, gets a moment. */
static bool leaves_it_to(struct pr_job *job, const struct nexus *holder)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    const bool serves = nexus_is_identified(holder) && !pr_path(job->pr, holder)->set_aside;
    const bool is_there = (serves && is_no_worse(holder, job->nexus)) || pr_has_better_path(job);
    const bool leaves = is_there || !path->waited || job->mended;
    path->waited = !is_there;
    return leaves;
}

static void took_full_status(struct pr_job *job)
{
    if (job->answer != PR_DONE && job->answer != PR_REFUSED) {
        pr_refuse(job);
        return;
    }
    struct reservation *pr = job->pr;
    const struct hf_pr_entry *entry = find_holder(job);
    const struct nexus *holder = entry ? find_nexus_with(pr, job->holder_isid) : NULL;
    /* An ISID that is no path's may be that of a cloned host, which the login would evict. */
    const bool may_evict = !job->mended && (pr->claimant || pr_path(pr, job->nexus)->may_claim ||
                                            pr_owns_copies(pr, &job->view));
    if (holder == job->nexus) {
        grant(job);
    } else if (!entry || (!holder && !may_evict)) {
        grant_locked_out(job);
    } else if (holder && leaves_it_to(job, holder)) {
        stand_by(job);
    } else {
        const struct hf_pr_request request = {
            .action = HF_PR_REGISTER_MOVE,
            .key = pr->registration.key,
            .action_key = pr->registration.key,
            /* LIO spoils the registration that it moves from, which then cannot release. */
            .flags = HF_PR_UNREGISTER,
            .relative_port = entry->relative_port,
        };
        pr_match_aptpl(job, &request, move_here);
    }
}

static void register_afresh(struct pr_job *job)
{
    const struct hf_pr_request request = {.action = HF_PR_REGISTER_IGNORE,
                                          .action_key = job->pr->registration.key};
    if (job->answer == PR_DONE)
        pr_register(job, &request, mended);
    else
        mended(job);
}

/* Types 7 and 8 do not tell whose session is the holder, so a path of this initiator may be. */
static bool may_be_another_paths(const struct pr_job *job)
{
    return pr_type_is_all_registrants(job->view.type) && lun_path_count(job->pr->lun) > 1;
}

/* The other registrations keep the key listed, so the session may then join as any new one does. */
static bool may_leave_and_join(struct pr_job *job)
{
    return !pr_path(job->pr, job->nexus)->left_for_access && !pr_type_is_sole(job->view.type) &&
           pr_owns_copies(job->pr, &job->view) &&
           pr_count_key(job->view.keys, job->pr->registration.key) > 1;
}

static void leave_and_join(struct pr_job *job)
{
    pr_path(job->pr, job->nexus)->left_for_access = true;
    pr_leave(job, pr_join);
}

/* LIO forgets that a name is registered whenever it removes any of its registrations. */
static void find_remedy(struct pr_job *job)
{
    if (!pr_still_registered(job))
        return;
    pr_path(job->pr, job->nexus)->shut_out = true;
    if (job->view.type == HF_PR_NONE)
        grant(job);
    else if (pr_holds(job))
        pr_read(job, HF_PR_FULL_STATUS, took_full_status);
    else if (may_be_another_paths(job))
        stand_by(job);
    else if (job->pr->claimant && !job->mended)
        pr_leave(job, register_afresh);
    else if (may_leave_and_join(job))
        leave_and_join(job);
    else
        grant_locked_out(job);
}

/* A device that fails the test for reasons of its own has not shown a lockout. */
static void judge_test(struct pr_job *job)
{
    struct reservation_path *path = pr_path(job->pr, job->nexus);
    if (job->answer == PR_DONE)
        path->left_for_access = path->may_claim = false;
    if (job->answer == PR_DONE || job->answer == PR_REFUSED)
        grant(job);
    else if (job->answer == PR_CONFLICT)
        pr_survey(job, find_remedy); /* the cause may be a preempt */
    else
        pr_refuse(job);
}

static void swept(struct pr_job *job)
{
    if (job->answer == PR_REFUSED)
        pr_refuse(job);
    else
        judge_test(job);
}

/*
 * Meets a conflict exactly where a write would, and changes nothing: the session is known not to
 * hold the reservation, and the type is not the one in force either.
 */
static void test_as_registrant(struct pr_job *job)
{
    const struct hf_pr_request request = {
        .action = HF_PR_RELEASE, .type = HF_PR_EXCLUSIVE_ACCESS, .key = job->pr->registration.key};
    pr_write(job, &request, judge_test);
}

static void tested_as_holder(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    const bool can_sweep =
        pr_owns_copies(pr, &job->view) && !job->mended && !pr_has_quirk(pr, QUIRK_SPDK_PREEMPT);
    if (job->answer != PR_CONFLICT || pr_type_is_all_registrants(job->view.type))
        judge_test(job);
    else if (!pr_type_is_sole(job->view.type))
        test_as_registrant(job);
    else if (can_sweep)
        pr_sweep(job, pr->registration.key, swept); /* which brings the reservation here */
    else
        pr_survey(job, find_remedy);
}

static void test_access(struct pr_job *job)
{
    const enum hf_pr_type type = job->view.type;
    /* Only the holder's session may repeat the RESERVE. */
    const struct hf_pr_request request = {
        .action = HF_PR_RESERVE, .type = type, .key = job->pr->registration.key};
    if (pr_holds(job) || pr_type_is_all_registrants(type))
        pr_write(job, &request, tested_as_holder);
    else if (type == HF_PR_NONE || pr_type_is_sole(type))
        grant(job);
    else
        test_as_registrant(job);
}

/* Each login to tgt leaves a dead registration. Only tgt is known to spare the session that removes
 * them. */
static bool should_tidy(const struct pr_job *job, uint32_t copies)
{
    const bool is_only_path = pr_holds(job) && lun_path_count(job->pr->lun) == 1;
    return pr_has_quirk(job->pr, QUIRK_TGT_PREEMPT) && copies > 1 &&
           pr_owns_copies(job->pr, &job->view) && (is_only_path || copies > MAX_COPIES);
}

void pr_confirm_access(struct pr_job *job, bool rejoined)
{
    struct reservation *pr = job->pr;
    const struct reservation_path *path = pr_path(pr, job->nexus);
    const uint32_t copies = pr_count_key(job->view.keys, pr->registration.key);
    if (rejoined && should_tidy(job, copies))
        pr_sweep(job, pr->registration.key, swept);
    else if (pr->claimant || path->conflicted || path->left_for_access ||
             (pr_holds(job) && copies > 1) || may_be_another_paths(job))
        test_access(job);
    else
        grant(job);
}
