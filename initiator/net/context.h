/* The inside of a context: its loop, its events, and its interrupts. */
#pragma once

#include <holdfast/context.h>

#include "net/loop.h"

/* For call.c. */
struct calls {
    struct list stoppables;
    struct hf_error refusal;
    uint64_t timeout; /* of a blocking call */
};

struct loop *context_loop(const struct hf_context *context);
struct calls *context_calls(struct hf_context *context);
/* Whether it has been interrupted since this was last asked. */
bool context_take_interrupt(struct hf_context *context);

/* Formats and escapes the message, and hands the event to the program. */
void context_emit(struct hf_context *context, struct hf_event event, const char *format, ...)
    PRINTF_LIKE(3, 4);
