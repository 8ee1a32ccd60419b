/*
 * Runs a function in a child process, for calls that may sleep in the kernel until a device
 * answers. A thread would not do: while it slept, not even kill -9 would end the process, and no
 * successor could take the device over.
 */
#pragma once

#include <sys/types.h>

#include "base/error.h"

/* The child has no open descriptor but the one that errand_start() was told to keep. */
typedef enum hf_status errand_fn(const void *argument, uint64_t *value, struct hf_error *error);

struct errand {
    pid_t pid; /* 0 when none is running */
    int fd;    /* polls readable once errand_finish() will not block */
};

/* `kept_fd` may be -1. */
enum hf_status errand_start(struct errand *errand, errand_fn *run, const void *argument,
                            int kept_fd, struct hf_error *error);
bool errand_is_done(const struct errand *errand, int timeout_ms);
/* Returns what the function did. `value` may be NULL. */
enum hf_status errand_finish(struct errand *errand, uint64_t *value, struct hf_error *error);
/* Kills the child, without waiting for the kernel to let go of it. */
void errand_abandon(struct errand *errand);
