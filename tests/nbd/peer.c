#include "peer.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

struct world world;

static struct sockaddr_un address;
static socklen_t address_length;

static void note_warning(void *user, const struct hf_event *event)
{
    (void)user;
    snprintf(world.warning, sizeof(world.warning), "%s", event->message);
}

void world_setup(void)
{
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    address = (struct sockaddr_un){.sun_family = AF_UNIX};
    address_length = sizeof(address);
    /* Without a name, the kernel picks an unused abstract one. */
    ck_assert_int_eq(bind(listener, (struct sockaddr *)&address, sizeof(sa_family_t)), 0);
    ck_assert_int_eq(getsockname(listener, (struct sockaddr *)&address, &address_length), 0);
    ck_assert_int_eq(listen(listener, 16), 0);

    world = (struct world){0};
    fake_target_init(&world.target);
    ck_assert_int_eq(hf_context_new(&world.context, NULL), HF_OK);
    hf_context_on_event(world.context, note_warning, NULL);
    const struct nbd_server_config config = {listener, TEST_BUFFER_LIMIT};
    ck_assert_int_eq(nbd_server_new(world.context, &world.target, &config, &world.server, NULL),
                     HF_OK);
}

void world_teardown(void)
{
    nbd_server_stop(world.server);
    fake_finish_all(&world.target, HF_ERR_CANCELLED);
    const struct nbd_server_status status = nbd_server_status(world.server);
    ck_assert_uint_eq(status.requests, 0);
    ck_assert_uint_eq(status.buffer_bytes, 0);
    nbd_server_free(world.server);
    hf_context_free(world.context);
}

static bool is_ready(int fd, short events)
{
    return poll(&(struct pollfd){.fd = fd, .events = events}, 1, 0) == 1;
}

void settle(void)
{
    for (int turns = 0; is_ready(hf_context_fd(world.context), POLLIN); turns++) {
        ck_assert_msg(turns < 10000, "the server is spinning");
        ck_assert_int_eq(hf_context_dispatch(world.context, 0), HF_OK);
    }
}

struct call *call_at(size_t index)
{
    settle();
    LIST_EACH(call, &world.target.calls, struct call, link) {
        if (index-- == 0)
            return call;
    }
    ck_abort_msg("the target has only %zu calls", world.target.call_count);
}

void send_bytes(int fd, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        const ssize_t count =
            send(fd, (const uint8_t *)bytes + done, length - done, MSG_DONTWAIT | MSG_NOSIGNAL);
        ck_assert_msg(count > 0, "stuck after sending %zu of %zu bytes", done, length);
        done += count;
        settle();
    }
}

void receive_bytes(int fd, void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        settle();
        const ssize_t count = recv(fd, (uint8_t *)bytes + done, length - done, MSG_DONTWAIT);
        ck_assert_msg(count > 0, "stuck after receiving %zu of %zu bytes", done, length);
        done += count;
    }
}

void expect_silence(int fd)
{
    settle();
    ck_assert(!is_ready(fd, POLLIN));
}

bool is_closed(int fd)
{
    settle();
    return is_ready(fd, POLLRDHUP);
}

void expect_closed(int fd)
{
    uint8_t byte;
    ck_assert(is_closed(fd));
    ck_assert_msg(recv(fd, &byte, 1, MSG_DONTWAIT) <= 0, "bytes came before the end");
}

int connect_only(void)
{
    const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    ck_assert_int_eq(connect(fd, (struct sockaddr *)&address, address_length), 0);
    settle();
    return fd;
}

int connect_with_flags(uint32_t flags)
{
    const int fd = connect_only();
    uint8_t bytes[18];
    receive_bytes(fd, bytes, sizeof(bytes));
    ck_assert_mem_eq(bytes, "NBDMAGICIHAVEOPT\0\3", sizeof(bytes));
    put_be32(bytes, flags);
    send_bytes(fd, bytes, 4);
    return fd;
}

int connect_for_options(void)
{
    return connect_with_flags(NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES);
}

void go(int fd, const char *export)
{
    send_info_option(fd, NBD_OPT_GO, export);
    for (int i = 0; i < 4; i++)
        expect_option_reply(fd, NBD_OPT_GO, NBD_REP_INFO);
    expect_option_reply(fd, NBD_OPT_GO, NBD_REP_ACK);
}

int connect_simple(const char *export)
{
    const int fd = connect_for_options();
    go(fd, export);
    return fd;
}

int connect_structured(const char *export)
{
    const int fd = connect_for_options();
    send_option(fd, NBD_OPT_STRUCTURED_REPLY, NULL, 0);
    expect_option_reply(fd, NBD_OPT_STRUCTURED_REPLY, NBD_REP_ACK);
    send_context_option(fd, NBD_OPT_SET_META_CONTEXT, "1", "base:allocation");
    expect_option_reply(fd, NBD_OPT_SET_META_CONTEXT, NBD_REP_META_CONTEXT);
    expect_option_reply(fd, NBD_OPT_SET_META_CONTEXT, NBD_REP_ACK);
    go(fd, export);
    return fd;
}

