/* A short stand-in for bytes that are only ever compared. Stored files hold such values. */
#pragma once

#include <isa-l/crc64.h>
#include <stddef.h>
#include <stdint.h>

static inline uint64_t digest64(const void *bytes, size_t length)
{
    return crc64_ecma_refl(0, bytes, length);
}
