/* The context: an event loop, its event callback, and the waits of the blocking calls. */
#include "net/context.h"

#include <stdio.h>
#include <string.h>

#include "base/escape.h"

struct hf_context {
    struct loop *loop;
    hf_event_fn *handler;
    void *user;
};

const char *hf_version(void)
{
    return HOLDFAST_VERSION;
}

enum hf_status hf_context_new(struct hf_context **context, struct hf_error *error)
{
    struct hf_context *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    const enum hf_status status = loop_new(&made->loop, error);
    if (status != HF_OK) {
        free(made);
        return status;
    }
    *context = made;
    return HF_OK;
}

void hf_context_free(struct hf_context *context)
{
    if (context)
        loop_free(context->loop);
    free(context);
}

void hf_context_on_event(struct hf_context *context, hf_event_fn *handler, void *user)
{
    context->handler = handler;
    context->user = user;
}

int hf_context_fd(const struct hf_context *context)
{
    return loop_fd(context->loop);
}

enum hf_status hf_context_dispatch(struct hf_context *context, int timeout_ms)
{
    return loop_dispatch(context->loop, timeout_ms);
}

struct loop *context_loop(const struct hf_context *context)
{
    return context->loop;
}

void context_emit(struct hf_context *context, struct hf_event event, const char *format, ...)
{
    if (!context->handler)
        return;
    char text[2048];
    char line[sizeof(text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    event.message = escape_text(line, sizeof(line), text, strlen(text));
    context->handler(context->user, &event);
}

bool waiter_may_block(struct waiter *waiter, const struct hf_context *context)
{
    if (!loop_is_dispatching(context->loop))
        return true;
    error_set(waiter->result, HF_ERR_USAGE,
              "a blocking call was made from a callback; use its _async form");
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

enum hf_status waiter_wait(struct waiter *waiter, struct hf_context *context,
                           enum hf_status started)
{
    if (started == HF_ERR_SYSTEM)
        return error_no_memory(waiter->result);
    if (started != HF_OK)
        return error_set(waiter->result, started, "the request was refused (%s)",
                         hf_status_name(started));
    /* The request points into the caller's stack, so no failure may end the wait early. */
    while (!waiter->done)
        loop_dispatch(context->loop, -1);
    return waiter->status;
}