int connect_as_kernel(void)
{
    int pair[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
    ck_assert_int_eq(nbd_server_adopt(world.server, pair[0], &world.target.luns[1], NULL), HF_OK);
    return pair[1];
}

void send_option(int fd, uint32_t option, const void *data, uint32_t length)
{
    uint8_t header[16] = "IHAVEOPT";
    put_be32(header + 8, option);
    put_be32(header + 12, length);
    send_bytes(fd, header, sizeof(header));
    if (data)
        send_bytes(fd, data, length);
}

static uint8_t *put_string(uint8_t *to, const char *text)
{
    put_be32(to, strlen(text));
    return mempcpy(to + 4, text, strlen(text));
}

void send_info_option(int fd, uint32_t option, const char *export)
{
    static const uint8_t requests[] = {0, 3, 0, NBD_INFO_NAME, 0, NBD_INFO_DESCRIPTION, 0x77, 0x77};
    uint8_t data[256];
    const uint8_t *end = mempcpy(put_string(data, export), requests, sizeof(requests));
    send_option(fd, option, data, end - data);
}

void send_context_option(int fd, uint32_t option, const char *export, const char *query)
{
    uint8_t data[256];
    uint8_t *end = put_string(data, export);
    put_be32(end, query != NULL);
    end = query ? put_string(end + 4, query) : end + 4;
    send_option(fd, option, data, end - data);
}

static struct message receive_message(int fd, uint32_t type, uint32_t length)
{
    struct message message = {.type = type, .length = length};
    ck_assert_uint_lt(length, sizeof(message.data));
    receive_bytes(fd, message.data, length);
    return message;
}

struct message expect_option_reply(int fd, uint32_t option, uint32_t type)
{
    uint8_t header[20];
    receive_bytes(fd, header, sizeof(header));
    ck_assert_uint_eq(get_be64(header), 0x3e889045565a9);
    ck_assert_uint_eq(get_be32(header + 8), option);
    ck_assert_uint_eq(get_be32(header + 12), type);
    return receive_message(fd, type, get_be32(header + 16));
}

void put_request(uint8_t *header, uint16_t command, uint16_t flags, uint64_t offset,
                 uint32_t length)
{
    put_be32(header, 0x25609513);
    put_be16(header + 4, flags);
    put_be16(header + 6, command);
    put_be64(header + 8, offset);
    put_be64(header + 16, offset);
    put_be32(header + 24, length);
}

void send_header(int fd, uint16_t command, uint16_t flags, uint64_t offset, uint32_t length)
{
    uint8_t header[28];
    put_request(header, command, flags, offset, length);
    send_bytes(fd, header, sizeof(header));
}

void send_request(int fd, uint16_t command, uint16_t flags, uint64_t offset, uint32_t length)
{
    const size_t payload = command == NBD_CMD_WRITE ? length : 0;
    AUTO_FREE uint8_t *bytes = malloc(28 + payload);
    put_request(bytes, command, flags, offset, length);
    for (size_t i = 0; i < payload; i++)
        bytes[28 + i] = fake_byte(offset + i);
    send_bytes(fd, bytes, 28 + payload);
}

void expect_simple_reply(int fd, uint64_t cookie, uint32_t error)
{
    uint8_t header[16];
    receive_bytes(fd, header, sizeof(header));
    ck_assert_uint_eq(get_be32(header), 0x67446698);
    ck_assert_uint_eq(get_be32(header + 4), error);
    ck_assert_uint_eq(get_be64(header + 8), cookie);
}

struct message expect_chunk(int fd, uint64_t cookie, uint16_t type)
{
    uint8_t header[20];
    receive_bytes(fd, header, sizeof(header));
    ck_assert_uint_eq(get_be32(header), 0x668e33ef);
    ck_assert_uint_eq(get_be16(header + 4), NBD_REPLY_FLAG_DONE);
    ck_assert_uint_eq(get_be16(header + 6), type);
    ck_assert_uint_eq(get_be64(header + 8), cookie);
    return receive_message(fd, type, get_be32(header + 16));
}

void assert_disk_bytes(const uint8_t *bytes, uint64_t offset, size_t length)
{
    size_t same = 0;
    while (same < length && bytes[same] == fake_byte(offset + same))
        same++;
    ck_assert_uint_eq(same, length);
}

void expect_read_reply(int fd, uint64_t offset, uint32_t length)
{
    AUTO_FREE uint8_t *bytes = malloc(length);
    expect_simple_reply(fd, offset, NBD_SUCCESS);
    receive_bytes(fd, bytes, length);
    assert_disk_bytes(bytes, offset, length);
}
