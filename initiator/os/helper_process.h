/*
 * Runs a function in a child process, for calls that may sleep in the kernel until a device
 * answers. A thread would not do: while it slept, not even kill -9 would end the process, and no
 * successor could take the device over.
 */
#pragma once

#include <sys/types.h>

#include "base/error.h"

/* The child has no open descriptor but the one that helper_start() was told to keep. */
typedef enum hf_status helper_fn(const void *argument, uint64_t *value, struct hf_error *error);

struct helper {
    pid_t pid; /* 0 when none is running */
    int fd;    /* polls readable once helper_finish() will not block */
};

/* `kept_fd` may be -1. */
enum hf_status helper_start(struct helper *helper, helper_fn *run, const void *argument,
                            int kept_fd, struct hf_error *error);
bool helper_is_done(const struct helper *helper, int timeout_ms);
/* Returns what the function did. `value` may be NULL. */
enum hf_status helper_finish(struct helper *helper, uint64_t *value, struct hf_error *error);
/* Kills the child, without waiting for the kernel to let go of it. */
void helper_abandon(struct helper *helper);
