/* TCP connections in virtual time, and the driver that joins the session to them. */
#pragma once

#include "session/session.h"
#include "sim/checker.h"
#include "sim/target.h"

/* One direction of a connection. */
struct stream {
    struct list packets;
    uint64_t clear_at; /* the arrival of the last packet: none overtakes it */
    uint64_t ends_at;  /* when the reader learns of the end, or NEVER */
    bool severed;      /* nothing more gets in */
};

/* As the initiator sees it. */
enum channel_state {
    CHANNEL_CONNECTING,
    CHANNEL_OPEN,
    CHANNEL_BROKEN, /* it has been told, and has yet to disconnect */
    CHANNEL_CLOSED,
};

struct channel {
    struct list link;
    struct sim *sim;
    unsigned number; /* counts all connections of the run, from 1 */
    unsigned slot;   /* the session's own number for it */
    uint16_t port;
    enum channel_state state;
    bool was_open;
    uint64_t opened_at, closed_at;
    uint64_t connects_at, writable_at;
    uint32_t losses, lost_pings;

    struct stream to_target, to_initiator;
    struct target_connection target;
    struct watch watch;

    /* The PDUs that are passing the initiator's edge. */
    size_t inbound_length, inbound_done, outbound_length;
    uint8_t inbound[MAX_WIRE_SIZE];
    uint8_t outbound[2 * MAX_WIRE_SIZE];
};

struct session_driver network_driver(struct sim *sim);
/* Gives the session its input, runs it if it has cause, and takes its output. */
void network_serve_initiator(struct sim *sim);
uint64_t network_initiator_deadline(const struct sim *sim);

struct channel *channel_new(struct sim *sim);
void channel_free(struct channel *channel);
/* Takes the packet. It meets the faults on its way. */
void channel_send(struct channel *channel, struct stream *stream, struct packet *packet);
/* The reader learns of the end after what is under way. */
void channel_end(struct channel *channel, struct stream *stream);
/* When the next packet or the end arrives. */
uint64_t stream_deadline(const struct stream *stream);
void network_serve_target(struct sim *sim);
