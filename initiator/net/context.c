/* The context: an event loop, its event callback, and the waits of the blocking calls. */
#include "net/context.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/escape.h"

struct hf_context {
    struct loop *loop;
    hf_event_fn *handler;
    void *user;
    struct calls calls;
    atomic_bool interrupted;
    struct watch interrupts; /* the reading end of a pipe, once it has been asked for */
    int interrupt_fd;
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
    list_init(&made->calls.stoppables);
    made->calls.timeout = NEVER;
    made->interrupt_fd = -1;
    *context = made;
    return HF_OK;
}

void hf_context_free(struct hf_context *context)
{
    if (!context)
        return;
    if (context->interrupt_fd >= 0) {
        close(context->interrupt_fd);
        close(context->interrupts.fd);
    }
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
    const enum hf_status status = loop_dispatch(context->loop, timeout_ms);
    return status == HF_OK && context_take_interrupt(context) ? HF_ERR_CANCELLED : status;
}

void hf_context_interrupt(struct hf_context *context)
{
    atomic_store(&context->interrupted, true);
    loop_interrupt(context->loop);
}

static void interrupt_arrived(struct watch *watch, uint32_t events)
{
    (void)events;
    char bytes[256];
    if (read(watch->fd, bytes, sizeof(bytes)) > 0)
        atomic_store(&CONTAINER_OF(watch, struct hf_context, interrupts)->interrupted, true);
}

int hf_context_interrupt_fd(struct hf_context *context)
{
    int ends[2];
    if (context->interrupt_fd >= 0 || pipe2(ends, O_NONBLOCK | O_CLOEXEC) < 0)
        return context->interrupt_fd;
    context->interrupts = (struct watch){.ready = interrupt_arrived, .fd = ends[0]};
    const int code = loop_watch(context->loop, &context->interrupts, EPOLLIN);
    if (code == 0) {
        context->interrupt_fd = ends[1];
    } else {
        close(ends[0]);
        close(ends[1]);
        errno = code;
    }
    return context->interrupt_fd;
}

bool context_take_interrupt(struct hf_context *context)
{
    return atomic_load(&context->interrupted) && atomic_exchange(&context->interrupted, false);
}

struct calls *context_calls(struct hf_context *context)
{
    return &context->calls;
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
