/* A whole PDU on its way, with what only the simulation knows about it. */
#pragma once

#include "base/list.h"
#include "wire/pdu.h"

enum {
    MAX_PACKET_DATA = DEFAULT_SEGMENT_LENGTH,
    MAX_WIRE_SIZE = BHS_SIZE + MAX_PACKET_DATA + 2 * DIGEST_SIZE,
};

struct framing {
    bool header_digest, data_digest;
};

struct packet {
    struct list link;
    struct job *job; /* the command that it concerns, if any */
    uint64_t arrival;
    struct framing framing;
    bool header_damaged, data_damaged;
    bool truncated;                /* the connection breaks before its last byte */
    uint32_t known_segment_length; /* the initiator's own limit, as it knew it when sending */

    uint8_t bhs[BHS_SIZE];
    uint32_t length;
    uint8_t data[];
};

/* Zeroed memory. Aborts when there is none. */
void *allocate(size_t size);

/* The F bit is set. */
struct packet *packet_new(enum opcode opcode, const void *data, uint32_t length);
struct packet *packet_copy(const struct packet *packet);
void packets_free(struct list *packets);

static inline uint32_t packet_get(const struct packet *packet, enum bhs_field field)
{
    return pdu_get(packet->bhs, field);
}

static inline bool packet_is_immediate(const struct packet *packet)
{
    return (packet->bhs[BHS_OPCODE] & OPCODE_IMMEDIATE) != 0;
}

/* A SNACK's type, a task management function or a Logout's reason. */
static inline unsigned packet_function(const struct packet *packet)
{
    return packet->bhs[BHS_FLAGS] & 0x7fU;
}

/* True for a target's PDU that uses up a StatSN. */
bool packet_is_status(const struct packet *packet);
/* The value of a text key, or NULL. */
const char *packet_key(const struct packet *packet, const char *key);

/* Returns the size. Damage flips the bit that `noise` picks. */
size_t packet_encode(const struct packet *packet, uint32_t noise, uint8_t wire[MAX_WIRE_SIZE]);
size_t packet_wire_size(const uint8_t *bhs, struct framing framing);
/* Returns NULL when a digest or the padding is wrong. */
struct packet *packet_decode(const uint8_t *wire, struct framing framing);
