/* The transport and the bookkeeping of a target, so that fuzz_session.c's PDUs pass first checks.
 */
#pragma once

#include "session/session.h"

enum {
    PEER_LINKS = 2,
    PEER_MEMORY = 8,
    PEER_SEGMENT = 1024,
    WRITTEN_BYTE = 0x77, /* all that any write holds */
};

enum link_state {
    LINK_CLOSED,
    LINK_CONNECTING,
    LINK_IN_LOGIN,
    LINK_LOGGED_IN,
};

struct peer_link {
    enum link_state state;
    uint32_t stat_sn;
    /* The request that awaits an answer. Its opcode is 0 when there is none. */
    uint8_t login[BHS_SIZE + DEFAULT_SEGMENT_LENGTH];
    uint8_t unread[BHS_SIZE + 2 * DIGEST_SIZE + DEFAULT_SEGMENT_LENGTH];
    size_t unread_length;
};

struct peer {
    struct session *session;
    struct session_config config;
    bool has_digests;
    bool is_stalled; /* it takes only the start of what the session sends */
    bool is_awake;
    uint64_t now;
    struct peer_link links[PEER_LINKS];
    uint32_t exp_cmd_sn;
    /* By opcode, with SNACK as 7, and the latest first. */
    uint8_t requests[8][PEER_MEMORY][BHS_SIZE];
};

void peer_start(struct peer *peer, const struct session_events *events);
/* Runs the session, and reads what it sends. */
void peer_settle(struct peer *peer);
void peer_accept(struct peer *peer, unsigned link);
/* Accepts each connection and grants each login what it offers, by echoing it. */
void peer_serve_logins(struct peer *peer);
void peer_send_bytes(struct peer *peer, unsigned link, const uint8_t *bytes, size_t length);
/* Adds the padding and the digests. `damaged` makes the data digest wrong. */
void peer_send_pdu(struct peer *peer, unsigned number, const uint8_t *bhs, const uint8_t *data,
                   bool damaged);
