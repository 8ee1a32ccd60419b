/* Runs an object's settle function from the loop: at the end of this turn, or at a given time. */
#pragma once

#include "net/loop.h"

/* How long to wait before trying again what failed for lack of memory. */
#define RETRY_WITHOUT_MEMORY (100 * MILLISECOND)

struct waker {
    struct loop *loop;
    void (*run)(struct waker *waker);
    struct deferred deferred;
    struct timer timer;
};

void waker_init(struct waker *waker, struct loop *loop, void (*run)(struct waker *waker));
void waker_cancel(struct waker *waker);
void waker_wake(struct waker *waker);
/* At `when` or a few milliseconds later. Only the earliest is kept, so each run asks afresh. */
void waker_wake_at(struct waker *waker, uint64_t when);
/* True when `when` has come; otherwise arranges to run then. */
bool waker_is_due(struct waker *waker, uint64_t when);
