/* The program's calls that are under way: refusing one, stopping one, and waiting for one. */
#pragma once

#include "net/context.h"

/* Whatever stands for such a call embeds this, so that hf_cancel() finds it. */
struct stoppable {
    /* Makes the call complete soon, but not from within this one. `why` is for its error. */
    void (*stop)(struct stoppable *stoppable, enum hf_status why);
    void *user;
    struct list link;
};

void stoppable_begin(struct stoppable *stoppable, struct hf_context *context, void *user,
                     void (*stop)(struct stoppable *stoppable, enum hf_status why));
/* Before the call's `done`. Harmless when repeated. */
void stoppable_end(struct stoppable *stoppable);
/* Stops each call that was given `user`, with HF_ERR_CANCELLED or HF_ERR_TIMEOUT. */
bool calls_stop(struct hf_context *context, const void *user, enum hf_status why);
/* As in "it was cancelled". */
const char *stop_reason(enum hf_status why);

/* Keeps the reason why a call is not taken, for hf_context_refusal(). Returns `status`. */
enum hf_status call_refuse(struct hf_context *context, enum hf_status status, const char *format,
                           ...) PRINTF_LIKE(3, 4);
enum hf_status call_lacks_memory(struct hf_context *context);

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

bool waiter_may_block(struct waiter *waiter, struct hf_context *context);
void waiter_done(void *user, const struct hf_error *error);
enum hf_status waiter_wait(struct waiter *waiter, struct hf_context *context,
                           enum hf_status started);
