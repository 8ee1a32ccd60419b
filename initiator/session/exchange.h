/* Text exchanges after the login: a user's, and renegotiation (RFC 7143 6.4, 11.10, 11.11). */
#pragma once

#include "session/task.h"
#include "wire/text.h"

struct connection;
struct incoming;
struct outgoing;
struct session;

enum {
    MAX_TEXT_REQUEST = 512
}; /* the least that a target can receive */

enum exchange_step {
    EXCHANGE_IDLE,
    EXCHANGE_DUE,
    EXCHANGE_SENT,
};

/* The one exchange that a connection carries at a time. */
struct exchange {
    enum exchange_step step;
    bool is_for_user;
    bool is_invited; /* the target asked for a negotiation */
    uint32_t itt, ttt;
    uint8_t lun[LUN_SIZE];
    uint64_t finish_by;
    uint32_t idle_rounds;

    char request[MAX_TEXT_REQUEST];
    uint32_t request_length;
    struct text_buffer answer;

    /* MaxRecvDataSegmentLength. The first two take effect when the negotiation completes. */
    uint32_t new_receive_segment, new_send_segment;
    uint32_t wanted_segment; /* still to be declared, or 0 */
};

/* The user's exchange, from the call until its `done`. */
struct user_exchange {
    struct text_exchange *exchange;
    bool is_started, is_done;
    struct text_buffer answer;
    struct hf_error result;
};

void exchange_invited(struct connection *connection);
bool exchange_changes_segments(const struct connection *connection);

void exchange_run(struct session *session);
bool exchange_next_pdu(struct connection *connection, struct outgoing *pdu);
void exchange_receive(struct connection *connection, const struct incoming *pdu);
void exchange_rejected(struct connection *connection, uint32_t itt, const char *reason);

/* The connection has closed. */
void exchange_cancel(struct connection *connection);
void exchange_abandon(struct session *session, const struct hf_error *why);
void exchange_deliver(struct session *session);
