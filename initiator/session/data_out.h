/* Write data: immediate, unsolicited, and in answer to R2Ts (RFC 7143 4.2.5.2, 11.8). */
#pragma once

#include "base/list.h"

struct command;
struct connection;
struct incoming;
struct outgoing;
struct session;

/* One sequence of Data-Out PDUs. */
struct burst {
    struct list link;
    struct command *command;
    uint32_t ttt;
    uint32_t offset, end;
    uint32_t data_sn;
};

struct outflow {
    struct burst unsolicited; /* of the last command; in use when it names one */
    struct list solicited;    /* in the order of their R2Ts */
};

/* Adds immediate data to a command's PDU, and plans the unsolicited data that follows it. */
void data_out_first_burst(struct command *command, struct outgoing *pdu);
void data_out_receive_r2t(struct connection *connection, const struct incoming *pdu);
bool data_out_next_unsolicited(struct connection *connection, struct outgoing *pdu);
bool data_out_next_solicited(struct connection *connection, struct outgoing *pdu);

/* Sends no more of what has been planned for the command. */
void data_out_cancel(struct command *command);
void data_out_free(struct session *session);
