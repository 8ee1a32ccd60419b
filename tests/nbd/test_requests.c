#include <sys/socket.h>
#include <unistd.h>

#include "peer.h"

#define DISK_SIZE (UINT64_C(1) << 30)

static const uint32_t LENGTHS[] = {1, 4096, 32767, 32768, 65536, 300001, TEST_MAX_PAYLOAD};

START_TEST(payloads_arrive_whole)
{
    const int fd = connect_simple("1");
    const uint32_t length = LENGTHS[_i];
    for (int round = 0; round < 2; round++) {
        send_request(fd, NBD_CMD_WRITE, 0, 777, length);
        ck_assert_uint_eq(call_at(0)->length, length);
        assert_disk_bytes(call_at(0)->buffer, 777, length);
        expect_silence(fd);
        fake_finish(call_at(0), HF_OK);
        expect_simple_reply(fd, 777, NBD_SUCCESS);
    }
    send_request(fd, NBD_CMD_READ, 0, DISK_SIZE - length, length);
    fake_finish(call_at(0), HF_OK);
    expect_read_reply(fd, DISK_SIZE - length, length);
}

static const size_t STEPS[] = {13, 28, 1000, 70000};

START_TEST(the_stream_may_be_cut_anywhere)
{
    static const uint32_t lengths[] = {3, 40000, 40000, 1, 4096, 33000, 7};
    static uint8_t stream[128 * 1024];
    size_t total = 0;
    for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
        put_request(stream + total, NBD_CMD_WRITE, 0, i, lengths[i]);
        total += NBD_REQUEST_SIZE;
        for (uint32_t j = 0; j < lengths[i]; j++)
            stream[total++] = fake_byte(i + j);
    }
    const int fd = connect_simple("1");
    for (size_t done = 0; done < total; done += STEPS[_i])
        send_bytes(fd, stream + done, MIN(STEPS[_i], total - done));
    for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
        ck_assert_uint_eq(call_at(i)->length, lengths[i]);
        assert_disk_bytes(call_at(i)->buffer, i, lengths[i]);
    }
}

static const struct {
    uint16_t command, flags;
    enum call_type type;
    uint32_t io_flags;
} COMMANDS[] = {
    {NBD_CMD_WRITE, 0, CALL_WRITE, 0},
    {NBD_CMD_WRITE, NBD_CMD_FLAG_FUA, CALL_WRITE, HF_IO_FUA},
    {NBD_CMD_FLUSH, NBD_CMD_FLAG_FUA, CALL_FLUSH, 0},
    {NBD_CMD_TRIM, NBD_CMD_FLAG_FUA, CALL_DISCARD, HF_IO_FUA},
    {NBD_CMD_WRITE_ZEROES, NBD_CMD_FLAG_FUA, CALL_WRITE_ZEROES, HF_IO_FUA},
    {NBD_CMD_WRITE_ZEROES, NBD_CMD_FLAG_NO_HOLE, CALL_WRITE_ZEROES, HF_IO_NO_HOLE},
};

START_TEST(commands_and_flags_reach_the_lun)
{
    const int fd = connect_as_kernel();
    send_request(fd, COMMANDS[_i].command, COMMANDS[_i].flags, 512, 1024);
    ck_assert_int_eq(call_at(0)->type, COMMANDS[_i].type);
    ck_assert_uint_eq(call_at(0)->flags, COMMANDS[_i].io_flags);
    fake_finish(call_at(0), HF_OK);
    expect_simple_reply(fd, 512, NBD_SUCCESS);
}

static const struct {
    const char *export;
    uint16_t command, flags;
    uint64_t offset;
    uint32_t length;
    enum nbd_error error;
} ANSWERED_AT_ONCE[] = {
    {"1", 99, 0, 0, 512, NBD_EINVAL},
    {"1", NBD_CMD_BLOCK_STATUS, 0, 0, 512, NBD_EINVAL},
    {"1", NBD_CMD_READ, NBD_CMD_FLAG_DF, 0, 512, NBD_EINVAL},
    {"1", NBD_CMD_WRITE, 0x8000, 0, 100000, NBD_EINVAL},
    {"1", NBD_CMD_READ, 0, DISK_SIZE - 1, 2, NBD_EINVAL},
    {"1", NBD_CMD_READ, 0, UINT64_MAX, 2, NBD_EINVAL},
    {"1", NBD_CMD_TRIM, 0, DISK_SIZE, 1, NBD_EINVAL},
    {"1", NBD_CMD_WRITE, 0, DISK_SIZE, 1, NBD_ENOSPC},
    {"1", NBD_CMD_WRITE_ZEROES, 0, 0, UINT32_MAX, NBD_ENOSPC},
    {"1", NBD_CMD_READ, 0, 0, TEST_MAX_PAYLOAD + 1, NBD_EINVAL},
    {"1", NBD_CMD_WRITE, 0, 0, TEST_MAX_PAYLOAD + 1, NBD_EINVAL},
    {"257", NBD_CMD_WRITE, 0, 0, 512, NBD_EPERM},
    {"257", NBD_CMD_TRIM, 0, 0, 512, NBD_EPERM},
    {"257", NBD_CMD_WRITE_ZEROES, 0, 0, 512, NBD_EPERM},
    {"1", NBD_CMD_READ, 0, 0, 0, NBD_SUCCESS},
    {"1", NBD_CMD_WRITE, 0, 0, 0, NBD_SUCCESS},
};

