/* Tells the program of a reservation request's end, or that it was stopped. */
#include "target/pr_call.h"

static void tell_program(struct pr_call *call, const struct hf_error *error)
{
    hf_done_fn *done = call->done;
    call->done = NULL;
    stoppable_end(&call->stoppable);
    deferred_cancel(&call->tell);
    if (!done)
        return;
    if (!error && call->result) {
        *call->result = call->report;
        call->report = NULL;
    }
    done(call->user, error);
}

static void tell_of_stop(struct deferred *deferred)
{
    struct pr_call *call = CONTAINER_OF(deferred, struct pr_call, tell);
    struct hf_error error;
    error_set(&error, call->stopped, "the reservation request was not waited for: %s%s",
              stop_reason(call->stopped),
              call->result ? "" : "; read the keys to see whether it took effect");
    tell_program(call, &error);
}

static void stop(struct stoppable *stoppable, enum hf_status why)
{
    struct pr_call *call = CONTAINER_OF(stoppable, struct pr_call, stoppable);
    call->stopped = why;
    reservation_withdraw(&call->lun->reservation, call);
    loop_defer(call->lun->target->waker.loop, &call->tell);
}

enum hf_status pr_call_new(struct hf_lun *lun, const char *fault, hf_done_fn *done, void *user,
                           struct pr_call **call)
{
    if (lun && fault)
        return call_refuse(lun->target->context, HF_ERR_USAGE, "%s", fault);
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    struct pr_call *made = malloc(sizeof(*made));
    if (!made)
        return call_lacks_memory(lun->target->context);
    *made = (struct pr_call){.lun = lun, .done = done, .user = user};
    deferred_init(&made->tell, tell_of_stop);
    stoppable_begin(&made->stoppable, lun->target->context, user, stop);
    *call = made;
    return HF_OK;
}

enum hf_status pr_call_started(struct pr_call *call, enum hf_status status)
{
    if (status == HF_OK)
        return HF_OK;
    struct hf_context *context = call->lun->target->context;
    stoppable_end(&call->stoppable);
    free(call);
    return call_lacks_memory(context);
}

void pr_call_done(void *user, const struct hf_error *error)
{
    struct pr_call *call = user;
    tell_program(call, error);
    hf_pr_report_free(call->report);
    free(call);
}
