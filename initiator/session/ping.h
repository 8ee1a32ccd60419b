/*
 * NOPs in both directions (RFC 7143 11.18, 11.19). A ping shows that the connection lives. As TCP
 * keeps order, its answer also shows that what the target sent before it has come or is lost.
 */
#pragma once

#include "wire/pdu.h"

struct connection;
struct incoming;
struct outgoing;

enum {
    MAX_PING_REPLIES = 8,
    /* Marks put no more on their way at once: LIO keeps each in the room that its commands have. */
    MAX_PINGS_FOR_MARKS = 4,
};

struct ping_reply {
    uint8_t lun[LUN_SIZE];
    uint32_t ttt;
};

struct ping {
    bool is_wanted; /* from the wish until an answer */
    bool is_due;    /* to be sent, or sent again */
    bool was_sent;
    uint32_t first_itt;
    uint64_t wanted_at;
    uint64_t first_sent_at, repeat_at;
    uint64_t answered_at;

    /* Pings are numbered from 1 as they leave, and a mark is the number that it waits for. */
    uint64_t sent, answered, last_mark;
    uint64_t first_number;                     /* that of `first_itt` */
    uint32_t recent_itts[MAX_PINGS_FOR_MARKS]; /* by number */

    struct ping_reply replies[MAX_PING_REPLIES];
    uint32_t reply_count;
};

/* Sends a ping unless one is on its way. Recovery does this even with pings turned off. */
void ping_probe(struct connection *connection);
/*
 * Sends a ping even if one is on its way. The mark, which is never 0, is passed once that ping or a
 * later one has been answered.
 */
uint64_t ping_mark(struct connection *connection);
/* If it is not passed yet, this sees to it that a ping is on its way. */
bool ping_passes(struct connection *connection, uint64_t mark);
void ping_run(struct connection *connection);
bool ping_next_pdu(struct connection *connection, struct outgoing *pdu);
void ping_receive(struct connection *connection, const struct incoming *pdu);
/* Queues a NOP-Out that wants no answer. */
void ping_reply(struct connection *connection, const uint8_t lun[LUN_SIZE], uint32_t ttt);
