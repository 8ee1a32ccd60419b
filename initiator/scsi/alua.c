/* Decodes REPORT TARGET PORT GROUPS data. */
#include "scsi/alua.h"

#include "base/bytes.h"

/* The descriptor after `last`, or the first for NULL; NULL past the end. */
static const uint8_t *next_group(const uint8_t *bytes, size_t length, const uint8_t *last)
{
    if (length < 4)
        return NULL;
    const size_t at = last ? (size_t)(last - bytes) + 8 + 4 * (size_t)last[7] : 4;
    return at + 8 <= MIN(length, 4 + (uint64_t)get_be32(bytes)) ? bytes + at : NULL;
}

static enum access_state state_of(const uint8_t *descriptor)
{
    const uint8_t value = descriptor[0] & 0x0f;
    const bool reserved = value > ACCESS_LBA_DEPENDENT && value < ACCESS_OFFLINE;
    return reserved ? ACCESS_UNAVAILABLE : (enum access_state)value;
}

bool alua_find_state(const uint8_t *bytes, size_t length, int32_t group, enum access_state *state)
{
    for (const uint8_t *each = NULL; (each = next_group(bytes, length, each));) {
        if (get_be16(each + 2) == group) {
            *state = state_of(each);
            return true;
        }
    }
    return false;
}

/* LIO always lists its default group, number 0, as active, even when no port is in it. */
bool alua_any_active(const uint8_t *bytes, size_t length)
{
    for (const uint8_t *each = NULL; (each = next_group(bytes, length, each));) {
        if ((each[7] > 0 || get_be16(each + 2) != 0) && alua_is_active(state_of(each)))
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
