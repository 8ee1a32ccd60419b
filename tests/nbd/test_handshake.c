#include <sys/socket.h>

#include "nbd/handshake.h"
#include "peer.h"

#define ASSERT_DATA(reply, text)                                                                   \
    do {                                                                                           \
        const struct message message_ = (reply);                                                   \
        ck_assert_uint_eq(message_.length, sizeof(text) - 1);                                      \
        ck_assert_mem_eq(message_.data, text, sizeof(text) - 1);                                   \
    } while (0)

START_TEST(lists_the_disks_that_are_there)
{
    const int fd = connect_for_options();
    send_option(fd, NBD_OPT_LIST, NULL, 0);
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_LIST, NBD_REP_SERVER), "\0\0\0\0011ACME naa.01");
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_LIST, NBD_REP_SERVER), "\0\0\0\003257ACME naa.01");
    expect_option_reply(fd, NBD_OPT_LIST, NBD_REP_ACK);

    world.target.luns[1].info.state = HF_LUN_REMOVED;
    send_option(fd, NBD_OPT_LIST, NULL, 0);
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_LIST, NBD_REP_SERVER), "\0\0\0\003257ACME naa.01");
    expect_option_reply(fd, NBD_OPT_LIST, NBD_REP_ACK);
}

START_TEST(info_describes_an_export)
{
    const int fd = connect_for_options();
    send_info_option(fd, NBD_OPT_INFO, "257");
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_INFO, NBD_REP_INFO),
                "\0\0\0\0\0\0\x40\0\0\0\x01\x0f");
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_INFO, NBD_REP_INFO), "\0\001257");
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_INFO, NBD_REP_INFO), "\0\2ACME naa.01");
    ASSERT_DATA(expect_option_reply(fd, NBD_OPT_INFO, NBD_REP_INFO),
                "\0\3\0\0\0\1\0\1\0\0\0\x20\0\0");
    expect_option_reply(fd, NBD_OPT_INFO, NBD_REP_ACK);
    go(fd, "1");
}

/* The last is 2^64 + 1. The empty name is ambiguous between two disks. */
static const char *const UNKNOWN_NAMES[] = {"0", "2", "-1", " 1", "1x", "", "18446744073709551617"};

START_TEST(an_unknown_export_is_refused)
{
    const int fd = connect_for_options();
    send_info_option(fd, NBD_OPT_GO, UNKNOWN_NAMES[_i]);
    expect_option_reply(fd, NBD_OPT_GO, NBD_REP_ERR_UNKNOWN);
    send_option(fd, NBD_OPT_EXPORT_NAME, UNKNOWN_NAMES[_i], strlen(UNKNOWN_NAMES[_i]));
    expect_closed(fd);
}

START_TEST(the_empty_name_is_the_only_disk_there_ever_was)
{
    world.target.lun_count = 2;
    send_request(connect_simple(""), NBD_CMD_FLUSH, 0, 0, 0);
    ck_assert_uint_eq(call_at(0)->lun->info.number, 1);

    world.target.lun_count = 3;
    world.target.luns[1].info.state = HF_LUN_REMOVED;
    const int fd = connect_for_options();
    send_info_option(fd, NBD_OPT_GO, "");
    expect_option_reply(fd, NBD_OPT_GO, NBD_REP_ERR_UNKNOWN);
}

START_TEST(export_name_pads_unless_told_not_to)
{
    const int fd = connect_with_flags(_i ? NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES : 0);
    const uint8_t expected[134] = {[4] = 0x40, [8] = 0x01, [9] = 0x6d};
    uint8_t answer[sizeof(expected)];
    send_option(fd, NBD_OPT_EXPORT_NAME, "1", 1);
    receive_bytes(fd, answer, _i ? 10 : sizeof(answer));
    ck_assert_mem_eq(answer, expected, _i ? 10 : sizeof(answer));
    expect_silence(fd);
    send_request(fd, NBD_CMD_FLUSH, 0, 0, 0);
    ck_assert_int_eq(call_at(0)->type, CALL_FLUSH);
}

static const struct {
    uint32_t option, length, reply;
    const char *data;
} BAD_OPTIONS[] = {
    {5, 0, NBD_REP_ERR_UNSUP, ""},
    {0xffffffff, 3, NBD_REP_ERR_UNSUP, "abc"},
    {NBD_OPT_LIST, 1, NBD_REP_ERR_INVALID, "x"},
    {NBD_OPT_STRUCTURED_REPLY, 1, NBD_REP_ERR_INVALID, "x"},
    {NBD_OPT_GO, 0, NBD_REP_ERR_INVALID, ""},
    {NBD_OPT_GO, 7, NBD_REP_ERR_INVALID, "\377\377\377\3771\0\0"},
    {NBD_OPT_GO, 7, NBD_REP_ERR_INVALID, "\0\0\0\0011\0\1"},
    {NBD_OPT_GO, 8, NBD_REP_ERR_INVALID, "\0\0\0\0011\0\0\0"},
    {NBD_OPT_LIST_META_CONTEXT, 9, NBD_REP_ERR_INVALID, "\0\0\0\0011\377\377\377\377"},
    {NBD_OPT_SET_META_CONTEXT, 9, NBD_REP_ERR_INVALID, "\0\0\0\0011\0\0\0\0"}, /* too early */
};

START_TEST(a_bad_option_is_refused_and_the_next_is_served)
{
    const int fd = connect_for_options();
    send_option(fd, BAD_OPTIONS[_i].option, BAD_OPTIONS[_i].data, BAD_OPTIONS[_i].length);
    ck_assert_uint_gt(expect_option_reply(fd, BAD_OPTIONS[_i].option, BAD_OPTIONS[_i].reply).length,
                      0);
    go(fd, "1");
}

