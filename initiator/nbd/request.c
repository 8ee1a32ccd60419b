/* Checks a request, runs it on the LUN, and keeps it behind the writes of vanished clients. */
#include <stdio.h>

#include "base/bytes.h"
#include "nbd/internal.h"

#define MEMORY_PAUSE (50 * MILLISECOND)

static bool changes_data(const struct request *request)
{
    return request->command == NBD_CMD_WRITE || request->command == NBD_CMD_TRIM ||
           request->command == NBD_CMD_WRITE_ZEROES;
}

static bool moves_data(const struct request *request)
{
    return request->command == NBD_CMD_READ || request->command == NBD_CMD_WRITE;
}

/* Returns 0 for a command that this client may not use. */
static uint16_t allowed_flags(const struct export_terms *terms, uint16_t command)
{
    switch (command) {
    case NBD_CMD_READ:
        return NBD_CMD_FLAG_FUA | (terms->structured ? NBD_CMD_FLAG_DF : 0);
    case NBD_CMD_WRITE:
    case NBD_CMD_FLUSH:
    case NBD_CMD_TRIM:
        return NBD_CMD_FLAG_FUA;
    case NBD_CMD_WRITE_ZEROES:
        return NBD_CMD_FLAG_FUA | NBD_CMD_FLAG_NO_HOLE;
    case NBD_CMD_BLOCK_STATUS:
        return terms->block_status ? NBD_CMD_FLAG_FUA | NBD_CMD_FLAG_REQ_ONE : 0;
    default:
        return 0;
    }
}

static bool is_within(const struct request *request, uint64_t size)
{
    return request->offset <= size && request->length <= size - request->offset;
}

/* The kernel's device grows with its LUN. Other clients keep the size that they were told. */
static bool is_within_export(const struct request *request, struct export_terms *terms)
{
    if (!is_within(request, terms->size) && request->client->is_kernel)
        terms->size = hf_lun_info(terms->lun)->size;
    return is_within(request, terms->size);
}

static void refuse(struct request *request, enum nbd_error error, const char *message)
{
    request->error = error;
    request->message = message;
}

static void check(struct request *request, struct export_terms *terms)
{
    const uint16_t allowed = allowed_flags(terms, request->command);
    const bool writes =
        request->command == NBD_CMD_WRITE || request->command == NBD_CMD_WRITE_ZEROES;
    if (!allowed)
        refuse(request, NBD_EINVAL, "the command is unknown or was not negotiated");
    else if (request->flags & ~allowed)
        refuse(request, NBD_EINVAL, "a flag is unknown or does not apply to the command");
    else if (request->command == NBD_CMD_FLUSH)
        request->offset = request->length = 0; /* reserved */
    else if (terms->read_only && changes_data(request))
        refuse(request, NBD_EPERM, "the export is read-only");
    else if (!is_within_export(request, terms))
        refuse(request, writes ? NBD_ENOSPC : NBD_EINVAL, "the range passes the end of the disk");
    else if (moves_data(request) && request->length > terms->max_payload)
        refuse(request, terms->structured && !writes ? NBD_EOVERFLOW : NBD_EINVAL,
               "the request is larger than the maximum payload size");
    else if (request->command == NBD_CMD_BLOCK_STATUS && request->length == 0)
        refuse(request, NBD_EINVAL, "an empty range has no status");
}

static uint32_t buffer_needed(const struct request *request)
{
    if (request->error)
        return 0;
    if (request->command == NBD_CMD_BLOCK_STATUS)
        return MAX_EXTENTS * sizeof(struct hf_extent);
    return moves_data(request) ? request->length : 0;
}

static struct request *take_slot(struct client *client)
{
    struct request *request = LIST_HEAD_ITEM(&client->free_requests, struct request, link);
    if (request)
        list_remove(&request->link);
    else if (client->slots_touched < ARRAY_SIZE(client->slots))
        request = &client->slots[client->slots_touched++];
    else
        return NULL;
    client->request_count++;
    return request;
}

