/* One of a session's connections. The structure is reused by the one that replaces it. */
#pragma once

#include "session/config.h"
#include "session/data_out.h"
#include "session/exchange.h"
#include "session/logout.h"
#include "session/management.h"
#include "session/ping.h"
#include "session/receive.h"
#include "session/recovery.h"
#include "session/status.h"
#include "session/transmit.h"

/* RFC 7143 8.1.3. What is left of a failed connection has its own states, in struct cleanup. */
enum connection_state {
    CONNECTION_FREE,
    CONNECTION_CONNECTING,
    CONNECTION_IN_LOGIN,
    CONNECTION_LOGGED_IN,
    CONNECTION_LOGOUT_REQUESTED,
    CONNECTION_IN_LOGOUT,
};

/* Why a connection is to be closed. That waits for session_run(), so any code may ask for it. */
enum ending {
    ENDING_NONE,
    ENDING_TRANSPORT, /* the peer or the network closed it */
    ENDING_FAILED,    /* we gave up on it */
    ENDING_REDIRECTED,
    ENDING_LOGGED_OUT,
};

struct connection {
    struct session *session;
    unsigned number;
    enum connection_state state;
    uint16_t cid;
    enum ending ending;
    struct hf_error error; /* with an ending */

    /* Logging in. */
    struct portal portal;
    uint32_t portal_index; /* of the configured portal that this attempt began at */
    struct login *login;
    bool login_pdu_is_due;
    uint32_t redirects;
    uint32_t failures; /* attempts since the last that came to anything */
    uint64_t connect_at, login_by, logged_in_at;

    /* What the login settled. */
    bool has_header_digest, has_data_digest;
    uint32_t send_segment;    /* the target's MaxRecvDataSegmentLength */
    uint32_t receive_segment; /* ours */
    uint32_t longest_segment; /* the largest of ours that was ever in force */
    uint32_t segment_epoch;   /* counts the changes of ours */

    /* The commands that are allegiant to it. */
    uint32_t commands;
    uint64_t load;
    uint64_t busy_since;
    struct list unsent, retries, attention;
    struct outflow outflow;
    bool data_has_turn;
    bool snack_is_unanswered;
    uint64_t snack_sent_at;

    uint64_t alive_at;
    struct statuses statuses;
    struct ping ping;
    struct exchange exchange;
    struct function function;
    struct logout logout;
    struct cleanup cleanup;

    struct receiver receiver;
    struct batch batch;
};

void connection_init(struct connection *connection, struct session *session, unsigned number);
void connection_free(struct connection *connection);
void connection_set_state(struct connection *connection, enum connection_state state);

/* It reads and writes. */
bool connection_is_open(const struct connection *connection);

/* It is in the full feature phase, whether or not it is ending. */
static inline bool connection_is_logged_in(const struct connection *connection)
{
    return connection->state >= CONNECTION_LOGGED_IN;
}

/* It takes new work. */
static inline bool connection_is_usable(const struct connection *connection)
{
    return connection->state == CONNECTION_LOGGED_IN && connection->ending == ENDING_NONE;
}

/* Each returns NULL when no connection is usable. */
struct connection *connection_least_loaded(struct session *session);
struct connection *connection_sibling(const struct connection *connection);

/* The first ending stands. */
void connection_end(struct connection *connection, enum ending ending,
                    const struct hf_error *error);
void connection_fail(struct connection *connection, enum hf_status status, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* The target sent `what`, which no target may. That ends the session (RFC 7143 7.7). */
void connection_violation(struct connection *connection, const char *what);
/* A PDU was lost. Level 0 can only end the session; returns true where a SNACK may heal it. */
bool connection_may_heal(struct connection *connection, const char *what);

/* Drops the transport, and all that cannot outlive it. Numbered commands stay attached. */
void connection_close(struct connection *connection);
void connection_requeue_unsent(struct connection *connection);
void connection_trace(const struct connection *connection, const char *direction,
                      const uint8_t *bhs, const uint8_t *data);
