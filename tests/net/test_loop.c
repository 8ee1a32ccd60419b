#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "net/loop.h"
#include "unit/unit.h"

static struct loop *loop;
static unsigned calls;

static void open_loop(void)
{
    ck_assert_int_eq(loop_new(&loop, NULL), HF_OK);
    calls = 0;
}

static void close_loop(void)
{
    loop_free(loop);
}

static bool is_readable(int timeout_ms)
{
    struct pollfd descriptor = {.fd = loop_fd(loop), .events = POLLIN};
    return poll(&descriptor, 1, timeout_ms) == 1;
}

struct ranked_timer {
    struct timer timer;
    unsigned rank;
};

static void note_rank(struct timer *timer)
{
    CONTAINER_OF(timer, struct ranked_timer, timer)->rank = ++calls;
}

START_TEST(timers_expire_in_order_and_wake_a_foreign_loop)
{
    struct ranked_timer timers[3] = {0};
    const uint64_t now = loop_now(loop);
    for (unsigned i = 0; i < 3; i++) {
        timer_init(&timers[i].timer, note_rank);
        timer_set(loop, &timers[i].timer, now + (3 - i) * MILLISECOND);
    }
    timer_cancel(&timers[1].timer);
    while (calls < 2) {
        ck_assert(is_readable(-1));
        loop_dispatch(loop, 0);
    }
    ck_assert_uint_ge(loop_now(loop), now + 3 * MILLISECOND);
    ck_assert(timers[2].rank == 1 && timers[0].rank == 2 && timers[1].rank == 0);
    loop_dispatch(loop, 0);
    ck_assert(!is_readable(0));
}

static void count_and_try_to_nest(struct deferred *deferred)
{
    (void)deferred;
    calls++;
    ck_assert_int_eq(loop_dispatch(loop, 0), HF_ERR_USAGE);
}

START_TEST(a_deferred_call_runs_once_and_makes_the_descriptor_readable)
{
    struct deferred deferred;
    deferred_init(&deferred, count_and_try_to_nest);
    ck_assert(!is_readable(0));
    loop_defer(loop, &deferred);
    loop_defer(loop, &deferred);
    ck_assert(is_readable(0));
    loop_dispatch(loop, -1);
    ck_assert_uint_eq(calls, 1);
    ck_assert(!is_readable(0));
}

static void defer_again(struct deferred *deferred)
{
    calls++;
    loop_defer(loop, deferred);
}

START_TEST(a_call_that_keeps_deferring_itself_does_not_hold_the_turn)
{
    struct deferred deferred;
    deferred_init(&deferred, defer_again);
    loop_defer(loop, &deferred);
    loop_dispatch(loop, -1);
    ck_assert_uint_gt(calls, 1);
    ck_assert(is_readable(0));
}

static struct watch *pair[2];

static void free_both(struct watch *watch, uint32_t events)
{
    (void)watch;
    ck_assert(events & EPOLLIN);
    calls++;
    for (unsigned i = 0; i < 2; i++) {
        loop_unwatch(loop, pair[i]);
        close(pair[i]->fd);
        free(pair[i]);
    }
}

START_TEST(a_watch_may_be_freed_while_its_event_is_pending)
{
    for (unsigned i = 0; i < 2; i++) {
        pair[i] = malloc(sizeof(*pair[i]));
        *pair[i] = (struct watch){.ready = free_both, .fd = eventfd(1, 0)};
        ck_assert_int_eq(loop_watch(loop, pair[i], EPOLLIN), 0);
    }
    loop_dispatch(loop, -1);
    ck_assert_uint_eq(calls, 1);
}

static void count_event(struct watch *watch, uint32_t events)
{
    (void)watch;
    (void)events;
    calls++;
}

START_TEST(a_watch_gets_no_event_after_its_removal_even_if_the_kernel_refused_that)
{
    struct watch watch = {.ready = count_event, .fd = eventfd(1, 0)};
    ck_assert_int_eq(loop_watch(loop, &watch, EPOLLIN), 0);
    const int copy = dup(watch.fd);
    close(watch.fd);
    loop_unwatch(loop, &watch); /* EBADF, and the copy keeps the registration alive */
    ck_assert_int_eq(dup2(copy, watch.fd), watch.fd);
    ck_assert(is_readable(0));
    loop_dispatch(loop, 0);
    ck_assert_uint_eq(calls, 0);
    ck_assert(!is_readable(0));
    close(copy);
    close(watch.fd);
}

