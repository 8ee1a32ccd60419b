/* Keeps a fixed number of reads or writes in flight on a LUN, and times them. */
#pragma once

#include <holdfast/holdfast.h>

#include "base/error.h"
#include "cli/histogram.h"

struct workload_shape {
    uint64_t size; /* of each request; no more than the disk's */
    uint64_t depth;
    bool sequential;
    bool writes;
};

struct workload {
    struct workload_shape shape;
    struct histogram latency; /* of the requests that succeeded, in microseconds */
    struct hf_error failure;  /* the first; it stops the workload */
    uint64_t in_flight;
    bool stopping; /* set it, then dispatch until nothing is in flight */

    struct hf_lun *lun;
    uint64_t positions, next_position;
    uint64_t random_state;
    struct workload_slot *slots;
    uint8_t *buffers;
};

/* `workload` starts as {0}. */
enum hf_status workload_start(struct workload *workload, struct hf_lun *lun,
                              const struct workload_shape *shape, struct hf_error *error);
/* Once nothing is in flight. */
void workload_release(struct workload *workload);
