/* Prints notices, and says what a long wait is for. */
#include "os/progress.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"

#define PATIENCE SECOND

enum {
    PAUSE_MS = 10
};

void notice(const char *format, ...)
{
    char text[2048];
    char line[sizeof(text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s: %s\n", program_invocation_short_name,
            escape_text(line, sizeof(line), text, strlen(text)));
}

struct wait wait_begin(uint64_t limit)
{
    const uint64_t now = clock_now();
    return (struct wait){.began = now, .deadline = limit > NEVER - now ? NEVER : now + limit};
}

PRINTF_LIKE(2, 0)
static bool continues(struct wait *wait, const char *for_what_format, va_list arguments)
{
    const uint64_t now = clock_now();
    if (now >= wait->deadline)
        return false;
    if (!wait->announced && now - wait->began >= PATIENCE) {
        char what[512];
        vsnprintf(what, sizeof(what), for_what_format, arguments);
        notice("waiting for %s", what);
        wait->announced = true;
    }
    return true;
}

bool wait_continues(struct wait *wait, const char *for_what_format, ...)
{
    va_list arguments;
    va_start(arguments, for_what_format);
    const bool goes_on = continues(wait, for_what_format, arguments);
    va_end(arguments);
    return goes_on;
}

bool wait_dispatch(struct wait *wait, struct hf_context *context, const char *for_what_format, ...)
{
    va_list arguments;
    va_start(arguments, for_what_format);
    const bool goes_on = continues(wait, for_what_format, arguments);
    va_end(arguments);
    if (goes_on)
        hf_context_dispatch(context, wait_slice_ms(wait));
    return goes_on;
}

uint64_t wait_remaining(const struct wait *wait)
{
    const uint64_t now = clock_now();
    return wait->deadline - MIN(now, wait->deadline);
}

int wait_slice_ms(const struct wait *wait)
{
    const uint64_t until =
        wait->announced ? wait->deadline : MIN(wait->deadline, wait->began + PATIENCE);
    const uint64_t left = until - MIN(clock_now(), until);
    return (int)((MIN(left, 60 * SECOND) + MILLISECOND - 1) / MILLISECOND);
}

void wait_pause(const struct wait *wait)
{
    const int slice = wait_slice_ms(wait);
    poll(NULL, 0, MIN(slice, PAUSE_MS));
}

bool wait_for_fd(const struct wait *wait, int fd, short events)
{
    struct pollfd watched = {.fd = fd, .events = events};
    return poll(&watched, 1, wait_slice_ms(wait)) > 0;
}
