/* Back-pressure, limits, and clients that stall or vanish. */
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "net/context.h"
#include "peer.h"

static void queue_reads(int fd, size_t count, uint32_t length)
{
    AUTO_FREE uint8_t *headers = calloc(count, NBD_REQUEST_SIZE);
    for (size_t i = 0; i < count; i++)
        put_request(headers + i * NBD_REQUEST_SIZE, NBD_CMD_READ, 0, i, length);
    send_bytes(fd, headers, count * NBD_REQUEST_SIZE);
}

static void finish_everything(void)
{
    for (settle(); world.target.call_count > 0; settle())
        fake_finish_all(&world.target, HF_OK);
}

static void expect_service(int fd, uint32_t length)
{
    send_request(fd, NBD_CMD_READ, 0, 9, length);
    finish_everything();
    expect_read_reply(fd, 9, length);
}

static const struct {
    uint32_t count, length, in_flight;
} QUEUES[] = {
    {40, 256 * 1024, TEST_BUFFER_LIMIT / 2 / (256 * 1024)},
    {3, TEST_MAX_PAYLOAD, 1},
    {700, 1, NBD_MAX_REQUESTS_PER_CLIENT},
};

START_TEST(a_long_queue_is_served_a_part_at_a_time)
{
    const int fd = connect_simple("1");
    queue_reads(fd, QUEUES[_i].count, QUEUES[_i].length);
    ck_assert_uint_eq(world.target.call_count, QUEUES[_i].in_flight);
    for (uint32_t i = 0; i < QUEUES[_i].count; i++) {
        finish_everything();
        ck_assert_uint_le(nbd_server_status(world.server).buffer_bytes, TEST_BUFFER_LIMIT / 2);
        expect_read_reply(fd, i, QUEUES[_i].length);
    }
}

START_TEST(clients_that_never_read_leave_room_for_another)
{
    int stalled[3];
    for (size_t i = 0; i < ARRAY_SIZE(stalled); i++) {
        stalled[i] = connect_simple("1");
        queue_reads(stalled[i], 1000, 64 * KIB);
        finish_everything();
    }
    ck_assert_uint_gt(nbd_server_status(world.server).buffer_bytes, TEST_BUFFER_LIMIT / 2);
    expect_service(connect_simple("1"), 256 * KIB);
    for (size_t i = 0; i < ARRAY_SIZE(stalled); i++)
        expect_read_reply(stalled[i], 0, 64 * KIB);
}

static int stall_with_half_the_budget(bool in_a_write)
{
    const int fd = connect_simple("1");
    if (in_a_write)
        send_header(fd, NBD_CMD_WRITE, 0, 0, TEST_MAX_PAYLOAD);
    else
        queue_reads(fd, 100, TEST_MAX_PAYLOAD);
    finish_everything();
    return fd;
}

/* Nothing here waits for a timer, so service that depended on one would fail. */
START_TEST(no_number_of_stalled_clients_holds_another_up)
{
    for (int i = 0; i < 20; i++)
        stall_with_half_the_budget(_i);
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_WRITE, 0, 9, 512);
    finish_everything();
    expect_simple_reply(fd, 9, NBD_SUCCESS);
    expect_service(fd, NBD_SPARE_SIZE + 4096);
    ck_assert_uint_le(nbd_server_status(world.server).buffer_bytes, TEST_BUFFER_LIMIT);
}

START_TEST(a_stalled_client_is_dropped_while_another_is_short_of_buffers)
{
    const int first = stall_with_half_the_budget(_i);
    const int second = stall_with_half_the_budget(_i);
    ck_assert_uint_eq(nbd_server_status(world.server).buffer_bytes, TEST_BUFFER_LIMIT);
    const int fd = connect_simple("1");
    while (!is_closed(first) && !is_closed(second)) {
        expect_service(fd, 512);
        hf_context_dispatch(world.context, 200);
    }
    ck_assert_ptr_nonnull(strstr(world.warning, "stalled"));
    send_request(fd, NBD_CMD_READ, 0, 9, TEST_MAX_PAYLOAD);
    ck_assert_uint_eq(call_at(0)->length, TEST_MAX_PAYLOAD);
}

START_TEST(the_kernel_is_served_when_the_budget_is_spent)
{
    const int fd = connect_as_kernel();
    stall_with_half_the_budget(true);
    stall_with_half_the_budget(true);
    expect_service(fd, MIB);
}

START_TEST(a_held_kernel_device_does_not_block_another)
{
    queue_reads(connect_as_kernel(), 20, MIB);
    ck_assert_uint_eq(world.target.call_count, NBD_KERNEL_RESERVE / MIB);
    const int fd = connect_as_kernel();
    send_request(fd, NBD_CMD_READ, 0, 9, 512);
    fake_finish(call_at(NBD_KERNEL_RESERVE / MIB), HF_OK);
    expect_read_reply(fd, 9, 512);
}

START_TEST(small_requests_do_not_starve_a_large_one)
{
    const int busy[] = {connect_simple("1"), connect_simple("1")};
    queue_reads(busy[0], 1000, 64 * KIB);
    queue_reads(busy[1], 1000, 64 * KIB);
    send_request(connect_simple("1"), NBD_CMD_READ, 0, 5000, TEST_MAX_PAYLOAD);
    ck_assert_uint_eq(call_at(world.target.call_count - 1)->offset, 5000);
}

START_TEST(half_a_write_is_never_written)
{
    const int fd = connect_simple("1");
    send_header(fd, NBD_CMD_WRITE, 0, 0, 512);
    send_bytes(fd, (uint8_t[511]){0}, 511);
    shutdown(fd, _i ? SHUT_WR : SHUT_RDWR);
    settle();
    ck_assert_uint_eq(world.target.call_count, 0);
    ck_assert_uint_eq(nbd_server_status(world.server).buffer_bytes, 0);
    ck_assert_uint_eq(nbd_server_status(world.server).clients, 0);
}