static struct watch old_watches[2], new_watch;

static void replace_the_other(struct watch *watch, uint32_t events)
{
    (void)events;
    struct watch *other = &old_watches[watch == &old_watches[0]];
    loop_unwatch(loop, other);
    close(other->fd);
    new_watch = (struct watch){.ready = count_event, .fd = eventfd(0, 0)};
    ck_assert_int_eq(new_watch.fd, other->fd);
    ck_assert_int_eq(loop_watch(loop, &new_watch, EPOLLIN), 0);
}

START_TEST(a_pending_event_does_not_pass_to_the_next_user_of_its_descriptor)
{
    for (unsigned i = 0; i < 2; i++) {
        old_watches[i] = (struct watch){.ready = replace_the_other, .fd = eventfd(1, 0)};
        ck_assert_int_eq(loop_watch(loop, &old_watches[i], EPOLLIN), 0);
    }
    loop_dispatch(loop, -1);
    ck_assert_ptr_nonnull(new_watch.ready);
    ck_assert_uint_eq(calls, 0);
}

/* Far longer than the library asks for, so that a slow machine does not outlast it. */
#define LINGER (300 * MILLISECOND)

static void linger(struct watch *watch, uint32_t events)
{
    (void)watch, (void)events;
    if (++calls == 1)
        loop_linger(loop, LINGER);
}

/* Its descriptor stays readable. Returns a time before the first turn. */
static uint64_t take_a_lingering_turn(struct watch *watch, int timeout_ms)
{
    *watch = (struct watch){.ready = linger, .fd = eventfd(1, 0)};
    ck_assert_int_eq(loop_watch(loop, watch, EPOLLIN), 0);
    const uint64_t before = loop_now(loop);
    loop_dispatch(loop, timeout_ms);
    ck_assert_uint_eq(calls, 1);
    return before;
}

START_TEST(a_turn_that_may_wait_lingers_even_with_events_ready)
{
    struct watch watch;
    const uint64_t before = take_a_lingering_turn(&watch, -1);
    loop_dispatch(loop, -1);
    ck_assert_uint_ge(loop_now(loop) - before, LINGER - MILLISECOND);
}

START_TEST(a_foreign_loop_is_woken_only_when_the_lingering_ends)
{
    struct watch watch;
    const uint64_t before = take_a_lingering_turn(&watch, 0);
    ck_assert(is_readable(-1));
    ck_assert_uint_ge(loop_now(loop) - before, LINGER - MILLISECOND);
    loop_dispatch(loop, 0);
    ck_assert_uint_eq(calls, 2);
    ck_assert(is_readable(0));
}

START_TEST(a_foreign_loop_that_dispatches_early_misses_no_event)
{
    struct watch watch;
    take_a_lingering_turn(&watch, 0);
    loop_dispatch(loop, 0);
    ck_assert_uint_eq(calls, 2);
}

START_TEST(a_watch_may_be_removed_while_the_loop_lingers)
{
    struct watch watch;
    take_a_lingering_turn(&watch, 0);
    loop_unwatch(loop, &watch);
    ck_assert(is_readable(-1));
    loop_dispatch(loop, 0);
    ck_assert_uint_eq(calls, 1);
    ck_assert(!is_readable(0));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, open_loop, close_loop);
    tcase_add_test(tests, timers_expire_in_order_and_wake_a_foreign_loop);
    tcase_add_test(tests, a_deferred_call_runs_once_and_makes_the_descriptor_readable);
    tcase_add_test(tests, a_call_that_keeps_deferring_itself_does_not_hold_the_turn);
    tcase_add_test(tests, a_watch_may_be_freed_while_its_event_is_pending);
    tcase_add_test(tests, a_watch_gets_no_event_after_its_removal_even_if_the_kernel_refused_that);
    tcase_add_test(tests, a_pending_event_does_not_pass_to_the_next_user_of_its_descriptor);
    tcase_add_test(tests, a_turn_that_may_wait_lingers_even_with_events_ready);
    tcase_add_test(tests, a_foreign_loop_is_woken_only_when_the_lingering_ends);
    tcase_add_test(tests, a_foreign_loop_that_dispatches_early_misses_no_event);
    tcase_add_test(tests, a_watch_may_be_removed_while_the_loop_lingers);
}
