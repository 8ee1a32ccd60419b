/*
 * TCP between the hosts and the portals. It keeps order and damages nothing, but what a connection
 * has sent may arrive any time later, long after the host has closed it.
 */
#pragma once

#include "engine/agenda.h"
#include "engine/dice.h"
#include "wire/pdu.h"

struct host;
struct session;

/* One PDU, or with a length of 0 the end of the connection. */
struct packet {
    struct list link;
    uint64_t sent; /* a tick */
    uint64_t due;
    uint64_t storage_time; /* a fault: its command will stay this long in the storage */
    uint32_t length;
    uint8_t bytes[];
};

struct lane {
    struct list packets;
    struct event arrival;
};

/* One connection. */
struct wire {
    struct list link;
    uint32_t number;
    struct host *host;
    struct life *life;
    uint32_t portal;
    struct dice dice;
    struct lane to_array, to_host;
    bool is_stalled;
    struct session *session; /* the array's end */

    /* The host's end. */
    bool is_connected, is_closed, is_at_end;
    int error;
    struct list inbox;
    uint32_t read_offset;
    uint8_t header[BHS_SIZE];
    struct packet *outgoing;
    uint32_t written;
};

/* What becomes of new connections between one host and one portal. */
struct route {
    uint32_t refusals, silences; /* the faults that are in force */
};

extern struct list wires; /* those that either end still knows */

#define EACH_WIRE(item) LIST_EACH(item, &wires, struct wire, link)

void network_reset(struct dice dice);

/* For the host's kernel. */
struct wire *wire_open(struct host *host, uint32_t portal);
uint32_t wire_events(const struct wire *wire);
void wire_write(struct wire *wire, const uint8_t *bytes, size_t length);
size_t wire_read(struct wire *wire, uint8_t *bytes, size_t room);
void wire_close(struct wire *wire);

/* For the array. The packet's bytes are zero, and are the caller's to fill. */
uint8_t *wire_answer(struct wire *wire, uint32_t length);
void wire_hang_up(struct wire *wire);

/* For faults. */
void wire_stall(struct wire *wire);
void wire_resume(struct wire *wire);
/* The host alone sees a reset. What it had sent stays in the network until wire_resume(). */
void wire_reset(struct wire *wire);
/* What is on its way to the array is lost. */
void wire_lose_packets(struct wire *wire);
