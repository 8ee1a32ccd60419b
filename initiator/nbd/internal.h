/*
 * The server's insides. A request goes from input.c (off the socket) through request.c (to the
 * LUN and back) to reply.c (onto the socket), in a buffer that budget.c grants. When that buffer is
 * shorter than the request, it goes round once for each piece.
 */
#pragma once

#include "nbd/arena.h"
#include "nbd/handshake.h"
#include "nbd/protocol.h"
#include "nbd/server.h"
#include "net/context.h"

enum {
    CLIENT_INPUT_SIZE = 64 * 1024,
    MAX_EXTENTS = ARENA_PAGE / sizeof(struct hf_extent),
};

enum request_state {
    REQUEST_FREE,
    REQUEST_RECEIVING, /* its payload, if any, is arriving */
    REQUEST_PARKED,    /* behind a write that a vanished client left running, or for memory */
    REQUEST_RUNNING,
    REQUEST_REPLYING,
};

struct request {
    struct client *client;
    struct list link; /* on the list for its state */
    enum request_state state;

    uint16_t command, flags;
    uint64_t cookie;
    uint64_t offset; /* with `length`, the present piece: almost always the whole request */
    uint32_t length;
    uint32_t rest;  /* the length of the later pieces */
    bool is_sequel; /* there were earlier ones */

    enum nbd_error error;
    const char *message; /* the words for `error` */
    uint8_t *buffer;
    uint32_t buffer_length;
    uint64_t waiting_since; /* for the client to send the payload or take the reply */
    size_t extent_count;

    uint8_t header[NBD_CHUNK_HEADER_SIZE + 8];
    uint32_t header_length;
    const void *payload;
    uint32_t payload_length;
};

enum client_state {
    CLIENT_NEGOTIATING,
    CLIENT_SERVING,
    CLIENT_DRAINING, /* it will send no more, and still takes replies */
    CLIENT_CLOSED,   /* it lives on until its last request is back from the LUN */
};

struct client {
    struct nbd_server *server;
    struct list link;
    enum client_state state;
    bool is_kernel;
    bool has_hung_up;
    bool owes_flush_error;
    struct watch watch;
    struct deferred service;
    struct handshake handshake;
    struct export_terms terms;

    size_t input_start, input_end;
    bool paused;               /* input waits for one of its own requests to move on */
    bool large_writes;         /* the last request had a payload not worth copying */
    struct request *receiving; /* NULL between requests */
    uint32_t received;         /* of its payload */

    struct list replies;
    size_t sent;         /* of the first reply, or of the handshake's output */
    bool output_blocked; /* until the socket polls writable */
    bool awaits_sequel;  /* a read's next piece must go out before any other reply */

    size_t buffer_bytes; /* from the budget */
    struct arena spare;

    struct list free_requests;
    uint32_t request_count;
    uint32_t slots_touched; /* the slots above these have never been used, and are not resident */
    struct request slots[NBD_MAX_REQUESTS_PER_CLIENT];
    uint8_t input[CLIENT_INPUT_SIZE];
};

struct budget {
    struct arena shared;
    struct arena reserve; /* locked, for the kernel's sockets */
    bool used_lately;
    struct timer stall_check, idle_check;
};

struct nbd_server {
    struct hf_context *context;
    struct loop *loop;
    struct hf_target *target;
    struct watch listener;
    struct timer listen_again;
    uint64_t quiet_until; /* for the log */
    bool is_paused;       /* see handover.h */

    struct list clients;   /* oldest first, closed ones included */
    uint32_t client_count; /* likewise */
    struct budget budget;
    struct list orphans; /* running writes of closed clients */
    struct list parked;
    struct timer unpark;
};

/* server.c */
void server_warn(struct nbd_server *server, const char *what, const char *why);

/* client.c */
/* Returns 0 or an errno value, and closes `fd` on failure. */
int client_accept(struct nbd_server *server, int fd);
/* Without a handshake, so the caller sets the terms. NULL, with errno set and `fd` closed. */
struct client *client_adopt(struct nbd_server *server, int fd, bool is_kernel);
void client_enter(struct client *client, enum client_state state);
/* Closes it, with a line in the log. */
void client_drop(struct client *client, const char *why);
/* Closes it once the requests that have arrived are started. */
void client_hang_up(struct client *client);
/* Has it send its replies and look at its input again, at the end of this turn. */
void client_wake(struct client *client);
void client_free(struct client *client);

/* input.c */
/* Returns true when more may be waiting in the socket. */
bool input_receive(struct client *client);
/* How much may be taken off the socket: during a pause, only the rest of the present request. */
size_t input_allowance(const struct client *client);
void input_parse(struct client *client);

/* request.c */
/* Returns NULL when the client has to wait for a slot or a buffer. */
struct request *nbd_request_admit(struct client *client, const uint8_t header[NBD_REQUEST_SIZE]);
/* Once its payload is in. */
void nbd_request_start(struct request *request);
/* Once all of its reply, or of its present piece's, is in the socket. */
void nbd_request_sent(struct request *request);
void nbd_request_free(struct request *request);
void nbd_requests_unpark(struct timer *timer);
/* Frees the requests of a closed client that are not running. */
void nbd_requests_abandon(struct client *client);

/* reply.c */
/* Whether an earlier piece's header has announced this one's data too. */
bool reply_has_begun(const struct request *request);
void reply_queue(struct request *request);
void reply_send(struct client *client);

/* budget.c */
int budget_open(struct budget *budget, size_t limit);
int budget_open_reserve(struct nbd_server *server);
void budget_close(struct budget *budget);
uint32_t budget_max_payload(const struct budget *budget);
/*
 * A buffer for `*length` bytes, or else the client's whole spare, with `*length` cut to that. NULL
 * when the client has to wait for a buffer that it holds itself.
 */
uint8_t *budget_take(struct client *client, uint32_t *length);
void budget_give(struct client *client, const uint8_t *buffer, size_t length);
