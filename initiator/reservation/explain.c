/* Why a PERSISTENT RESERVE OUT failed, in words that say what to do about it. */
#include <stdio.h>

#include "reservation/job.h"

static const struct hf_pr_request *request_of(struct pr_job *job)
{
    return &CONTAINER_OF(job, struct pr_out_job, job)->request;
}

static const char *holder_name(const struct pr_job *job)
{
    for (size_t i = 0; job->report && i < job->report->summary.entries; i++) {
        if (job->report->entries[i].type != HF_PR_NONE)
            return job->report->entries[i].initiator;
    }
    return NULL;
}

static void describe_reservation(const struct pr_job *job, char *text, size_t size)
{
    const struct pr_view *view = &job->view;
    const char *type = hf_pr_type_name(view->type) ? hf_pr_type_name(view->type) : "unknown";
    const char *name = holder_name(job);
    if (view->type == HF_PR_NONE)
        snprintf(text, size, "there is no reservation");
    else if (pr_type_is_all_registrants(view->type))
        snprintf(text, size, "all registrants hold a reservation of type %d, %s", view->type, type);
    else
        snprintf(text, size, "key " KEY_FORMAT "%s%s holds a reservation of type %d, %s",
                 view->holder, name ? " of " : "", name ? name : "", view->type, type);
}

static void describe_cause(struct pr_job *job, char *text, size_t size)
{
    const struct hf_pr_request *request = request_of(job);
    const struct hf_pr_standing *registration = &job->pr->registration;
    *text = '\0';
    if (pr_is_fenced(job->pr) && !pr_action_registers(request->action))
        snprintf(text, size, "this node is fenced; ");
    else if (pr_is_registered(job->pr) && request->key != registration->key)
        snprintf(text, size, "this node's key is " KEY_FORMAT "; ", registration->key);
    else if (!pr_is_registered(job->pr) && request->key != 0)
        snprintf(text, size, "this node is not registered with key " KEY_FORMAT "; ", request->key);
    else if (request->action == HF_PR_REGISTER && request->key == 0)
        snprintf(text, size, "this node is registered already; ");
}

static void tell_conflict(struct pr_job *job)
{
    char cause[96];
    char reservation[sizeof(job->error.message)];
    describe_cause(job, cause, sizeof(cause));
    describe_reservation(job, reservation, sizeof(reservation));
    error_set(&job->error, HF_ERR_CONFLICT, "%s met a reservation conflict: %s%s",
              pr_action_name(request_of(job)->action), cause, reservation);
    pr_job_fail(job);
}

void pr_explain_conflict(struct pr_job *job)
{
    if (job->view.holder)
        pr_read(job, HF_PR_FULL_STATUS, tell_conflict);
    else
        tell_conflict(job);
}

static const char *lacking_feature(const struct hf_pr_request *request,
                                   const struct hf_pr_summary *has)
{
    const uint32_t lacking = request->flags & ~has->flags;
    if (lacking & HF_PR_APTPL)
        return "APTPL: it cannot keep reservations through a restart";
    if (lacking & HF_PR_ALL_TG_PT)
        return "ALL_TG_PT: it registers one target port at a time";
    if (lacking & HF_PR_SPEC_I_PT)
        return "SPEC_I_PT: each initiator must register for itself";
    if (hf_pr_type_name(request->type) && has->types && !(has->types & 1U << request->type))
        return "that type of reservation";
    return NULL;
}

static void tell_refusal(struct pr_job *job)
{
    const struct pr_out_job *out = CONTAINER_OF(job, struct pr_out_job, job);
    const char *feature =
        job->report ? lacking_feature(&out->request, &job->report->summary) : NULL;
    if (!feature && out->request.action == HF_PR_PREEMPT_ABORT &&
        out->refusal.code == ASC_INVALID_CDB_FIELD)
        feature = "PREEMPT AND ABORT";
    char reason[SENSE_TEXT_SIZE];
    if (feature)
        error_set(&job->error, HF_ERR_UNSUPPORTED, "the device lacks %s", feature);
    else
        error_set(&job->error, HF_ERR_IO, "the device refused %s: %s%s",
                  pr_action_name(out->request.action), sense_describe(&out->refusal, reason),
                  out->request.initiator_count
                      ? "; it may know no such initiator, or need it as NAME,i,0xISID"
                      : "");
    pr_job_fail(job);
}

void pr_explain_refusal(struct pr_job *job)
{
    const struct sense *sense = &job->command.sense;
    if (sense->key != SENSE_ILLEGAL_REQUEST || sense->code == ASC_INVALID_OPCODE) {
        pr_job_fail(job);
        return;
    }
    CONTAINER_OF(job, struct pr_out_job, job)->refusal = *sense;
    pr_read(job, HF_PR_CAPABILITIES, tell_refusal);
}
