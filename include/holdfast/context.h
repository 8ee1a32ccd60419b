/*
 * A context runs everything that was opened in it, behind one pollable descriptor.
 *
 * Threads: a context and all that belongs to it may be used by one thread at a time. Contexts
 * share nothing. The library starts a thread of its own only to look up a host name.
 *
 * Calls: a function named *_async returns HF_OK once it has taken the request, and then calls
 * `done` exactly once, from hf_context_dispatch() and never from within the call itself. Any other
 * return value means that `done` will not be called. Buffers and results belong to the library
 * until `done`. The function of the same name without the suffix dispatches until then; it must
 * not be used from a callback. `error` arguments may be NULL.
 *
 * Structures that the library hands out are read-only and may gain fields at the end.
 */
#ifndef HOLDFAST_CONTEXT_H
#define HOLDFAST_CONTEXT_H

#include <holdfast/error.h>

#ifdef __cplusplus
extern "C" {
#endif

struct hf_context;
struct hf_target;
struct hf_lun;

/* `error` is NULL on success, and valid only during the call. */
typedef void hf_done_fn(void *user, const struct hf_error *error);

enum hf_level {
    HF_LEVEL_ALARM,
    HF_LEVEL_WARNING,
    HF_LEVEL_INFO,
    HF_LEVEL_TRACE, /* one line for each PDU, with the "trace" option */
};

enum hf_event_type {
    HF_EVENT_MESSAGE, /* for the log only */
    HF_EVENT_PATH_UP,
    HF_EVENT_PATH_DOWN,
    HF_EVENT_LUN_ADDED,
    HF_EVENT_LUN_REMOVED,
    HF_EVENT_LUN_CHANGED, /* its size, write protection or state */
    HF_EVENT_RESERVATION, /* this initiator's registration changed, or it was fenced */
};

struct hf_event {
    enum hf_event_type type;
    enum hf_level level;
    struct hf_target *target; /* NULL when it concerns none */
    struct hf_lun *lun;       /* likewise */
    const char *message;      /* one line, safe to print */
};

typedef void hf_event_fn(void *user, const struct hf_event *event);

const char *hf_version(void);

enum hf_status hf_context_new(struct hf_context **context, struct hf_error *error);
/* Free its targets and let its discoveries finish first. */
void hf_context_free(struct hf_context *context);
void hf_context_on_event(struct hf_context *context, hf_event_fn *handler, void *user);

/*
 * Polls readable whenever hf_context_dispatch() has work, timers included. While requests queue up
 * in the target, that may be up to 1 ms later, so that one call handles several answers.
 */
int hf_context_fd(const struct hf_context *context);
/* Does what is due, after waiting up to `timeout_ms` for it: 0 never waits, -1 has no limit. */
enum hf_status hf_context_dispatch(struct hf_context *context, int timeout_ms);
/* Why the last *_async function in this context returned something other than HF_OK. */
const struct hf_error *hf_context_refusal(struct hf_context *context);

/*
 * Stops every call under way that was given `user`. Each completes within about a second: with
 * HF_ERR_CANCELLED, unless it finishes first. HF_ERR_NOT_FOUND when there is none.
 */
enum hf_status hf_cancel(struct hf_context *context, const void *user);
/* Stops each blocking call after this long, with HF_ERR_TIMEOUT. The default, 0, sets no limit. */
void hf_context_set_call_timeout(struct hf_context *context, uint32_t timeout_ms);
/*
 * Makes the blocking call or hf_context_dispatch() that is waiting, or else the next one, end with
 * HF_ERR_CANCELLED. Safe from a signal handler and from another thread.
 */
void hf_context_interrupt(struct hf_context *context);
/* Writing to this descriptor does the same. It is the context's. -1, with errno, on failure. */
int hf_context_interrupt_fd(struct hf_context *context);

#ifdef __cplusplus
}
#endif
#endif
