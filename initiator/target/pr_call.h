/*
 * A reservation request as the program waits for it. A stopped one completes at once, while its
 * job goes on to a safe end: what it has sent must still be settled.
 */
#pragma once

#include "target/lun.h"

struct pr_call {
    struct hf_lun *lun;
    hf_done_fn *done; /* NULL once the program has been told */
    void *user;
    struct hf_pr_report *report, **result;
    enum hf_status stopped;
    struct stoppable stoppable;
    struct deferred tell;
};

/* Refuses the call if there is a `fault` in its arguments. `*call` is set only with HF_OK. */
enum hf_status pr_call_new(struct hf_lun *lun, const char *fault, hf_done_fn *done, void *user,
                           struct pr_call **call);
/* Takes the status of the function that starts the job, whose `done` is the next one. */
enum hf_status pr_call_started(struct pr_call *call, enum hf_status status);
void pr_call_done(void *user, const struct hf_error *error);
