/* Cutting a connection's byte stream into PDUs, and checking their digests. */
#pragma once

#include "base/util.h"
#include "wire/pdu.h"

struct command;

enum receive_phase {
    RECEIVE_HEADER,
    RECEIVE_PAYLOAD,
    RECEIVE_TRAILER, /* padding and data digest */
};

struct receiver {
    enum receive_phase phase;
    uint32_t have, need; /* bytes of this phase */
    uint8_t header[BHS_SIZE + DIGEST_SIZE];
    uint8_t trailer[3 + DIGEST_SIZE];
    uint32_t digest;

    /* Where the data segment goes. With neither, it is dropped. */
    uint8_t *payload;
    struct command *command; /* into its buffer, for a Data-In */
    bool expects_bulk;       /* the last data segment was long, so the next likely is */

    uint8_t *staging; /* bytes whose place is not yet known */
    uint8_t *segment; /* the data segment of every other kind of PDU */
    uint32_t segment_size;
};

/* Makes it ready for a new stream. Returns false when memory runs out. */
bool receiver_start(struct receiver *receiver);
void receiver_free(struct receiver *receiver);
/* The command's buffer may no longer be written. */
void receiver_forget(struct receiver *receiver, const struct command *command);
