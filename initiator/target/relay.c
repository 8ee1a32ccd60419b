/* Passing a cancellation down to the call under way, and the result up to the program. */
#include "target/relay.h"

static void stop(struct stoppable *stoppable, enum hf_status why)
{
    struct relay *relay = CONTAINER_OF(stoppable, struct relay, stoppable);
    relay->stopped = why;
    calls_stop(relay->lun->target->context, relay, why);
}

struct relay *relay_new(struct hf_lun *lun, size_t size, hf_done_fn *done, void *user)
{
    struct relay *relay = calloc(1, size);
    if (!relay)
        return NULL;
    *relay = (struct relay){.lun = lun, .done = done, .user = user};
    stoppable_begin(&relay->stoppable, lun->target->context, user, stop);
    return relay;
}

static void relay_free(struct relay *relay)
{
    stoppable_end(&relay->stoppable);
    free(relay);
}

enum hf_status relay_started(struct relay *relay, enum hf_status status)
{
    if (status != HF_OK)
        relay_free(relay);
    return status;
}

void relay_finish(struct relay *relay, const struct hf_error *error)
{
    hf_done_fn *done = relay->done;
    void *user = relay->user;
    relay_free(relay);
    done(user, error);
}