/* Pieces end at multiples of the buffer's length, so that no block is split between two. */
static void cut_piece(struct request *request, uint32_t left)
{
    const uint32_t room = request->buffer_length;
    request->length = left <= room ? left : room - (uint32_t)(request->offset % room);
    request->rest = left - request->length;
}

static void next_piece(struct request *request)
{
    request->offset += request->length;
    request->is_sequel = true;
    cut_piece(request, request->rest);
}

struct request *nbd_request_admit(struct client *client, const uint8_t header[NBD_REQUEST_SIZE])
{
    struct request *request = take_slot(client);
    if (!request)
        return NULL;
    *request = (struct request){
        .client = client,
        .state = REQUEST_RECEIVING,
        .flags = get_be16(header + 4),
        .command = get_be16(header + 6),
        .cookie = get_be64(header + 8),
        .offset = get_be64(header + 16),
        .length = get_be32(header + 24),
        .waiting_since = loop_now(client->server->loop),
    };
    list_init(&request->link);
    check(request, &client->terms);
    request->buffer_length = buffer_needed(request);
    if (request->buffer_length == 0)
        return request;
    request->buffer = budget_take(client, &request->buffer_length);
    if (!request->buffer) {
        nbd_request_free(request);
        return NULL;
    }
    if (moves_data(request))
        cut_piece(request, request->length);
    return request;
}

void nbd_request_free(struct request *request)
{
    struct client *client = request->client;
    if (request->buffer)
        budget_give(client, request->buffer, request->buffer_length);
    request->state = REQUEST_FREE;
    list_remove(&request->link);
    list_prepend(&client->free_requests, &request->link);
    client->request_count--;
}

static enum nbd_error error_for(enum hf_status status)
{
    switch (status) {
    case HF_ERR_CONFLICT:
    case HF_ERR_READ_ONLY:
        return NBD_EPERM;
    case HF_ERR_NO_SPACE:
        return NBD_ENOSPC;
    case HF_ERR_USAGE:
        return NBD_EINVAL;
    case HF_ERR_CANCELLED:
        return NBD_ESHUTDOWN;
    default:
        return NBD_EIO;
    }
}

/* The buffer, whole pages of it, has no other use once the request has failed. */
static void note_failure(struct request *request, enum hf_status status, const char *message)
{
    refuse(request, error_for(status), hf_status_name(status));
    if (message && request->buffer) {
        snprintf((char *)request->buffer, ARENA_PAGE, "%s", message);
        request->message = (const char *)request->buffer;
    }
}

static void finish(struct request *request)
{
    struct client *client = request->client;
    /* An error would reach the file system. Left unanswered, the request goes to our successor. */
    if (request->error == NBD_ESHUTDOWN && client->is_kernel)
        client_enter(client, CLIENT_CLOSED);
    /* Data that a header has promised can no longer be refused. */
    if (request->error && reply_has_begun(request) && client->state != CLIENT_CLOSED)
        client_drop(client, "a read failed after part of its reply had been sent");

    if (client->state == CLIENT_CLOSED) {
        nbd_request_free(request);
    } else if (request->command == NBD_CMD_WRITE && request->rest > 0) {
        next_piece(request);
        request->state = REQUEST_RECEIVING;
    } else {
        reply_queue(request);
    }
    client_wake(client);
}

static void restart_parked(struct nbd_server *server)
{
    struct list parked;
    list_init(&parked);
    list_move_all(&parked, &server->parked);
    while (!list_is_empty(&parked)) {
        struct request *request = CONTAINER_OF(parked.next, struct request, link);
        list_remove(&request->link);
        nbd_request_start(request);
    }
}

void nbd_requests_unpark(struct timer *timer)
{
    restart_parked(CONTAINER_OF(timer, struct nbd_server, unpark));
}

static void park(struct request *request)
{
    request->state = REQUEST_PARKED;
    list_append(&request->client->server->parked, &request->link);
}

