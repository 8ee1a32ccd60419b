/* A deferred call and a timer that lead to one function. */
#include "net/waker.h"

#include "base/duration.h"

/* Wake-ups are rounded up to this, so that many LUNs in trouble share them. */
#define TICK (2 * MILLISECOND)

static void run_deferred(struct deferred *deferred)
{
    struct waker *waker = CONTAINER_OF(deferred, struct waker, deferred);
    waker->run(waker);
}

static void timer_expired(struct timer *timer)
{
    waker_wake(CONTAINER_OF(timer, struct waker, timer));
}

void waker_init(struct waker *waker, struct loop *loop, void (*run)(struct waker *waker))
{
    waker->loop = loop;
    waker->run = run;
    deferred_init(&waker->deferred, run_deferred);
    timer_init(&waker->timer, timer_expired);
}

void waker_cancel(struct waker *waker)
{
    deferred_cancel(&waker->deferred);
    timer_cancel(&waker->timer);
}

void waker_wake(struct waker *waker)
{
    loop_defer(waker->loop, &waker->deferred);
}

void waker_wake_at(struct waker *waker, uint64_t when)
{
    when = time_after(when - when % TICK, TICK);
    if (when < waker->timer.when)
        timer_set(waker->loop, &waker->timer, when);
}

bool waker_is_due(struct waker *waker, uint64_t when)
{
    if (when == NEVER)
        return false;
    if (when <= loop_now(waker->loop))
        return true;
    waker_wake_at(waker, when);
    return false;
}
