/* Service from a client's spare buffer, while stalled clients hold the whole budget. */
#include <unistd.h>

#include "peer.h"

enum {
    PIECE = NBD_SPARE_SIZE,
    START = 1000,
    LENGTH = 2 * PIECE + 5, /* three pieces from START */
};

static uint8_t bytes[LENGTH];

/* Requests that the disk keeps, so that no amount of time frees their buffers. */
static void setup(void)
{
    world_setup();
    for (int i = 0; i < 2; i++)
        send_request(connect_simple("257"), NBD_CMD_READ, 0, 0, TEST_MAX_PAYLOAD);
    ck_assert_uint_eq(nbd_server_status(world.server).buffer_bytes, TEST_BUFFER_LIMIT);
    for (size_t i = 0; i < LENGTH; i++)
        bytes[i] = fake_byte(START + i);
}

static size_t own_calls(void)
{
    settle();
    return world.target.call_count - 2;
}

static struct call *own_call(size_t index)
{
    return call_at(2 + index);
}

static const struct {
    uint32_t offset, length;
} PIECES[] = {{START, PIECE - START}, {PIECE, PIECE}, {2 * PIECE, START + 5}};

static struct call *expect_piece(size_t index)
{
    ck_assert_uint_eq(own_calls(), 1);
    ck_assert_uint_eq(own_call(0)->offset, PIECES[index].offset);
    ck_assert_uint_eq(own_call(0)->length, PIECES[index].length);
    return own_call(0);
}

static void expect_piece_data(int fd, size_t index)
{
    receive_bytes(fd, bytes, PIECES[index].length);
    assert_disk_bytes(bytes, PIECES[index].offset, PIECES[index].length);
}

static void expect_data_header(int fd, uint16_t flags, uint64_t offset, uint32_t length)
{
    uint8_t header[NBD_CHUNK_HEADER_SIZE + 8];
    receive_bytes(fd, header, sizeof(header));
    ck_assert_uint_eq(get_be32(header), NBD_STRUCTURED_REPLY_MAGIC);
    ck_assert_uint_eq(get_be16(header + 4), flags);
    ck_assert_uint_eq(get_be16(header + 6), NBD_REPLY_TYPE_OFFSET_DATA);
    ck_assert_uint_eq(get_be64(header + 8), START);
    ck_assert_uint_eq(get_be32(header + 16), 8 + length);
    ck_assert_uint_eq(get_be64(header + 20), offset);
}

/* With `extra` bytes of the next one, which the server has to keep meanwhile. */
static void send_piece(int fd, size_t index, size_t extra)
{
    const size_t begin = index ? PIECES[index].offset - START + extra : 0;
    const size_t end = MIN(PIECES[index].offset - START + PIECES[index].length + extra, LENGTH);
    send_bytes(fd, bytes + begin, end - begin);
}

START_TEST(small_requests_share_the_spare)
{
    const int fd = connect_simple("1");
    for (uint64_t i = 0; i <= PIECE / 4096; i++)
        send_request(fd, NBD_CMD_READ, 0, i, 4096);
    ck_assert_uint_eq(own_calls(), PIECE / 4096);
    for (uint64_t i = 0; i <= PIECE / 4096; i++) {
        fake_finish(own_call(0), HF_OK);
        expect_read_reply(fd, i, 4096);
    }
}

START_TEST(a_long_read_is_one_unbroken_simple_reply)
{
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_READ, 0, START, LENGTH);
    for (size_t i = 0; i < ARRAY_SIZE(PIECES); i++) {
        fake_finish(expect_piece(i), HF_OK);
        send_request(fd, NBD_CMD_READ, 0, 7, 0); /* whose reply is ready at once */
        if (i == 0)
            expect_simple_reply(fd, START, NBD_SUCCESS);
        expect_piece_data(fd, i);
    }
    for (size_t i = 0; i < ARRAY_SIZE(PIECES); i++)
        expect_simple_reply(fd, 7, NBD_SUCCESS);
}

START_TEST(a_long_read_has_a_chunk_for_each_piece_unless_that_is_forbidden)
{
    const bool fragments = _i;
    const int fd = connect_structured("1");
    send_request(fd, NBD_CMD_READ, fragments ? 0 : NBD_CMD_FLAG_DF, START, LENGTH);
    send_request(fd, NBD_CMD_DISC, 0, 0, 0);
    for (size_t i = 0; i < ARRAY_SIZE(PIECES); i++) {
        fake_finish(expect_piece(i), HF_OK);
        if (fragments)
            expect_data_header(fd, i == 2 ? NBD_REPLY_FLAG_DONE : 0, PIECES[i].offset,
                               PIECES[i].length);
        else if (i == 0)
            expect_data_header(fd, NBD_REPLY_FLAG_DONE, START, LENGTH);
        expect_piece_data(fd, i);
    }
    expect_closed(fd);
}

START_TEST(a_read_whose_first_piece_fails_gets_an_error)
{
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_READ, 0, START, LENGTH);
    fake_finish(expect_piece(0), HF_ERR_IO);
    expect_simple_reply(fd, START, NBD_EIO);
    expect_silence(fd);
    ck_assert_uint_eq(own_calls(), 0);
}

