/*
 * The program's PERSISTENT RESERVE OUT: made to hold for every path, and settled from the device's
 * state when its answer is lost. The steps read from the bottom up.
 */
#include <string.h>

#include "reservation/job.h"

enum {
    MAX_SENDS = 3
};

static void begin(struct pr_job *job);

static struct pr_out_job *out_of(struct pr_job *job)
{
    return CONTAINER_OF(job, struct pr_out_job, job);
}

static bool unregisters(const struct hf_pr_request *request)
{
    return pr_action_registers(request->action) && request->action_key == 0;
}

static bool registers(const struct hf_pr_request *request)
{
    return pr_action_registers(request->action) && request->action_key != 0;
}

/* True when the request acts in the name of the key that this LUN keeps up. */
static bool is_for_own_key(const struct pr_out_job *out)
{
    return out->request.action == HF_PR_REGISTER_IGNORE || out->request.key == out->former_key;
}

static bool is_held_as_asked(const struct hf_pr_request *request, const struct pr_view *view)
{
    return view->type == request->type && pr_count_key(view->keys, request->key) > 0 &&
           (view->holder == request->key || pr_type_is_all_registrants(view->type));
}

/* Whether the device is as the request would leave it, whoever made it so. */
static bool is_fulfilled(const struct pr_out_job *out)
{
    const struct hf_pr_request *request = &out->request;
    const struct pr_view *view = &out->job.view;
    const uint64_t own_key = is_for_own_key(out) ? out->former_key : request->key;
    const bool listed = pr_count_key(view->keys, own_key) > 0;
    switch (request->action) {
    case HF_PR_REGISTER:
    case HF_PR_REGISTER_IGNORE:
        return unregisters(request) && !listed &&
               (is_for_own_key(out) || !pr_is_registered(out->job.pr));
    case HF_PR_RESERVE:
        return is_for_own_key(out) && is_held_as_asked(request, view);
    case HF_PR_RELEASE:
        return listed && view->type == HF_PR_NONE;
    case HF_PR_CLEAR:
        return view->keys->summary.entries == 0;
    case HF_PR_PREEMPT:
    case HF_PR_PREEMPT_ABORT:
        return listed && request->action_key && !pr_count_key(view->keys, request->action_key);
    case HF_PR_REGISTER_MOVE:
        break;
    }
    return out->in_doubt && view->holder == request->action_key;
}

/* Whether a lost command shows in the view. */
static bool took_effect(const struct pr_out_job *out)
{
    const struct hf_pr_request *request = &out->request;
    const struct pr_view *view = &out->job.view;
    if (!registers(request))
        return is_fulfilled(out);
    const uint32_t copies = pr_count_key(view->keys, request->action_key);
    const bool renews = request->action_key == out->former_key && pr_is_registered(out->job.pr);
    return copies > out->copies || (renews && copies > 0 && view->generation != out->generation);
}

static void leave_on_next_path(struct pr_job *job)
{
    struct pr_out_job *out = out_of(job);
    struct reservation *pr = job->pr;
    while (out->next_leaver < lun_path_count(pr->lun)) {
        job->nexus = lun_nexus(pr->lun, out->next_leaver++);
        if (job->nexus != out->answered_on && nexus_is_identified(job->nexus)) {
            pr_leave(job, leave_on_next_path);
            return;
        }
    }
    pr_note_unregistered(pr);
    pr_job_succeed(job);
}

static void adopt_key(struct pr_job *job)
{
    const struct pr_out_job *out = out_of(job);
    struct reservation *pr = job->pr;
    const uint64_t key = out->request.action_key;
    const bool is_new = key != out->former_key || !pr_is_registered(pr);
    const bool leaves_copies = key != out->former_key && !out->in_doubt &&
                               pr_owns_copies(pr, &job->view) &&
                               pr_count_key(job->view.keys, out->former_key) > 1;
    pr_note_registered(pr, key, out->request.flags);
    /* After a lost answer, it is not known that the present session has the key. */
    if (is_new || out->in_doubt)
        pr_withdraw_others(pr, out->in_doubt ? NULL : job->nexus);
    if (leaves_copies)
        pr_sweep(job, out->former_key, pr_job_succeed);
    else
        pr_job_succeed(job);
}

/* What the program itself does to the reservation is no cause for an alarm. */
static void expect_reservation(struct pr_job *job)
{
    const struct hf_pr_request *request = &out_of(job)->request;
    if (request->action == HF_PR_RESERVE)
        pr_record_reserved(job->pr, true);
    else if (request->action == HF_PR_RELEASE || request->action == HF_PR_CLEAR ||
             unregisters(request) || (registers(request) && job->view.type == HF_PR_NONE))
        pr_record_reserved(job->pr, false);
}

/* Whether the other paths may have lost their registrations, or their right to write. */
static bool concerns_other_paths(const struct hf_pr_request *request)
{
    return request->action == HF_PR_RESERVE || request->action == HF_PR_PREEMPT ||
           request->action == HF_PR_PREEMPT_ABORT || pr_type_is_sole(request->type);
}

