/* Waiting for work on block devices for as long as their I/O moves. */
#pragma once

#include <holdfast/context.h>

#include "device/attachment.h"
#include "os/helper_process.h"

/* For how long a device may stay open after its last real user has gone. */
#define BRIEF_USE SECOND

struct device_work {
    const struct attachment *devices;
    size_t count;
    uint64_t patience;          /* with no request completing; may be NEVER */
    struct hf_context *context; /* to dispatch meanwhile, in the process that serves them */
    const char *folder;         /* for the helper's use */
};

/* Runs a helper process, whose argument is `work`. HF_ERR_TIMEOUT when it had to be abandoned. */
enum hf_status device_work_run(const struct device_work *work, helper_fn *run, uint64_t *value,
                               struct hf_error *error);
/* Tells of the value of a step that flushed, unless it is 0. */
void warn_unflushed(const char *what, uint64_t flush_code);
/* Whether the device went away once udev, which opens it for a moment at each event, was done. */
bool device_goes_away(const struct attachment *attachment, uint64_t patience);
/* HF_ERR_BUSY, with the mount point, the volume or the process that uses the device. */
enum hf_status device_in_use(const char *device, struct hf_error *error);
