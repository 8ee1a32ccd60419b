/* The CRC32C of header and data digests (RFC 7143 13.1). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DIGEST_START UINT32_C(0xffffffff)

uint32_t digest_update(uint32_t state, const uint8_t *bytes, size_t length);
/* `field` is the four bytes on the wire. */
void digest_store(uint32_t state, uint8_t *field);
bool digest_matches(uint32_t state, const uint8_t *field);
