/* The event loop: descriptors, timers and deferred calls on one epoll descriptor. */
#pragma once

#include <sys/epoll.h>

#include "base/error.h"
#include "base/list.h"

struct dial_history;
struct loop;

/* The owner embeds these three, and finds itself again with CONTAINER_OF. */

struct watch {
    void (*ready)(struct watch *watch, uint32_t events);
    int fd;
    uint32_t events;
};

struct timer {
    void (*expired)(struct timer *timer);
    uint64_t when;
    struct list link;
};

/* A call made once this turn's events are handled: the place to send a whole batch. */
struct deferred {
    void (*run)(struct deferred *deferred);
    struct list link;
};

uint64_t clock_now(void);

enum hf_status loop_new(struct loop **loop, struct hf_error *error);
void loop_free(struct loop *loop);
int loop_fd(const struct loop *loop);
/* What all the dialers on this loop share. */
struct dial_history *loop_dial_history(struct loop *loop);
/* One turn. HF_ERR_USAGE from within a callback. */
enum hf_status loop_dispatch(struct loop *loop, int timeout_ms);
/* Ends the present wait, or the next. Safe from a signal handler and from another thread. */
void loop_interrupt(const struct loop *loop);
bool loop_is_dispatching(const struct loop *loop);
/* The time at which this turn began; the present when no turn is running. */
uint64_t loop_now(struct loop *loop);
/*
 * Lets events gather until `time` (1 ms at most) after this turn began. The turn's last call
 * counts. A turn that may wait sleeps first. For a program that polls, loop_fd() stays quiet
 * meanwhile.
 */
void loop_linger(struct loop *loop, uint64_t time);

/* Level-triggered. Set `ready` and `fd` first. Both return 0 or an errno value. */
int loop_watch(struct loop *loop, struct watch *watch, uint32_t events);
/* Costs nothing when the events are the same. */
int loop_rewatch(struct loop *loop, struct watch *watch, uint32_t events);
/* Call it before closing the descriptor. The watch may then be freed, even in mid-turn. */
void loop_unwatch(struct loop *loop, struct watch *watch);

/* Timers are a sorted list: have one for a queue of requests, not one for each request. */
void timer_init(struct timer *timer, void (*expired)(struct timer *timer));
/* Replaces an earlier setting. NEVER cancels. */
void timer_set(struct loop *loop, struct timer *timer, uint64_t when);
void timer_cancel(struct timer *timer);
bool timer_is_set(const struct timer *timer);

void deferred_init(struct deferred *deferred, void (*run)(struct deferred *deferred));
/* Asking again before it has run changes nothing. */
void loop_defer(struct loop *loop, struct deferred *deferred);
void deferred_cancel(struct deferred *deferred);
