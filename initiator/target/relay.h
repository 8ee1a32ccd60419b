/* A call of the program's that is carried out by other calls, each of which is given the relay. */
#pragma once

#include "target/lun.h"

/* Begins a structure from relay_new(). */
struct relay {
    struct hf_lun *lun;
    hf_done_fn *done;
    void *user;
    enum hf_status stopped; /* HF_OK, or why it is to end */
    struct stoppable stoppable;
};

/* `size` is that of the whole structure, which is zeroed. NULL when memory runs out. */
struct relay *relay_new(struct hf_lun *lun, size_t size, hf_done_fn *done, void *user);
/* Takes the status of its first call, and frees it if that was refused. */
enum hf_status relay_started(struct relay *relay, enum hf_status status);
/* Frees it, and calls the program back. */
void relay_finish(struct relay *relay, const struct hf_error *error);
