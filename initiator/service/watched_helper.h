/* A helper process whose end the event loop waits for. */
#pragma once

#include "net/loop.h"
#include "os/helper_process.h"

/* Starts as {.watch.ready = ...}, which is called once watched_helper_finish() will not block. */
struct watched_helper {
    struct helper helper;
    struct watch watch;
    struct loop *loop;
};

enum hf_status watched_helper_start(struct watched_helper *watched, struct loop *loop,
                                    helper_fn *run, const void *argument, int kept_fd,
                                    struct hf_error *error);
bool watched_helper_is_running(const struct watched_helper *watched);
enum hf_status watched_helper_finish(struct watched_helper *watched, uint64_t *value,
                                     struct hf_error *error);
/* There may be none running. */
void watched_helper_abandon(struct watched_helper *watched);
