/* A connection's StatSN: finding lost responses, and acknowledging the rest (RFC 7143 4.2.2.2). */
#pragma once

#include "base/list.h"
#include "session/sequence.h"

struct command;
struct connection;
struct outgoing;

struct statuses {
    struct sequence numbers;
    struct list holding;   /* commands that have their status and may yet need the target's data */
    uint32_t acknowledged; /* the last ExpStatSN sent */
    uint64_t due_at;       /* when a newer one goes out in a PDU of its own, or NEVER */
    bool is_urgent;
    uint64_t gap_since; /* when the first hole last moved */
    uint64_t asked_at;
};

void status_start(struct connection *connection, uint32_t next_stat_sn);

/* Returns false for a duplicate. */
bool status_receive(struct connection *connection, uint32_t stat_sn);
/* From a PDU that only shows which StatSN comes next. */
void status_hint(struct connection *connection, uint32_t next_stat_sn);
void status_damaged(struct connection *connection, uint32_t stat_sn, bool comes_with_data);

/* Keeps ExpStatSN from passing this status until the command leaves its connection. */
void status_hold(struct command *command, uint32_t stat_sn);
/* The ExpStatSN that may be sent now; `except`, if not NULL, is taken to hold nothing. */
uint32_t status_expected(const struct connection *connection, const struct command *except);
/* Writes it into a PDU. */
void status_acknowledge(struct connection *connection, uint8_t *bhs);
/* The target has asked for it, with the A bit. */
void status_acknowledge_soon(struct connection *connection);

void status_run(struct connection *connection);
/* A ping that was sent at `sent_at` has been answered. */
void status_probed(struct connection *connection, uint64_t sent_at);
bool status_next_snack(struct connection *connection, struct outgoing *pdu);
bool status_next_acknowledgement(struct connection *connection, struct outgoing *pdu);