/* The request took effect: bring the registration and the other paths into line. */
static void conclude(struct pr_job *job)
{
    const struct pr_out_job *out = out_of(job);
    const struct hf_pr_request *request = &out->request;
    struct reservation *pr = job->pr;
    expect_reservation(job);
    if (registers(request)) {
        adopt_key(job);
        return;
    }
    if (unregisters(request) || request->flags & HF_PR_UNREGISTER) {
        leave_on_next_path(job);
        return;
    }
    if (request->action == HF_PR_CLEAR && !pr_is_fenced(pr))
        pr_note_unregistered(pr);
    else if (concerns_other_paths(request))
        pr_withdraw_others(pr, out->answered_on);
    pr_job_succeed(job);
}

static void send_again(struct pr_job *job)
{
    out_of(job)->in_doubt = false;
    job->kind = PR_JOB_WRITING;
    job->start = begin;
    pr_job_retry(job);
}

static void settle(struct pr_job *job)
{
    struct pr_out_job *out = out_of(job);
    const struct hf_pr_request *request = &out->request;
    /* These leave the generation alone or take several commands, and cannot harm by repeating. */
    const bool harmless = request->action == HF_PR_RESERVE || request->action == HF_PR_RELEASE ||
                          unregisters(request);
    /* The key goes at once, but only the answer says that the victim's commands have ended. */
    const bool may_be_aborting = request->action == HF_PR_PREEMPT_ABORT && out->alive_on;
    if (took_effect(out) && !may_be_aborting) {
        conclude(job);
    } else if (out->alive_on) {
        pr_job_retry(job);
    } else if ((harmless || job->view.generation == out->generation) && out->sends < MAX_SENDS) {
        send_again(job);
    } else {
        error_set(&job->error, HF_ERR_UNREACHABLE,
                  "the answer to %s was lost %s, so it was not sent again; its effect does not "
                  "show, and it can have no more",
                  pr_action_name(request->action),
                  out->sends < MAX_SENDS ? "and the registrations have changed since"
                                         : "time after time");
        pr_job_fail(job);
    }
}

static void begin_settling(struct pr_job *job)
{
    struct pr_out_job *out = out_of(job);
    const bool is_proven_over = out->alive_on && out->request.action == HF_PR_PREEMPT_ABORT &&
                                !doubt_is_open(&pr_path(job->pr, out->alive_on)->abort);
    if (is_proven_over || (out->alive_on && nexus_is_identified(out->alive_on)))
        out->alive_on = NULL;
    pr_survey(job, settle);
}

static void judge_conflict(struct pr_job *job)
{
    pr_judge(job->pr, &job->view);
    if (is_fulfilled(out_of(job)) && !pr_is_fenced(job->pr))
        conclude(job);
    else
        pr_explain_conflict(job);
}

/* On false, the job has been taken care of. */
static bool went_through(struct pr_job *job)
{
    struct pr_out_job *out = out_of(job);
    switch (job->answer) {
    case PR_DONE:
        return true;
    case PR_CONFLICT:
        pr_survey(job, judge_conflict);
        break;
    case PR_REFUSED:
        pr_explain_refusal(job);
        break;
    case PR_NOT_RUN:
        pr_job_retry(job);
        break;
    case PR_LOST:
    case PR_IN_DOUBT:
        out->sends++;
        out->in_doubt = true;
        out->alive_on = job->answer == PR_IN_DOUBT ? job->nexus : NULL;
        job->kind = PR_JOB_SETTLING;
        job->start = begin_settling;
        pr_job_retry(job);
        break;
    }
    return false;
}

/* A RELEASE succeeds, and does nothing, on any session but the one that holds the reservation. */
static void check_released(struct pr_job *job)
{
    if (!pr_holds(job)) {
        conclude(job);
        return;
    }
    error_set(&job->error, HF_ERR_UNSUPPORTED,
              "another session with this node's key holds the reservation, and this one cannot "
              "take it over; preempt the key from another node, or clear the LUN");
    pr_job_fail(job);
}

static void answered(struct pr_job *job)
{
    if (!went_through(job))
        return;
    struct pr_out_job *out = out_of(job);
    out->answered_on = job->nexus;
    if (out->request.action == HF_PR_PREEMPT || out->request.action == HF_PR_PREEMPT_ABORT)
        job->pr->preempted = out->request.action_key;
    if (out->request.action == HF_PR_RELEASE && pr_is_registered(job->pr) && pr_holds(job) &&
        pr_count_key(job->view.keys, out->former_key) > 1)
        pr_survey(job, check_released);
    else
        conclude(job);
}

static void abort_answered(struct pr_job *job)
{
    pr_abort_returns(job);
    answered(job);
}

