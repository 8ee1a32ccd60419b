/* Logout: of the session, of this connection, or of a failed one (RFC 7143 11.14, 11.15). */
#pragma once

#include "wire/pdu.h"

struct connection;
struct incoming;
struct outgoing;
struct session;

enum logout_step {
    LOGOUT_IDLE,
    LOGOUT_DUE,
    LOGOUT_SENT,
};

/* The one Logout that a connection carries at a time. */
struct logout {
    enum logout_step step;
    enum logout_reason reason;
    struct connection *subject; /* the connection itself, or a failed one */
    uint32_t itt;
    uint64_t answer_by;
    uint64_t drain_by; /* after the target asked for a logout */
};

/* The target wants this connection logged out within `allowance`. */
void logout_requested(struct connection *connection, uint64_t allowance);
void logout_start(struct connection *carrier, struct connection *subject,
                  enum logout_reason reason);

void logout_run(struct session *session);
bool logout_next_pdu(struct connection *connection, struct outgoing *pdu);
void logout_receive(struct connection *connection, const struct incoming *pdu);
/* Deals with a connection's ending if a logout explains it. Returns false if it is a failure. */
bool logout_ended(struct connection *connection);
/* The carrier has closed. */
void logout_cancel(struct connection *carrier);
