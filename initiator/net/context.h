/* The inside of a context: its loop, its events, and waiting for a completion. */
#pragma once

#include <holdfast/context.h>

#include "net/loop.h"

struct loop *context_loop(const struct hf_context *context);

/* Formats and escapes the message, and hands the event to the program. */
void context_emit(struct hf_context *context, struct hf_event event, const char *format, ...)
    PRINTF_LIKE(3, 4);

/*
 * What turns an asynchronous call into a blocking one:
 *
 *     return WAIT_FOR(context, error, hf_flush_async, lun);
 */
#define WAIT_FOR(context, error, start, ...)                                                       \
    ({                                                                                             \
        struct waiter waiter_ = {.result = (error)};                                               \
        waiter_may_block(&waiter_, context)                                                        \
            ? waiter_wait(&waiter_, context, start(__VA_ARGS__, waiter_done, &waiter_))            \
            : HF_ERR_USAGE;                                                                        \
    })

struct waiter {
    struct hf_error *result;
    enum hf_status status;
    bool done;
};

bool waiter_may_block(struct waiter *waiter, const struct hf_context *context);
void waiter_done(void *user, const struct hf_error *error);
enum hf_status waiter_wait(struct waiter *waiter, struct hf_context *context,
                           enum hf_status started);
