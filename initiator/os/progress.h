/* What a command tells a person on standard error while it works. */
#pragma once

#include <holdfast/context.h>

#include "base/util.h"
#include "net/loop.h"

/* "holdfast: ...", escaped. For warnings and remarks; errors are returned instead. */
void notice(const char *format, ...) PRINTF_LIKE(1, 2);

/* Says "holdfast: waiting for ..." once, if the wait has lasted for a second. */
struct wait {
    uint64_t began, deadline;
    bool announced;
};

/* `limit` may be NEVER. */
struct wait wait_begin(uint64_t limit);
/* Call it on each round of the wait. False once the limit has passed. */
bool wait_continues(struct wait *wait, const char *for_what_format, ...) PRINTF_LIKE(2, 3);
/* The same, but then dispatches `context` for the round. */
bool wait_dispatch(struct wait *wait, struct hf_context *context, const char *for_what_format, ...)
    PRINTF_LIKE(3, 4);
/* The longest that a round may block, as poll() takes it. */
int wait_slice_ms(const struct wait *wait);
/* Sleeps briefly, for a wait that has nothing to block on. */
void wait_pause(const struct wait *wait);
/* Blocks for one round. True when the descriptor is ready, or broken. */
bool wait_for_fd(const struct wait *wait, int fd, short events);
uint64_t wait_remaining(const struct wait *wait);
