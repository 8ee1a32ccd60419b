/* Runs watches, timers and deferred work around one epoll descriptor. */
#include "net/loop.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "net/dial_history.h"

enum {
    EVENTS_PER_TURN = 64,
    /* Microseconds that the kernel adds to a sleep; a shorter one saves nothing. */
    TIMER_SLACK = 50,
};

struct loop {
    int epoll_fd;
    bool dispatching;
    uint64_t now;

    uint64_t linger_until; /* 0 unless the next turn is to wait */
    struct timer linger_end;
    int muted[EVENTS_PER_TURN]; /* descriptors that epoll is not asked about until then */
    int muted_count;

    struct list timers; /* soonest first */
    struct watch alarm; /* a timerfd */
    uint64_t alarm_at;
    bool alarm_rings; /* it stays readable until it is set again */

    struct list deferred;
    struct watch bell; /* an eventfd, for calls deferred between turns */
    bool bell_rung;

    /* By descriptor. The kernel is given no pointers, so it can never hand back a stale one. */
    struct watch **watches;
    size_t watch_capacity;
    struct epoll_event events[EVENTS_PER_TURN];
    int event_count;

    struct dial_history dial_history;
};

uint64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec / 1000;
}

uint64_t loop_now(struct loop *loop)
{
    return loop->dispatching ? loop->now : clock_now();
}

bool loop_is_dispatching(const struct loop *loop)
{
    return loop->dispatching;
}

int loop_fd(const struct loop *loop)
{
    return loop->epoll_fd;
}

struct dial_history *loop_dial_history(struct loop *loop)
{
    return &loop->dial_history;
}

/* Returns 0 or an errno value. */
static int tell_epoll(const struct loop *loop, int operation, int fd, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.fd = fd};
    return epoll_ctl(loop->epoll_fd, operation, fd, &event) < 0 ? errno : 0;
}

static int control(struct loop *loop, int operation, struct watch *watch, uint32_t events)
{
    const int code = tell_epoll(loop, operation, watch->fd, events);
    if (code == 0)
        watch->events = events;
    return code;
}

static struct watch *find_watch(const struct loop *loop, int fd)
{
    return fd >= 0 && (size_t)fd < loop->watch_capacity ? loop->watches[fd] : NULL;
}

static int make_room_for(struct loop *loop, int fd)
{
    if (fd < 0)
        return EBADF;
    if ((size_t)fd < loop->watch_capacity)
        return 0;
    const size_t capacity = MAX(2 * (size_t)fd, 16);
    struct watch **watches = reallocarray(loop->watches, capacity, sizeof(struct watch *));
    if (!watches)
        return ENOMEM;
    for (size_t i = loop->watch_capacity; i < capacity; i++)
        watches[i] = NULL;
    loop->watches = watches;
    loop->watch_capacity = capacity;
    return 0;
}

int loop_watch(struct loop *loop, struct watch *watch, uint32_t events)
{
    int code = make_room_for(loop, watch->fd);
    if (code == 0)
        code = control(loop, EPOLL_CTL_ADD, watch, events);
    if (code == 0)
        loop->watches[watch->fd] = watch;
    return code;
}

int loop_rewatch(struct loop *loop, struct watch *watch, uint32_t events)
{
    return events == watch->events ? 0 : control(loop, EPOLL_CTL_MOD, watch, events);
}

void loop_unwatch(struct loop *loop, struct watch *watch)
{
    if (find_watch(loop, watch->fd) != watch)
        return;
    loop->watches[watch->fd] = NULL;
    control(loop, EPOLL_CTL_DEL, watch, 0);
    /* The number may be given to another descriptor within this turn. */
    for (int i = 0; i < loop->event_count; i++) {
        if (loop->events[i].data.fd == watch->fd)
            loop->events[i].data.fd = -1;
    }
}

/* An event without a watch is from a descriptor that the kernel declined to remove. */
static void deliver(struct loop *loop, const struct epoll_event *event)
{
    struct watch *watch = find_watch(loop, event->data.fd);
    if (watch)
        watch->ready(watch, event->events);
    else if (event->data.fd >= 0)
        epoll_ctl(loop->epoll_fd, EPOLL_CTL_DEL, event->data.fd, NULL);
}