/* A passing lack of memory must not become an I/O error in a file system. */
static void park_for_memory(struct request *request)
{
    struct nbd_server *server = request->client->server;
    park(request);
    server_warn(server, "an NBD request waits", "out of memory");
    if (!timer_is_set(&server->unpark))
        timer_set(server->loop, &server->unpark, loop_now(server->loop) + MEMORY_PAUSE);
}

static void completed(void *user, const struct hf_error *error)
{
    struct request *request = user;
    struct nbd_server *server = request->client->server;
    const bool was_orphan = !list_is_empty(&request->link);
    if (error)
        note_failure(request, error->status, error->message);
    if (!error && request->command == NBD_CMD_FLUSH && request->client->owes_flush_error) {
        request->client->owes_flush_error = false;
        refuse(request, NBD_EIO, "an earlier flush failed, so writes may be lost");
    }
    finish(request);
    if (was_orphan)
        restart_parked(server);
}

static enum hf_status submit(struct request *request)
{
    struct hf_lun *lun = request->client->terms.lun;
    const uint32_t length = request->length;
    const uint64_t offset = request->offset;
    const uint32_t flags = (request->flags & NBD_CMD_FLAG_FUA ? HF_IO_FUA : 0) |
                           (request->flags & NBD_CMD_FLAG_NO_HOLE ? HF_IO_NO_HOLE : 0);
    switch (request->command) {
    case NBD_CMD_READ:
        return hf_read_async(lun, request->buffer, length, offset, completed, request);
    case NBD_CMD_WRITE:
        return hf_write_async(lun, request->buffer, length, offset, flags, completed, request);
    case NBD_CMD_TRIM:
        return hf_discard_async(lun, length, offset, flags, completed, request);
    case NBD_CMD_WRITE_ZEROES:
        return hf_write_zeroes_async(lun, length, offset, flags, completed, request);
    case NBD_CMD_BLOCK_STATUS:
        request->extent_count = request->flags & NBD_CMD_FLAG_REQ_ONE ? 1 : MAX_EXTENTS;
        return hf_extents_async(lun, length, offset, (struct hf_extent *)(void *)request->buffer,
                                &request->extent_count, completed, request);
    default:
        return hf_flush_async(lun, completed, request);
    }
}

/*
 * A client that comes back after a crash takes its old writes for settled, one way or the other.
 * One that still runs must not land on top of a new write, nor change what a read has seen.
 */
static bool overlaps_orphan(const struct request *request)
{
    const struct client *client = request->client;
    LIST_EACH(orphan, &client->server->orphans, struct request, link) {
        if (orphan->client->terms.lun == client->terms.lun &&
            orphan->offset < request->offset + request->length &&
            request->offset < orphan->offset + orphan->length)
            return true;
    }
    return false;
}

void nbd_request_start(struct request *request)
{
    if (request->error || (request->length == 0 && request->command != NBD_CMD_FLUSH)) {
        finish(request);
        return;
    }
    if (overlaps_orphan(request)) {
        park(request);
        return;
    }
    request->state = REQUEST_RUNNING;
    const enum hf_status status = submit(request);
    if (status == HF_ERR_SYSTEM) {
        park_for_memory(request);
    } else if (status != HF_OK) {
        note_failure(request, status, NULL);
        finish(request);
    }
}

void nbd_request_sent(struct request *request)
{
    if (request->rest == 0) {
        nbd_request_free(request);
        return;
    }
    list_remove(&request->link);
    request->client->awaits_sequel = true;
    next_piece(request);
    nbd_request_start(request);
}

void nbd_requests_abandon(struct client *client)
{
    for (uint32_t i = 0; i < client->slots_touched; i++) {
        struct request *request = &client->slots[i];
        if (request->state == REQUEST_RUNNING && changes_data(request))
            list_append(&client->server->orphans, &request->link);
        else if (request->state != REQUEST_RUNNING && request->state != REQUEST_FREE)
            nbd_request_free(request);
    }
}
