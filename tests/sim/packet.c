#include "sim/packet.h"

#include <isa-l/crc.h>

void *allocate(size_t size)
{
    void *memory = calloc(1, MAX(size, 1));
    if (!memory)
        abort();
    return memory;
}

struct packet *packet_new(enum opcode opcode, const void *data, uint32_t length)
{
    /* One more byte, so that text always ends in a NUL. */
    struct packet *packet = allocate(sizeof(*packet) + length + 1);
    list_init(&packet->link);
    packet->bhs[BHS_OPCODE] = (uint8_t)opcode;
    packet->bhs[BHS_FLAGS] = FLAG_FINAL;
    put_be24(packet->bhs + BHS_DATA_LENGTH, length);
    packet->length = length;
    if (data)
        memcpy(packet->data, data, length);
    return packet;
}

struct packet *packet_copy(const struct packet *packet)
{
    struct packet *copy = packet_new(OP_NOP_OUT, packet->data, packet->length);
    memcpy(copy->bhs, packet->bhs, BHS_SIZE);
    copy->job = packet->job;
    copy->framing = packet->framing;
    return copy;
}

void packets_free(struct list *packets)
{
    LIST_EACH(packet, packets, struct packet, link)
        free(packet);
    list_init(packets);
}

bool packet_is_status(const struct packet *packet)
{
    switch (pdu_opcode(packet->bhs)) {
    case OP_R2T:
        return false;
    case OP_DATA_IN:
        return pdu_has(packet->bhs, FLAG_STATUS);
    case OP_NOP_IN:
        return packet_get(packet, BHS_ITT) != RESERVED_TAG;
    default:
        return true;
    }
}

const char *packet_key(const struct packet *packet, const char *key)
{
    const size_t length = strlen(key);
    const char *text = (const char *)packet->data;
    for (const char *pair = text; pair < text + packet->length; pair += strlen(pair) + 1) {
        if (strncmp(pair, key, length) == 0 && pair[length] == '=')
            return pair + length + 1;
    }
    return NULL;
}

/* Apart from wire/digest.c on purpose, so that the two check each other. */
static uint32_t digest(const uint8_t *bytes, size_t length)
{
    return htole32(~crc32_iscsi((uint8_t *)bytes, (int)length, UINT32_MAX));
}

static size_t append_digest(uint8_t *bytes, size_t length)
{
    const uint32_t value = digest(bytes, length);
    memcpy(bytes + length, &value, DIGEST_SIZE);
    return length + DIGEST_SIZE;
}

static bool digest_follows(const uint8_t *bytes, size_t length)
{
    const uint32_t value = digest(bytes, length);
    return memcmp(bytes + length, &value, DIGEST_SIZE) == 0;
}

static void flip_bit(uint8_t *bytes, size_t length, uint32_t noise)
{
    bytes[noise / 8 % length] ^= (uint8_t)(1U << noise % 8);
}

size_t packet_encode(const struct packet *packet, uint32_t noise, uint8_t wire[MAX_WIRE_SIZE])
{
    size_t header = BHS_SIZE;
    memcpy(wire, packet->bhs, BHS_SIZE);
    if (packet->framing.header_digest)
        header = append_digest(wire, header);
    if (packet->header_damaged)
        flip_bit(wire, header, noise);
    if (packet->length == 0)
        return header;

    uint8_t *data = wire + header;
    size_t length = packet->length + pdu_padding(packet->length);
    memset(data + length - 4, 0, 4);
    memcpy(data, packet->data, packet->length);
    if (packet->framing.data_digest)
        length = append_digest(data, length);
    if (packet->data_damaged)
        flip_bit(data, length, noise);
    return header + length;
}

size_t packet_wire_size(const uint8_t *bhs, struct framing framing)
{
    const uint32_t length = pdu_data_length(bhs);
    return BHS_SIZE + (framing.header_digest ? DIGEST_SIZE : 0) + length + pdu_padding(length) +
           (framing.data_digest && length ? DIGEST_SIZE : 0);
}

struct packet *packet_decode(const uint8_t *wire, struct framing framing)
{
    static const uint8_t zeros[4];
    const uint32_t length = pdu_data_length(wire);
    const uint8_t *data = wire + BHS_SIZE + (framing.header_digest ? DIGEST_SIZE : 0);

    if (framing.header_digest && !digest_follows(wire, BHS_SIZE))
        return NULL;
    if (framing.data_digest && length && !digest_follows(data, length + pdu_padding(length)))
        return NULL;
    if (memcmp(data + length, zeros, pdu_padding(length)) != 0)
        return NULL;

    struct packet *packet = packet_new(OP_NOP_OUT, data, length);
    memcpy(packet->bhs, wire, BHS_SIZE);
    packet->framing = framing;
    return packet;
}