START_TEST(some_requests_never_reach_the_lun)
{
    const __auto_type test = ANSWERED_AT_ONCE[_i];
    const int fd = connect_simple(test.export);
    send_request(fd, test.command, test.flags, test.offset, test.length);
    expect_simple_reply(fd, test.offset, test.error);
    ck_assert_uint_eq(world.target.call_count, 0);
    send_request(fd, NBD_CMD_READ, NBD_CMD_FLAG_FUA, 1, 2);
    fake_finish(call_at(0), HF_OK);
    expect_read_reply(fd, 1, 2);
}

static const struct {
    enum hf_status status;
    enum nbd_error error;
} ERRORS[] = {
    {HF_ERR_CONFLICT, NBD_EPERM}, {HF_ERR_READ_ONLY, NBD_EPERM}, {HF_ERR_NO_SPACE, NBD_ENOSPC},
    {HF_ERR_IO, NBD_EIO},         {HF_ERR_WRONG_DISK, NBD_EIO},  {HF_ERR_CANCELLED, NBD_ESHUTDOWN},
};

START_TEST(a_failed_read_gives_an_error_and_no_data)
{
    const int simple = connect_simple("1");
    const int structured = connect_structured("1");
    send_request(simple, NBD_CMD_READ, 0, 0, 512);
    send_request(structured, NBD_CMD_READ, 0, 0, 512);
    fake_finish_all(&world.target, ERRORS[_i].status);

    expect_simple_reply(simple, 0, ERRORS[_i].error);
    expect_silence(simple);
    const struct message chunk = expect_chunk(structured, 0, NBD_REPLY_TYPE_ERROR);
    ck_assert_uint_eq(get_be32(chunk.data), ERRORS[_i].error);
    ck_assert_uint_eq(get_be16(chunk.data + 4), chunk.length - 6);
    ck_assert_str_eq((const char *)chunk.data + 6, "the fake failed it");

    world.target.refusal = ERRORS[_i].status;
    send_request(simple, NBD_CMD_READ, 0, 0, 512);
    expect_simple_reply(simple, 0, ERRORS[_i].error);
    expect_silence(simple);
}

START_TEST(a_lack_of_memory_only_delays_a_request)
{
    const int fd = connect_as_kernel();
    world.target.refusal = HF_ERR_SYSTEM;
    send_request(fd, NBD_CMD_WRITE, 0, 3, 512);
    hf_context_dispatch(world.context, -1);
    expect_silence(fd);
    world.target.refusal = HF_OK;
    while (world.target.call_count == 0)
        hf_context_dispatch(world.context, -1);
    assert_disk_bytes(call_at(0)->buffer, 3, 512);
    fake_finish(call_at(0), HF_OK);
    expect_simple_reply(fd, 3, NBD_SUCCESS);
}

START_TEST(structured_reads)
{
    const int fd = connect_structured("1");
    send_request(fd, NBD_CMD_READ, NBD_CMD_FLAG_DF, 100, 1000);
    fake_finish(call_at(0), HF_OK);
    const struct message chunk = expect_chunk(fd, 100, NBD_REPLY_TYPE_OFFSET_DATA);
    ck_assert_uint_eq(chunk.length, 1008);
    ck_assert_uint_eq(get_be64(chunk.data), 100);
    assert_disk_bytes(chunk.data + 8, 100, 1000);

    send_request(fd, NBD_CMD_READ, 0, 5, 0);
    ck_assert_uint_eq(expect_chunk(fd, 5, NBD_REPLY_TYPE_NONE).length, 0);
    send_request(fd, NBD_CMD_READ, 0, 6, TEST_MAX_PAYLOAD + 1);
    ck_assert_uint_eq(get_be32(expect_chunk(fd, 6, NBD_REPLY_TYPE_ERROR).data), NBD_EOVERFLOW);
}

START_TEST(an_oversized_write_is_no_overflow)
{
    const int fd = connect_structured("1");
    send_request(fd, NBD_CMD_WRITE, 0, 6, TEST_MAX_PAYLOAD + 1);
    ck_assert_uint_eq(get_be32(expect_chunk(fd, 6, NBD_REPLY_TYPE_ERROR).data), NBD_EINVAL);
}

static struct message block_status(int fd, uint16_t flags, uint32_t length)
{
    send_request(fd, NBD_CMD_BLOCK_STATUS, flags, 0, length);
    fake_finish(call_at(0), HF_OK);
    return expect_chunk(fd, 0, NBD_REPLY_TYPE_BLOCK_STATUS);
}

