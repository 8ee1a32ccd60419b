/* Computes CRC32C digests. */
#include "wire/digest.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <string.h>

uint32_t digest_update(uint32_t state, const uint8_t *bytes, size_t length)
{
    /* A data segment is below 16 MiB, so its length fits. ISA-L only reads the bytes. */
    return length ? crc32_iscsi((uint8_t *)bytes, (int)length, state) : state;
}

void digest_store(uint32_t state, uint8_t *field)
{
    const uint32_t value = htole32(~state);
    memcpy(field, &value, sizeof(value));
}

bool digest_matches(uint32_t state, const uint8_t *field)
{
    uint8_t expected[sizeof(state)];
    digest_store(state, expected);
    return memcmp(expected, field, sizeof(expected)) == 0;
}
