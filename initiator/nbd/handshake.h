/* Fixed newstyle negotiation: a client's bytes in, ours out. It does no I/O. */
#pragma once

#include "nbd/export.h"

enum {
    NBD_MAX_OPTION_LENGTH = 16 * 1024,
    NBD_MAX_OPTIONS = 65536, /* a client that lists the exports sends a few for each */
};

enum handshake_state {
    HANDSHAKE_FLAGS,
    HANDSHAKE_OPTIONS,
    HANDSHAKE_AGREED, /* transmission begins once the output is sent */
    HANDSHAKE_ENDED,  /* the connection closes once the output is sent */
};

struct handshake {
    enum handshake_state state;
    struct hf_target *target;
    struct export_terms terms;
    const char *refusal; /* why it ended, unless that was the client's wish */

    uint32_t client_flags;
    uint32_t option; /* the one being answered */
    uint32_t option_count;
    struct hf_lun *context_lun; /* the export for which base:allocation was selected */

    /* The caller sends these bytes and sets the length to 0. */
    uint8_t *output;
    size_t output_length, output_capacity;
};

/* Leaves the greeting in the output. */
void handshake_start(struct handshake *handshake, struct hf_target *target, uint32_t max_payload);
/* Answers one message and returns its length, or 0 while it is incomplete. */
size_t handshake_receive(struct handshake *handshake, const uint8_t *bytes, size_t length);
void handshake_release(struct handshake *handshake);