START_TEST(a_later_failure_is_an_error_chunk)
{
    const int fd = connect_structured("1");
    send_request(fd, NBD_CMD_READ, 0, START, LENGTH);
    world.target.refusal = _i ? HF_ERR_IO : HF_OK;
    fake_finish(expect_piece(0), HF_OK);
    expect_data_header(fd, 0, START, PIECES[0].length);
    expect_piece_data(fd, 0);
    if (!_i)
        fake_finish(expect_piece(1), HF_ERR_IO);
    ck_assert_uint_eq(get_be32(expect_chunk(fd, START, NBD_REPLY_TYPE_ERROR).data), NBD_EIO);
    ck_assert_uint_eq(own_calls(), 0);
}

START_TEST(a_later_failure_ends_a_connection_that_was_promised_the_data)
{
    const int fd = connect_simple("1");
    send_request(fd, NBD_CMD_READ, 0, START, LENGTH);
    fake_finish(expect_piece(0), HF_OK);
    expect_simple_reply(fd, START, NBD_SUCCESS);
    expect_piece_data(fd, 0);
    fake_finish(expect_piece(1), HF_ERR_IO);
    expect_closed(fd);
}

START_TEST(a_long_write_is_answered_after_its_last_piece)
{
    const int fd = connect_simple("1");
    send_header(fd, NBD_CMD_WRITE, NBD_CMD_FLAG_FUA, START, LENGTH);
    for (size_t i = 0; i < ARRAY_SIZE(PIECES); i++) {
        send_piece(fd, i, _i ? 100 : 0);
        struct call *call = expect_piece(i);
        ck_assert_uint_eq(call->flags, HF_IO_FUA);
        assert_disk_bytes(call->buffer, call->offset, call->length);
        expect_silence(fd);
        fake_finish(call, HF_OK);
    }
    expect_simple_reply(fd, START, NBD_SUCCESS);
}

START_TEST(the_rest_of_a_write_that_failed_is_skipped)
{
    const int fd = connect_structured("1");
    send_header(fd, NBD_CMD_WRITE, 0, START, LENGTH);
    send_piece(fd, 0, 100);
    fake_finish(expect_piece(0), HF_ERR_NO_SPACE);
    send_piece(fd, 1, 100);
    send_piece(fd, 2, 100);
    const struct message chunk = expect_chunk(fd, START, NBD_REPLY_TYPE_ERROR);
    ck_assert_uint_eq(get_be32(chunk.data), NBD_ENOSPC);
    ck_assert_str_eq((const char *)chunk.data + 6, "the fake failed it");
    ck_assert_uint_eq(own_calls(), 0);
    send_request(fd, NBD_CMD_FLUSH, 0, 0, 0);
    ck_assert_int_eq(own_call(0)->type, CALL_FLUSH);
}

START_TEST(a_client_may_vanish_between_pieces)
{
    const int fd = connect_simple("1");
    send_header(fd, NBD_CMD_WRITE, 0, START, LENGTH);
    send_piece(fd, 0, 100);
    struct call *call = expect_piece(0);
    close(fd);
    if (_i) {
        send_request(connect_simple("1"), NBD_CMD_WRITE, 0, START, 1);
        ck_assert_uint_eq(own_calls(), 1);
    }
    fake_finish(call, HF_OK);
    ck_assert_uint_eq(own_calls(), _i);
    ck_assert_uint_eq(nbd_server_status(world.server).requests, 2 + _i);
}

START_TEST(the_kernel_may_ask_for_more_than_all_the_buffers)
{
    const int fd = connect_as_kernel();
    send_request(fd, NBD_CMD_READ, 0, 0, NBD_MAX_REQUEST);
    for (uint64_t offset = 0; offset < NBD_MAX_REQUEST; offset += PIECE) {
        fake_finish(own_call(0), HF_OK);
        if (offset == 0)
            expect_simple_reply(fd, 0, NBD_SUCCESS);
        receive_bytes(fd, bytes, PIECE);
        assert_disk_bytes(bytes, offset, PIECE);
    }
    expect_silence(fd);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, world_teardown);
    tcase_add_test(tests, small_requests_share_the_spare);
    tcase_add_test(tests, a_long_read_is_one_unbroken_simple_reply);
    tcase_add_loop_test(tests, a_long_read_has_a_chunk_for_each_piece_unless_that_is_forbidden, 0,
                        2);
    tcase_add_test(tests, a_read_whose_first_piece_fails_gets_an_error);
    tcase_add_loop_test(tests, a_later_failure_is_an_error_chunk, 0, 2);
    tcase_add_test(tests, a_later_failure_ends_a_connection_that_was_promised_the_data);
    tcase_add_loop_test(tests, a_long_write_is_answered_after_its_last_piece, 0, 2);
    tcase_add_test(tests, the_rest_of_a_write_that_failed_is_skipped);
    tcase_add_loop_test(tests, a_client_may_vanish_between_pieces, 0, 2);
    tcase_add_test(tests, the_kernel_may_ask_for_more_than_all_the_buffers);
}