/* The alarm only ever moves closer: one early wake-up is cheaper than a system call each turn. */
static void arm_alarm(struct loop *loop)
{
    const struct timer *first = LIST_HEAD_ITEM(&loop->timers, struct timer, link);
    if (!loop->alarm_rings && (!first || first->when >= loop->alarm_at))
        return;
    const uint64_t when = first ? MAX(first->when, 1) : 0; /* 0 disarms it */
    const struct itimerspec setting = {
        .it_value = {.tv_sec = (time_t)(when / SECOND), .tv_nsec = (long)(when % SECOND * 1000)},
    };
    if (timerfd_settime(loop->alarm.fd, TFD_TIMER_ABSTIME, &setting, NULL) < 0)
        return;
    loop->alarm_at = first ? when : NEVER;
    loop->alarm_rings = false;
}

void timer_init(struct timer *timer, void (*expired)(struct timer *timer))
{
    timer->expired = expired;
    timer->when = NEVER;
    list_init(&timer->link);
}

void timer_cancel(struct timer *timer)
{
    list_remove(&timer->link);
    timer->when = NEVER;
}

bool timer_is_set(const struct timer *timer)
{
    return timer->when != NEVER;
}

void timer_set(struct loop *loop, struct timer *timer, uint64_t when)
{
    timer_cancel(timer);
    if (when == NEVER)
        return;
    timer->when = when;
    struct list *before = loop->timers.prev;
    while (before != &loop->timers && CONTAINER_OF(before, struct timer, link)->when > when)
        before = before->prev;
    list_append(before->next, &timer->link);
    if (!loop->dispatching)
        arm_alarm(loop);
}

/* Timers set by these callbacks wait for the next turn, so that none can starve the sockets. */
static void run_timers(struct loop *loop)
{
    struct list due;
    list_init(&due);
    LIST_EACH(timer, &loop->timers, struct timer, link) {
        if (timer->when > loop->now)
            break;
        list_remove(&timer->link);
        list_append(&due, &timer->link);
    }
    while (!list_is_empty(&due)) {
        struct timer *timer = CONTAINER_OF(due.next, struct timer, link);
        timer_cancel(timer);
        timer->expired(timer);
    }
}

void deferred_init(struct deferred *deferred, void (*run)(struct deferred *deferred))
{
    deferred->run = run;
    list_init(&deferred->link);
}

void deferred_cancel(struct deferred *deferred)
{
    list_remove(&deferred->link);
}

static void ring_bell(struct loop *loop)
{
    if (!loop->bell_rung)
        loop->bell_rung = eventfd_write(loop->bell.fd, 1) == 0;
}

void loop_interrupt(const struct loop *loop)
{
    const int code = errno;
    eventfd_write(loop->bell.fd, 1);
    errno = code;
}

void loop_defer(struct loop *loop, struct deferred *deferred)
{
    if (list_is_empty(&deferred->link))
        list_append(&loop->deferred, &deferred->link);
    if (!loop->dispatching)
        ring_bell(loop);
}

/* Calls that keep deferring each other go on in the next turn, after the sockets had theirs. */
static void run_deferred(struct loop *loop)
{
    enum {
        CALLS_PER_TURN = 4096
    };
    for (unsigned calls = 0; !list_is_empty(&loop->deferred); calls++) {
        if (calls == CALLS_PER_TURN) {
            ring_bell(loop);
            return;
        }
        struct deferred *deferred = CONTAINER_OF(loop->deferred.next, struct deferred, link);
        list_remove(&deferred->link);
        deferred->run(deferred);
    }
}

static void alarm_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    CONTAINER_OF(watch, struct loop, alarm)->alarm_rings = true;
}

static void bell_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    uint64_t count;
    if (read(watch->fd, &count, sizeof(count)) == sizeof(count))
        CONTAINER_OF(watch, struct loop, bell)->bell_rung = false;
}

void loop_linger(struct loop *loop, uint64_t time)
{
    loop->linger_until = time > TIMER_SLACK ? loop->now + time : 0;
}

