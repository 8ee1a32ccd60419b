/* Frames replies and sends them, many to a system call. */
#include <errno.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "nbd/internal.h"

enum {
    PARTS_PER_SEND = 256
};

static void frame_simple(struct request *request)
{
    put_be32(request->header, NBD_SIMPLE_REPLY_MAGIC);
    put_be32(request->header + 4, request->error);
    put_be64(request->header + 8, request->cookie);
    request->header_length = NBD_SIMPLE_REPLY_SIZE;
}

/* Set the payload first. Returns where the chunk's `fixed_length` bytes of fields go. */
static uint8_t *frame_chunk(struct request *request, enum nbd_reply_type type,
                            uint32_t fixed_length)
{
    put_be32(request->header, NBD_STRUCTURED_REPLY_MAGIC);
    put_be16(request->header + 4, NBD_REPLY_FLAG_DONE);
    put_be16(request->header + 6, (uint16_t)type);
    put_be64(request->header + 8, request->cookie);
    put_be32(request->header + 16, fixed_length + request->payload_length);
    request->header_length = NBD_CHUNK_HEADER_SIZE + fixed_length;
    return request->header + NBD_CHUNK_HEADER_SIZE;
}

static void frame_error(struct request *request)
{
    request->payload = request->message;
    request->payload_length = (uint32_t)strlen(request->message);
    uint8_t *fields = frame_chunk(request, NBD_REPLY_TYPE_ERROR, 6);
    put_be32(fields, request->error);
    put_be16(fields + 4, (uint16_t)request->payload_length);
}

static bool may_fragment(const struct request *request)
{
    return request->client->terms.structured && !(request->flags & NBD_CMD_FLAG_DF);
}

bool reply_has_begun(const struct request *request)
{
    return request->command == NBD_CMD_READ && request->is_sequel && !may_fragment(request);
}

/* A chunk for each piece or, where the client forbids that, one for them all. */
static void frame_data(struct request *request)
{
    const uint32_t announced = request->length + (may_fragment(request) ? 0 : request->rest);
    put_be64(frame_chunk(request, NBD_REPLY_TYPE_OFFSET_DATA, 8), request->offset);
    put_be32(request->header + 16, 8 + announced);
    if (request->rest > 0 && may_fragment(request))
        put_be16(request->header + 4, 0);
}

static void frame_read(struct request *request)
{
    request->payload = request->buffer;
    request->payload_length = request->length;
    if (reply_has_begun(request))
        request->header_length = 0;
    else if (!request->client->terms.structured)
        frame_simple(request);
    else if (request->length == 0)
        frame_chunk(request, NBD_REPLY_TYPE_NONE, 0);
    else
        frame_data(request);
}

/* In place: a descriptor is shorter than the extent it is made from. */
static void frame_extents(struct request *request)
{
    uint32_t left = request->length;
    request->payload = request->buffer;
    for (size_t i = 0; i < request->extent_count && left > 0; i++) {
        struct hf_extent extent;
        memcpy(&extent, request->buffer + i * sizeof(extent), sizeof(extent));
        const uint32_t length = (uint32_t)MIN(extent.length, left);
        uint8_t *descriptor = request->buffer + request->payload_length;
        put_be32(descriptor, length);
        put_be32(descriptor + 4, (extent.flags & HF_EXTENT_HOLE ? NBD_STATE_HOLE : 0) |
                                     (extent.flags & HF_EXTENT_ZERO ? NBD_STATE_ZERO : 0));
        request->payload_length += NBD_EXTENT_SIZE;
        left -= length;
    }
    put_be32(frame_chunk(request, NBD_REPLY_TYPE_BLOCK_STATUS, 4), ALLOCATION_CONTEXT_ID);
}

/* Only a request that succeeded gets its buffer as the payload: any other holds stale bytes. */
void reply_queue(struct request *request)
{
    struct client *client = request->client;
    if (request->error)
        request->rest = 0;
    if (request->error && client->terms.structured)
        frame_error(request);
    else if (!request->error && request->command == NBD_CMD_READ)
        frame_read(request);
    else if (!request->error && request->command == NBD_CMD_BLOCK_STATUS)
        frame_extents(request);
    else
        frame_simple(request);
    request->state = REQUEST_REPLYING;
    request->waiting_since = loop_now(client->server->loop);
    if (request->command == NBD_CMD_READ && request->is_sequel) {
        list_prepend(&client->replies, &request->link);
        client->awaits_sequel = false;
    } else {
        list_append(&client->replies, &request->link);
    }
}

struct batch {
    struct iovec parts[PARTS_PER_SEND];
    size_t count;
    size_t length;
    size_t skip; /* bytes that an earlier call has sent */
};

static void batch_start(struct batch *batch, size_t skip)
{
    batch->count = batch->length = 0;
    batch->skip = skip;
}

static void batch_add(struct batch *batch, const void *bytes, size_t length)
{
    const size_t skipped = MIN(batch->skip, length);
    batch->skip -= skipped;
    if (skipped == length)
        return;
    batch->parts[batch->count++] = (struct iovec){(uint8_t *)bytes + skipped, length - skipped};
    batch->length += length - skipped;
}

static void batch_send(struct client *client, struct batch *batch)
{
    const struct msghdr message = {.msg_iov = batch->parts, .msg_iovlen = batch->count};
    const ssize_t count = sendmsg(client->watch.fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN && errno != EINTR && errno != ENOBUFS && errno != ENOMEM) {
        client_hang_up(client);
        return;
    }
    client->sent += (size_t)MAX(count, 0);
    client->output_blocked = count != (ssize_t)batch->length;
}

static void send_handshake(struct client *client)
{
    struct handshake *handshake = &client->handshake;
    struct batch batch;
    batch_start(&batch, client->sent);
    batch_add(&batch, handshake->output, handshake->output_length);
    batch_send(client, &batch);
    if (client->sent == handshake->output_length)
        client->sent = handshake->output_length = 0;
}

static void send_replies(struct client *client)
{
    struct batch batch;
    batch_start(&batch, client->sent);
    LIST_EACH(request, &client->replies, struct request, link) {
        if (batch.count + 2 > PARTS_PER_SEND)
            break;
        batch_add(&batch, request->header, request->header_length);
        batch_add(&batch, request->payload, request->payload_length);
        if (request->rest > 0)
            break;
    }
    batch_send(client, &batch);
    struct request *request;
    while ((request = LIST_HEAD_ITEM(&client->replies, struct request, link)) &&
           client->sent >= (size_t)request->header_length + request->payload_length) {
        client->sent -= (size_t)request->header_length + request->payload_length;
        nbd_request_sent(request);
    }
}

void reply_send(struct client *client)
{
    if (client->handshake.output_length)
        send_handshake(client);
    while (!list_is_empty(&client->replies) && !client->output_blocked && !client->awaits_sequel)
        send_replies(client);
}
