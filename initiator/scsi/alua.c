/* Decodes REPORT TARGET PORT GROUPS data. */
#include "scsi/alua.h"

#include "base/bytes.h"

bool alua_find_state(const uint8_t *bytes, size_t length, int32_t group, enum access_state *state)
{
    if (length < 4)
        return false;
    const uint64_t end = MIN(length, 4 + (uint64_t)get_be32(bytes));
    for (size_t at = 4; at + 8 <= end; at += 8 + 4 * (size_t)bytes[at + 7]) {
        if (get_be16(bytes + at + 2) != group)
            continue;
        const uint8_t value = bytes[at] & 0x0f;
        const bool reserved = value > ACCESS_LBA_DEPENDENT && value < ACCESS_OFFLINE;
        *state = reserved ? ACCESS_UNAVAILABLE : (enum access_state)value;
        return true;
    }
    return false;
}

bool alua_is_active(enum access_state state)
{
    return state == ACCESS_OPTIMISED || state == ACCESS_NON_OPTIMISED ||
           state == ACCESS_LBA_DEPENDENT;
}

const char *alua_state_name(enum access_state state)
{
    switch (state) {
    case ACCESS_OPTIMISED:
        return "optimised";
    case ACCESS_NON_OPTIMISED:
    case ACCESS_LBA_DEPENDENT:
        return "non-optimised";
    case ACCESS_STANDBY:
        return "standby";
    case ACCESS_OFFLINE:
        return "offline";
    case ACCESS_TRANSITIONING:
        return "transitioning";
    default:
        return "unavailable";
    }
}