static void send_abort(struct pr_job *job)
{
    const struct pr_out_job *out = out_of(job);
    if (out->request.action_key == out->former_key)
        pr_withdraw_others(job->pr, job->nexus); /* they lose their keys before the answer comes */
    pr_write(job, &out->request, abort_answered);
}

static void send_request(struct pr_job *job)
{
    const struct pr_out_job *out = out_of(job);
    struct hf_pr_request request = out->request;
    if (request.action == HF_PR_PREEMPT_ABORT) {
        pr_abort_begins(job->pr, request.action_key);
        pr_job_await_storing(job, send_abort);
        return;
    }
    if (pr_action_registers(request.action) && pr_is_registered(job->pr)) {
        request.flags |= job->pr->registration.flags & HF_PR_ALL_TG_PT;
        /* Registering the same key again succeeds. */
        if (request.key == 0 && request.action_key == out->former_key &&
            !(request.flags & HF_PR_SPEC_I_PT))
            request.key = out->former_key;
    }
    /* Left out, APTPL would be switched off for the nodes that stay. */
    if (unregisters(&request) && !(request.flags & HF_PR_APTPL))
        pr_register(job, &request, answered);
    else
        pr_write(job, &request, answered);
}

static void swept(struct pr_job *job)
{
    const bool leaves = unregisters(&out_of(job)->request);
    /* SPDK reports a conflict when the sweep has removed the sender as well. */
    if (!(leaves && job->answer == PR_CONFLICT) && !went_through(job))
        return;
    if (leaves)
        pr_leave(job, answered);
    else
        send_request(job);
}

/* Another session of ours, perhaps a dead one, may hold the key or the reservation. */
static bool needs_sweep(const struct pr_out_job *out)
{
    const struct pr_view *view = &out->job.view;
    const bool as_holder =
        (out->request.action == HF_PR_RELEASE || out->request.action == HF_PR_REGISTER_MOVE) &&
        !pr_has_quirk(out->job.pr, QUIRK_SPDK_PREEMPT);
    const uint32_t copies = pr_count_key(view->keys, out->former_key);
    if (!is_for_own_key(out) || !pr_owns_copies(out->job.pr, view))
        return false;
    if (unregisters(&out->request))
        return copies > 1 || pr_should_leave_by_preempt(&out->job);
    return copies > 1 && as_holder && view->holder == out->former_key;
}

static void give_way(struct pr_job *job)
{
    error_set(&job->error, HF_ERR_CANCELLED, "it was cancelled");
    pr_job_fail(job);
}

static void surveyed(struct pr_job *job)
{
    struct pr_out_job *out = out_of(job);
    const struct hf_pr_request *request = &out->request;
    pr_judge(job->pr, &job->view);
    out->former_key = job->pr->registration.key;
    out->generation = job->view.generation;
    out->copies = pr_count_key(job->view.keys, request->action_key);

    const bool unlisted = request->key != 0 && request->action != HF_PR_REGISTER_IGNORE &&
                          pr_count_key(job->view.keys, request->key) == 0;
    if (job->withdrawn)
        give_way(job);
    else if (unlisted && unregisters(request) && is_fulfilled(out))
        conclude(job);
    else if (unlisted || (pr_is_fenced(job->pr) && !pr_action_registers(request->action)))
        judge_conflict(job);
    else if (needs_sweep(out))
        pr_sweep(job, out->former_key, swept);
    else
        send_request(job);
}

static void survey(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        pr_survey(job, surveyed);
    else
        pr_job_falter(job);
}

static void begin(struct pr_job *job)
{
    const struct hf_pr_request *request = &out_of(job)->request;
    if (!pr_action_registers(request->action)) {
        pr_survey(job, surveyed);
        return;
    }
    lun_end_fenced_sessions(job->pr->lun); /* before a key could let their commands through */
    pr_check_session(job, request->key ?: request->action_key, survey);
}

static struct pr_job *copy_request(struct reservation *pr, const struct hf_pr_request *request)
{
    const size_t count = request->initiator_count;
    size_t size = sizeof(struct pr_out_job) + count * sizeof(char *);
    for (size_t i = 0; i < count; i++)
        size += strlen(request->initiators[i]) + 1;
    struct pr_job *job = pr_job_new(pr, size, PR_JOB_WRITING, begin);
    if (!job)
        return NULL;

    struct pr_out_job *out = out_of(job);
    out->request = *request;
    out->request.initiators = out->initiators;
    char *text = (char *)(out->initiators + count);
    for (size_t i = 0; i < count; i++) {
        out->initiators[i] = text;
        text = stpcpy(text, request->initiators[i]) + 1;
    }
    return job;
}

enum hf_status reservation_out(struct reservation *pr, const struct hf_pr_request *request,
                               hf_done_fn *done, void *user)
{
    struct pr_job *job = copy_request(pr, request);
    if (!job)
        return HF_ERR_SYSTEM;
    pr_job_submit(job, done, user);
    return HF_OK;
}