/* A turn that took long, as on a busy CPU, has let events gather already. */
static uint64_t linger_left(const struct loop *loop)
{
    if (loop->linger_until == 0)
        return 0;
    const uint64_t earliest = clock_now() + TIMER_SLACK;
    return loop->linger_until - MIN(loop->linger_until, earliest);
}

/* The library may not sleep in a program's own loop, so this turn's sockets fall silent instead. */
static void mute_until_linger_ends(struct loop *loop, int event_count)
{
    timer_set(loop, &loop->linger_end, loop->linger_until);
    for (int i = 0; i < event_count && loop->alarm_at <= loop->linger_until; i++) {
        const struct watch *watch = find_watch(loop, loop->events[i].data.fd);
        if (watch && watch != &loop->alarm && watch != &loop->bell &&
            tell_epoll(loop, EPOLL_CTL_MOD, watch->fd, 0) == 0)
            loop->muted[loop->muted_count++] = watch->fd;
    }
}

static void unmute(struct loop *loop)
{
    for (; loop->muted_count > 0; loop->muted_count--) {
        const struct watch *watch = find_watch(loop, loop->muted[loop->muted_count - 1]);
        if (watch && tell_epoll(loop, EPOLL_CTL_MOD, watch->fd, watch->events) != 0) {
            timer_set(loop, &loop->linger_end, clock_now() + MILLISECOND);
            return;
        }
    }
    timer_cancel(&loop->linger_end);
}

static void linger_ended(struct timer *timer)
{
    unmute(CONTAINER_OF(timer, struct loop, linger_end));
}

enum hf_status loop_dispatch(struct loop *loop, int timeout_ms)
{
    if (loop->dispatching)
        return HF_ERR_USAGE;
    unmute(loop);
    arm_alarm(loop);
    const int wait = list_is_empty(&loop->deferred) ? timeout_ms : 0;
    const uint64_t pause = wait != 0 ? linger_left(loop) : 0;
    if (pause > 0)
        usleep((useconds_t)pause);
    loop->linger_until = 0;
    const int count = epoll_wait(loop->epoll_fd, loop->events, EVENTS_PER_TURN, wait);
    if (count < 0 && errno != EINTR)
        return HF_ERR_SYSTEM;

    loop->now = clock_now();
    loop->dispatching = true;
    loop->event_count = MAX(count, 0);
    for (int i = 0; i < loop->event_count; i++)
        deliver(loop, &loop->events[i]);
    loop->event_count = 0;
    run_timers(loop);
    run_deferred(loop);
    loop->dispatching = false;
    if (timeout_ms == 0 && loop->muted_count == 0 && linger_left(loop) > 0)
        mute_until_linger_ends(loop, count);
    arm_alarm(loop);
    return HF_OK;
}

static int open_descriptors(struct loop *loop)
{
    loop->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    if (loop->epoll_fd < 0)
        return errno;
    loop->alarm.fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (loop->alarm.fd < 0)
        return errno;
    loop->bell.fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (loop->bell.fd < 0)
        return errno;
    const int code = loop_watch(loop, &loop->alarm, EPOLLIN);
    return code ? code : loop_watch(loop, &loop->bell, EPOLLIN);
}

enum hf_status loop_new(struct loop **loop, struct hf_error *error)
{
    struct loop *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->alarm = (struct watch){.ready = alarm_ready, .fd = -1};
    made->bell = (struct watch){.ready = bell_ready, .fd = -1};
    made->alarm_at = NEVER;
    list_init(&made->timers);
    list_init(&made->deferred);
    timer_init(&made->linger_end, linger_ended);

    const int code = open_descriptors(made);
    if (code) {
        loop_free(made);
        return error_from_errno(error, code, "cannot set up the event loop");
    }
    *loop = made;
    return HF_OK;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    const int descriptors[] = {loop->bell.fd, loop->alarm.fd, loop->epoll_fd};
    for (size_t i = 0; i < ARRAY_SIZE(descriptors); i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
    free(loop->watches);
    free(loop);
}
