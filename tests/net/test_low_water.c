/* Waiting for the rest of a long payload, on a real TCP connection. */
#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#include "net/low_water.h"
#include "unit/unit.h"

enum {
    PAYLOAD = 40 * KIB
};

static struct loop *loop;
static struct watch near;
static int far;
static struct low_water low_water;

static void connect_ends(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof(address);
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    near.fd = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(bind(listener, (struct sockaddr *)&address, length) == 0 &&
              listen(listener, 1) == 0 &&
              getsockname(listener, (struct sockaddr *)&address, &length) == 0 &&
              connect(near.fd, (struct sockaddr *)&address, length) == 0);
    far = accept(listener, NULL, NULL);
    ck_assert_int_eq(loop_new(&loop, NULL), HF_OK);
    low_water_init(&low_water, loop, &near);
}

static void free_loop(void)
{
    low_water_forget(&low_water);
    loop_free(loop);
}

static bool is_readable(int timeout_ms)
{
    return poll(&(struct pollfd){.fd = near.fd, .events = POLLIN}, 1, timeout_ms) == 1;
}

static void send_bytes(size_t count)
{
    static const uint8_t bytes[PAYLOAD];
    ck_assert_int_eq(write(far, bytes, count), count);
}

START_TEST(the_socket_is_quiet_until_the_payload_is_whole)
{
    low_water_await(&low_water, PAYLOAD);
    send_bytes(PAYLOAD - 1);
    ck_assert(!is_readable(50));
    send_bytes(1);
    ck_assert(is_readable(-1));
}

START_TEST(a_payload_that_stops_short_is_seen_all_the_same)
{
    low_water_await(&low_water, PAYLOAD);
    send_bytes(1);
    loop_dispatch(loop, -1);
    ck_assert(is_readable(-1));
}

START_TEST(a_short_pdu_after_a_long_one_is_not_kept_waiting)
{
    low_water_await(&low_water, PAYLOAD);
    low_water_await(&low_water, 0);
    send_bytes(1);
    ck_assert(is_readable(-1));
    ck_assert(!timer_is_set(&low_water.patience));
}

START_TEST(a_close_is_seen_at_once)
{
    low_water_await(&low_water, PAYLOAD);
    close(far);
    ck_assert(is_readable(-1));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, connect_ends, free_loop);
    tcase_add_test(tests, the_socket_is_quiet_until_the_payload_is_whole);
    tcase_add_test(tests, a_payload_that_stops_short_is_seen_all_the_same);
    tcase_add_test(tests, a_short_pdu_after_a_long_one_is_not_kept_waiting);
    tcase_add_test(tests, a_close_is_seen_at_once);
}
