/* Takes options and requests off a client's socket, many to a system call. */
#include <errno.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "nbd/internal.h"

enum {
    /* From here up, a system call for each payload costs less than copying it. */
    LARGE_PAYLOAD = 32 * 1024
};

_Static_assert(NBD_OPTION_HEADER_SIZE + NBD_MAX_OPTION_LENGTH <= CLIENT_INPUT_SIZE,
               "an option is parsed in one piece");

static uint32_t payload_length(const struct request *request)
{
    return request->command == NBD_CMD_WRITE ? request->length : 0;
}

/* One at a time: a client that never reads its answers must not make them pile up. */
static bool parse_option(struct client *client, const uint8_t *bytes, size_t length)
{
    if (client->handshake.output_length)
        return false;
    const size_t used = handshake_receive(&client->handshake, bytes, length);
    client->input_start += used;
    if (used)
        client_wake(client);
    return used > 0;
}

static bool parse_header(struct client *client, const uint8_t *bytes, size_t length)
{
    if (length < NBD_REQUEST_SIZE)
        return false;
    if (get_be32(bytes) != NBD_REQUEST_MAGIC) {
        client_drop(client, "it sent a request with a wrong magic number");
        return false;
    }
    if (get_be16(bytes + 6) == NBD_CMD_DISC) {
        client_enter(client, CLIENT_DRAINING);
        return false;
    }
    client->receiving = nbd_request_admit(client, bytes);
    client->paused = !client->receiving;
    if (client->paused)
        return false;
    client->input_start += NBD_REQUEST_SIZE;
    client->large_writes = payload_length(client->receiving) >= LARGE_PAYLOAD;
    return true;
}

/* The payload of a write that was refused, or that has failed, is skipped. */
static bool keeps_payload(const struct request *request)
{
    return request->buffer && !request->error;
}

static bool parse_payload(struct client *client, const uint8_t *bytes, size_t length)
{
    struct request *request = client->receiving;
    client->paused = request->state != REQUEST_RECEIVING; /* its last piece is still out */
    if (client->paused)
        return false;
    const uint32_t count = (uint32_t)MIN(length, payload_length(request) - client->received);
    if (count && keeps_payload(request))
        memcpy(request->buffer + client->received, bytes, count);
    client->input_start += count;
    client->received += count;
    if (client->received < payload_length(request))
        return false;
    client->received = 0;
    if (request->command != NBD_CMD_WRITE || request->rest == 0)
        client->receiving = NULL;
    nbd_request_start(request);
    return true;
}

void input_parse(struct client *client)
{
    for (bool more = true; more && client->state <= CLIENT_SERVING;) {
        const uint8_t *bytes = client->input + client->input_start;
        const size_t length = client->input_end - client->input_start;
        if (client->state == CLIENT_NEGOTIATING)
            more = parse_option(client, bytes, length);
        else if (client->receiving)
            more = parse_payload(client, bytes, length);
        else
            more = parse_header(client, bytes, length);
    }
}

size_t input_allowance(const struct client *client)
{
    if (!client->server->is_paused || client->state != CLIENT_SERVING || client->has_hung_up)
        return SIZE_MAX;
    const size_t kept = client->input_end - client->input_start;
    if (!client->receiving && kept == 0)
        return 0;
    const size_t needed =
        client->receiving ? payload_length(client->receiving) - client->received : NBD_REQUEST_SIZE;
    return needed - MIN(kept, needed);
}

/* The rest of a payload goes straight to its buffer, and what follows it to the input. */
static void plan_receive(struct client *client, struct iovec parts[2])
{
    const size_t kept = client->input_end - client->input_start;
    memmove(client->input, client->input + client->input_start, kept);
    client->input_start = 0;
    client->input_end = kept;

    const struct request *request = client->receiving;
    parts[0] = (struct iovec){0};
    parts[1] = (struct iovec){client->input + kept, CLIENT_INPUT_SIZE - kept};
    if (request && keeps_payload(request))
        parts[0] = (struct iovec){request->buffer + client->received,
                                  payload_length(request) - client->received};
    if (client->large_writes && (!request || keeps_payload(request)))
        parts[1].iov_len = MIN(parts[1].iov_len, NBD_REQUEST_SIZE);
    parts[1].iov_len = MIN(parts[1].iov_len, input_allowance(client) - parts[0].iov_len);
}

bool input_receive(struct client *client)
{
    struct iovec parts[2];
    plan_receive(client, parts);
    if (parts[0].iov_len + parts[1].iov_len == 0)
        return false;
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts)};
    const ssize_t count = recvmsg(client->watch.fd, &message, MSG_DONTWAIT);
    if (count <= 0) {
        if (count == 0)
            client_enter(client, CLIENT_DRAINING);
        else if (errno != EAGAIN && errno != EINTR)
            client_enter(client, CLIENT_CLOSED);
        return false;
    }
    const size_t direct = MIN((size_t)count, parts[0].iov_len);
    client->received += (uint32_t)direct;
    client->input_end += (size_t)count - direct;
    input_parse(client);
    return (size_t)count == parts[0].iov_len + parts[1].iov_len;
}