START_TEST(a_write_sent_just_before_hanging_up_is_written)
{
    uint8_t bytes[2 * NBD_REQUEST_SIZE + 1] = {0};
    put_request(bytes, NBD_CMD_WRITE, 0, 0, 1);
    put_request(bytes + NBD_REQUEST_SIZE + 1, NBD_CMD_DISC, 0, 0, 0);
    const int fd = connect_simple("1");
    ck_assert_int_eq(write(fd, bytes, sizeof(bytes)), sizeof(bytes));
    close(fd);
    ck_assert_int_eq(call_at(0)->type, CALL_WRITE);
}

static int leaver;

static void write_and_leave(struct deferred *deferred)
{
    (void)deferred;
    uint8_t bytes[NBD_REQUEST_SIZE + 1] = {0};
    put_request(bytes, NBD_CMD_WRITE, 0, 0, 1);
    ck_assert_int_eq(write(leaver, bytes, sizeof(bytes)), sizeof(bytes));
    close(leaver);
}

START_TEST(a_hang_up_that_a_reply_discovers_loses_no_write)
{
    leaver = connect_simple("1");
    send_request(leaver, NBD_CMD_FLUSH, 0, 0, 0);
    struct deferred leave;
    deferred_init(&leave, write_and_leave);
    loop_defer(context_loop(world.context), &leave);
    fake_finish(LIST_HEAD_ITEM(&world.target.calls, struct call, link), HF_OK);
    ck_assert_int_eq(call_at(0)->type, CALL_WRITE);
}

static const uint16_t CHANGES[] = {NBD_CMD_WRITE, NBD_CMD_TRIM, NBD_CMD_WRITE_ZEROES};

START_TEST(a_vanished_clients_write_lands_before_its_successors)
{
    const int gone = connect_simple("1");
    send_request(gone, CHANGES[_i], 0, 1000, 1000);
    close(gone);
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_WRITE, 0, 1999, 1);
    send_request(fd, NBD_CMD_READ, 0, 1, 1000);
    ck_assert_uint_eq(world.target.call_count, 1);

    send_request(fd, NBD_CMD_WRITE, 0, 0, 1000);
    send_request(fd, NBD_CMD_WRITE, 0, 2000, 1000);
    send_request(connect_simple("257"), NBD_CMD_READ, 0, 1000, 1000);
    ck_assert_uint_eq(world.target.call_count, 4);
    if (CHANGES[_i] == NBD_CMD_WRITE)
        assert_disk_bytes(call_at(0)->buffer, 1000, 1000);

    fake_finish(call_at(0), HF_OK);
    ck_assert_uint_eq(call_at(3)->offset, 1999);
    ck_assert_uint_eq(call_at(4)->offset, 1);
}

START_TEST(a_parked_write_goes_with_its_client)
{
    for (int i = 0; i < 2; i++) {
        const int fd = connect_simple("1");
        send_request(fd, NBD_CMD_WRITE, 0, 0, 512);
        close(fd);
    }
    fake_finish(call_at(0), HF_OK);
    settle();
    ck_assert_uint_eq(world.target.call_count, 0);
    ck_assert_uint_eq(nbd_server_status(world.server).requests, 0);
}

static void limit_descriptors(rlim_t count)
{
    struct rlimit limit;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    limit.rlim_cur = count;
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &limit), 0);
}

START_TEST(the_number_of_clients_is_limited)
{
    limit_descriptors(2 * NBD_MAX_CLIENTS + 64);
    const int silent = connect_only();
    const int first = connect_simple("1");
    for (int i = 1; i < NBD_MAX_CLIENTS; i++)
        connect_simple("1");
    ck_assert(is_closed(silent));
    expect_closed(connect_only());
    close(first);
    settle();
    expect_service(connect_simple("1"), 512);
}

START_TEST(running_out_of_descriptors_only_delays_a_client)
{
    const int lowest_free = dup(0);
    close(lowest_free);
    limit_descriptors(lowest_free + 1);
    connect_only();
    limit_descriptors(1024);
    ck_assert_ptr_nonnull(strstr(world.warning, "Too many open files"));
    while (nbd_server_status(world.server).clients == 0)
        hf_context_dispatch(world.context, -1);
    expect_service(connect_simple("1"), 512);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, world_setup, world_teardown);
    tcase_add_loop_test(tests, a_long_queue_is_served_a_part_at_a_time, 0, ARRAY_SIZE(QUEUES));
    tcase_add_test(tests, clients_that_never_read_leave_room_for_another);
    tcase_add_loop_test(tests, no_number_of_stalled_clients_holds_another_up, 0, 2);
    tcase_add_loop_test(tests, a_stalled_client_is_dropped_while_another_is_short_of_buffers, 0, 2);
    tcase_add_test(tests, the_kernel_is_served_when_the_budget_is_spent);
    tcase_add_test(tests, a_held_kernel_device_does_not_block_another);
    tcase_add_test(tests, small_requests_do_not_starve_a_large_one);
    tcase_add_loop_test(tests, half_a_write_is_never_written, 0, 2);
    tcase_add_test(tests, a_write_sent_just_before_hanging_up_is_written);
    tcase_add_test(tests, a_hang_up_that_a_reply_discovers_loses_no_write);
    tcase_add_loop_test(tests, a_vanished_clients_write_lands_before_its_successors, 0,
                        ARRAY_SIZE(CHANGES));
    tcase_add_test(tests, a_parked_write_goes_with_its_client);
    tcase_add_test(tests, the_number_of_clients_is_limited);
    tcase_add_test(tests, running_out_of_descriptors_only_delays_a_client);
}
