/* Serial number arithmetic (RFC 1982), as RFC 7143 4.2.2.1 prescribes for every counter. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

static inline bool serial_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

static inline bool serial_after(uint32_t a, uint32_t b)
{
    return serial_before(b, a);
}