static const struct {
    const char *query;
    bool listed, selected;
} QUERIES[] = {
    {NULL, true, false},          {"base:", true, false},   {"base:allocation", true, true},
    {"base:other", false, false}, {"qemu:x", false, false},
};

static void expect_contexts(int fd, uint32_t option, const char *query, bool found)
{
    send_context_option(fd, option, "1", query);
    if (found)
        ck_assert_str_eq((char *)expect_option_reply(fd, option, NBD_REP_META_CONTEXT).data + 4,
                         "base:allocation");
    expect_option_reply(fd, option, NBD_REP_ACK);
}

START_TEST(the_last_selection_of_contexts_counts)
{
    const int fd = connect_for_options();
    send_option(fd, NBD_OPT_STRUCTURED_REPLY, NULL, 0);
    expect_option_reply(fd, NBD_OPT_STRUCTURED_REPLY, NBD_REP_ACK);
    expect_contexts(fd, NBD_OPT_SET_META_CONTEXT, "base:allocation", true);
    expect_contexts(fd, NBD_OPT_SET_META_CONTEXT, QUERIES[_i].query, QUERIES[_i].selected);
    expect_contexts(fd, NBD_OPT_LIST_META_CONTEXT, QUERIES[_i].query, QUERIES[_i].listed);
    go(fd, "1");
    send_request(fd, NBD_CMD_BLOCK_STATUS, 0, 0, 512);
    ck_assert_uint_eq(world.target.call_count, QUERIES[_i].selected);
}

START_TEST(a_context_holds_only_for_its_own_export)
{
    const int fd = connect_structured("257");
    send_request(fd, NBD_CMD_BLOCK_STATUS, 0, 0, 512);
    ck_assert_uint_eq(get_be32(expect_chunk(fd, 0, NBD_REPLY_TYPE_ERROR).data), NBD_EINVAL);
}

START_TEST(abort_is_acknowledged)
{
    const int fd = connect_for_options();
    send_option(fd, NBD_OPT_ABORT, "ignored", 7);
    expect_option_reply(fd, NBD_OPT_ABORT, NBD_REP_ACK);
    expect_closed(fd);
    ck_assert_str_eq(world.warning, "");
}

START_TEST(a_stranger_is_dropped)
{
    expect_closed(connect_with_flags(4));
    ck_assert_ptr_nonnull(strstr(world.warning, "unknown handshake flags"));
    const int fd = connect_for_options();
    send_bytes(fd, "GET / HTTP/1.1\r\n", 16);
    expect_closed(fd);
}

START_TEST(an_option_may_be_as_long_as_the_limit)
{
    static const uint8_t data[NBD_MAX_OPTION_LENGTH];
    const int fd = connect_for_options();
    send_option(fd, 99, data, sizeof(data));
    expect_option_reply(fd, 99, NBD_REP_ERR_UNSUP);
    send_option(fd, 99, NULL, sizeof(data) + 1);
    expect_option_reply(fd, 99, NBD_REP_ERR_TOO_BIG);
    expect_closed(fd);
}

START_TEST(options_do_not_go_on_for_ever)
{
    struct handshake handshake;
    handshake_start(&handshake, &world.target, MIB);
    handshake_receive(&handshake, (const uint8_t *)"\0\0\0\1", 4);
    uint32_t count = 0;
    for (; handshake.state == HANDSHAKE_OPTIONS && count < 2 * NBD_MAX_OPTIONS; count++) {
        handshake.output_length = 0;
        handshake_receive(&handshake, (const uint8_t *)"IHAVEOPT\0\0\0\x63\0\0\0\0", 16);
    }
    ck_assert_uint_eq(count, NBD_MAX_OPTIONS + 1);
    ck_assert_uint_eq(get_be32(handshake.output + 12), NBD_REP_ERR_TOO_BIG);
    handshake_release(&handshake);
}

START_TEST(everything_may_come_at_once)
{
    uint8_t bytes[4 + 17 + NBD_REQUEST_SIZE] = "\0\0\0\3IHAVEOPT\0\0\0\1\0\0\0\0011";
    put_request(bytes + 21, NBD_CMD_READ, 0, 5, 9);
    const int fd = connect_only();
    send_bytes(fd, bytes, sizeof(bytes));
    fake_finish(call_at(0), HF_OK);
    receive_bytes(fd, bytes, NBD_GREETING_SIZE + 10);
    expect_read_reply(fd, 5, 9);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, world_setup, world_teardown);
    tcase_add_test(tests, lists_the_disks_that_are_there);
    tcase_add_test(tests, info_describes_an_export);
    tcase_add_loop_test(tests, an_unknown_export_is_refused, 0, ARRAY_SIZE(UNKNOWN_NAMES));
    tcase_add_test(tests, the_empty_name_is_the_only_disk_there_ever_was);
    tcase_add_loop_test(tests, export_name_pads_unless_told_not_to, 0, 2);
    tcase_add_loop_test(tests, a_bad_option_is_refused_and_the_next_is_served, 0,
                        ARRAY_SIZE(BAD_OPTIONS));
    tcase_add_loop_test(tests, the_last_selection_of_contexts_counts, 0, ARRAY_SIZE(QUERIES));
    tcase_add_test(tests, a_context_holds_only_for_its_own_export);
    tcase_add_test(tests, abort_is_acknowledged);
    tcase_add_test(tests, a_stranger_is_dropped);
    tcase_add_test(tests, an_option_may_be_as_long_as_the_limit);
    tcase_add_test(tests, options_do_not_go_on_for_ever);
    tcase_add_test(tests, everything_may_come_at_once);
}