START_TEST(block_status_stays_within_the_request)
{
    const int fd = connect_structured("1");
    const struct message two = block_status(fd, 0, 4096 + 16);
    ck_assert_uint_eq(two.length, 20);
    ck_assert_mem_eq(two.data, "\0\0\0\1\0\0\x10\0\0\0\0\3\0\0\0\x10\0\0\0\0", 20);
    ck_assert_uint_eq(block_status(fd, NBD_CMD_FLAG_REQ_ONE, MIB).length, 12);
    ck_assert_uint_eq(block_status(fd, 0, DISK_SIZE).length, 4 + 256 * 8);
}

START_TEST(replies_leave_as_they_complete)
{
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_READ, 0, 1, 10);
    send_request(fd, NBD_CMD_READ, 0, 2, 20);
    fake_finish(call_at(1), HF_OK);
    expect_read_reply(fd, 2, 20);
    fake_finish(call_at(0), HF_OK);
    expect_read_reply(fd, 1, 10);
}

START_TEST(a_disconnect_waits_for_outstanding_requests)
{
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_WRITE, 0, 1, 10);
    if (_i)
        send_request(fd, NBD_CMD_DISC, 0, 0, 0);
    else
        shutdown(fd, SHUT_WR);
    expect_silence(fd);
    fake_finish(call_at(0), HF_OK);
    expect_simple_reply(fd, 1, NBD_SUCCESS);
    expect_closed(fd);
}

START_TEST(a_wrong_magic_number_ends_the_connection)
{
    const int fd = connect_simple("1");
    send_bytes(fd, (uint8_t[NBD_REQUEST_SIZE]){0}, NBD_REQUEST_SIZE);
    expect_closed(fd);
    ck_assert_ptr_nonnull(strstr(world.warning, "magic"));
}

START_TEST(the_kernel_never_hears_of_a_shutdown)
{
    const int fd = connect_as_kernel();
    world.target.refusal = _i ? HF_ERR_CANCELLED : HF_OK;
    send_request(fd, NBD_CMD_WRITE, 0, 0, 512);
    fake_finish_all(&world.target, HF_ERR_CANCELLED);
    expect_closed(fd);
}

/* The service keeps a duplicate of the server's end, by which it learns that the socket ended. */
START_TEST(a_dropped_socket_ends_though_it_has_a_duplicate)
{
    int pair[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
    ck_assert_int_eq(nbd_server_adopt(world.server, dup(pair[0]), &world.target.luns[1], NULL),
                     HF_OK);
    send_bytes(pair[1], (uint8_t[NBD_REQUEST_SIZE]){0}, NBD_REQUEST_SIZE);
    ck_assert(is_closed(pair[0]) && is_closed(pair[1]));
}

START_TEST(only_the_kernel_follows_a_lun_that_grew)
{
    const int other = connect_simple("1");
    const int fd = connect_as_kernel();
    world.target.luns[1].info.size += 512;
    send_request(other, NBD_CMD_READ, 0, DISK_SIZE, 512);
    expect_simple_reply(other, DISK_SIZE, NBD_EINVAL);
    send_request(fd, NBD_CMD_READ, 0, DISK_SIZE, 512);
    fake_finish(call_at(0), HF_OK);
    expect_read_reply(fd, DISK_SIZE, 512);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, world_setup, world_teardown);
    tcase_add_loop_test(tests, payloads_arrive_whole, 0, ARRAY_SIZE(LENGTHS));
    tcase_add_loop_test(tests, the_stream_may_be_cut_anywhere, 0, ARRAY_SIZE(STEPS));
    tcase_add_loop_test(tests, commands_and_flags_reach_the_lun, 0, ARRAY_SIZE(COMMANDS));
    tcase_add_loop_test(tests, some_requests_never_reach_the_lun, 0, ARRAY_SIZE(ANSWERED_AT_ONCE));
    tcase_add_loop_test(tests, a_failed_read_gives_an_error_and_no_data, 0, ARRAY_SIZE(ERRORS));
    tcase_add_test(tests, a_lack_of_memory_only_delays_a_request);
    tcase_add_test(tests, structured_reads);
    tcase_add_test(tests, an_oversized_write_is_no_overflow);
    tcase_add_test(tests, block_status_stays_within_the_request);
    tcase_add_test(tests, replies_leave_as_they_complete);
    tcase_add_loop_test(tests, a_disconnect_waits_for_outstanding_requests, 0, 2);
    tcase_add_test(tests, a_wrong_magic_number_ends_the_connection);
    tcase_add_loop_test(tests, the_kernel_never_hears_of_a_shutdown, 0, 2);
    tcase_add_test(tests, a_dropped_socket_ends_though_it_has_a_duplicate);
    tcase_add_test(tests, only_the_kernel_follows_a_lun_that_grew);
}
