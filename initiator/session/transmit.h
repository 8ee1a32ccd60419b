/* Choosing what a connection sends next, and framing it. */
#pragma once

#include "base/util.h"
#include "wire/pdu.h"

struct command;
struct connection;

enum {
    BATCH_PDUS = 64
};

struct outgoing {
    uint8_t header[BHS_SIZE + DIGEST_SIZE];
    uint8_t trailer[3 + DIGEST_SIZE];
    uint8_t header_length, trailer_length;
    const uint8_t *data;
    uint32_t data_length;
    struct command *pinned; /* in place of `data`: its task's buffer, from `data_offset` on */
    uint32_t data_offset;
};

/* PDUs that are framed and numbered. The next batch is chosen only when these have gone. */
struct batch {
    struct outgoing pdus[BATCH_PDUS];
    uint32_t count;
    uint32_t sent;   /* whole PDUs */
    size_t offset;   /* into the one after them */
    size_t offered;  /* bytes, by the last session_output() */
    bool is_blocked; /* the transport took fewer than those */
};

/* Starts an empty PDU, and returns its header. ExpStatSN, lengths and digests are added later. */
uint8_t *outgoing_start(struct outgoing *pdu, uint8_t opcode, uint8_t flags, uint32_t itt);
/* Likewise, for a request that is delivered at once and uses up no CmdSN. */
uint8_t *outgoing_start_immediate(const struct connection *connection, struct outgoing *pdu,
                                  enum opcode opcode, uint8_t flags, uint32_t itt);
uint8_t *outgoing_start_snack(struct outgoing *pdu, enum snack_type type, uint32_t itt,
                              uint32_t beg_run, uint32_t run_length);

static inline bool batch_is_empty(const struct batch *batch)
{
    return batch->sent == batch->count;
}

/* Forgets what was not sent. */
void batch_discard(struct connection *connection);
