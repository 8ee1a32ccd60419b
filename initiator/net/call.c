/* Refusing, stopping and waiting for the program's calls. */
#include "net/call.h"

#include "base/duration.h"

void stoppable_begin(struct stoppable *stoppable, struct hf_context *context, void *user,
                     void (*stop)(struct stoppable *stoppable, enum hf_status why))
{
    stoppable->stop = stop;
    stoppable->user = user;
    list_append(&context_calls(context)->stoppables, &stoppable->link);
}

void stoppable_end(struct stoppable *stoppable)
{
    list_remove(&stoppable->link);
}

bool calls_stop(struct hf_context *context, const void *user, enum hf_status why)
{
    bool found = false;
    LIST_EACH(stoppable, &context_calls(context)->stoppables, struct stoppable, link) {
        if (stoppable->user == user) {
            found = true;
            stoppable->stop(stoppable, why);
        }
    }
    return found;
}

const char *stop_reason(enum hf_status why)
{
    return why == HF_ERR_TIMEOUT ? "its time ran out" : "it was cancelled";
}

enum hf_status hf_cancel(struct hf_context *context, const void *user)
{
    if (!context)
        return HF_ERR_USAGE;
    return calls_stop(context, user, HF_ERR_CANCELLED)
               ? HF_OK
               : call_refuse(context, HF_ERR_NOT_FOUND, "no call with that `user` is under way");
}

enum hf_status call_refuse(struct hf_context *context, enum hf_status status, const char *format,
                           ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_setv(&context_calls(context)->refusal, status, format, arguments);
    va_end(arguments);
    return status;
}

enum hf_status call_lacks_memory(struct hf_context *context)
{
    return error_no_memory(&context_calls(context)->refusal);
}

const struct hf_error *hf_context_refusal(struct hf_context *context)
{
    return &context_calls(context)->refusal;
}

void hf_context_set_call_timeout(struct hf_context *context, uint32_t timeout_ms)
{
    context_calls(context)->timeout = timeout_ms > 0 ? timeout_ms * MILLISECOND : NEVER;
}

bool waiter_may_block(struct waiter *waiter, struct hf_context *context)
{
    if (!context)
        error_set(waiter->result, HF_ERR_USAGE, "no context was given");
    else if (loop_is_dispatching(context_loop(context)))
        error_set(waiter->result, HF_ERR_USAGE,
                  "a blocking call was made from a callback; use its _async form");
    else
        return true;
    return false;
}

void waiter_done(void *user, const struct hf_error *error)
{
    struct waiter *waiter = user;
    waiter->done = true;
    waiter->status = error ? error->status : HF_OK;
    if (error && waiter->result)
        *waiter->result = *error;
}

static void only_wake(struct timer *timer)
{
    (void)timer;
}

enum hf_status waiter_wait(struct waiter *waiter, struct hf_context *context,
                           enum hf_status started)
{
    if (started != HF_OK) {
        if (waiter->result)
            *waiter->result = *hf_context_refusal(context);
        return started;
    }
    struct loop *loop = context_loop(context);
    const uint64_t timeout = context_calls(context)->timeout;
    struct timer limit;
    timer_init(&limit, only_wake);
    if (timeout != NEVER)
        timer_set(loop, &limit, time_after(loop_now(loop), timeout));
    /* The request points into the caller's stack, so even a stopped one is waited for. */
    while (!waiter->done) {
        if (context_take_interrupt(context))
            calls_stop(context, waiter, HF_ERR_CANCELLED);
        else if (timeout != NEVER && !timer_is_set(&limit))
            calls_stop(context, waiter, HF_ERR_TIMEOUT);
        loop_dispatch(loop, -1);
    }
    timer_cancel(&limit);
    return waiter->status;
}
