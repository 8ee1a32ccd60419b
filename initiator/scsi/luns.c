/* Converts LUN addresses, and decodes REPORT LUNS data. */
#include "scsi/luns.h"

uint64_t lun_full_number(const uint8_t address[LUN_SIZE])
{
    uint64_t number = 0;
    for (size_t level = 0; level < LUN_SIZE / 2; level++)
        number |= (uint64_t)get_be16(address + 2 * level) << (16 * level);
    return number;
}

uint64_t lun_number(const uint8_t address[LUN_SIZE])
{
    enum {
        PAST_FLAT = 0x8000,
        EXTENDED_FLAT = 0xd2,
    };
    const uint64_t full = lun_full_number(address);
    if (full < PAST_FLAT)
        return full & 0x3fff;
    if (address[0] == EXTENDED_FLAT && get_be32(address + 4) == 0)
        return get_be24(address + 1);
    return full;
}

bool lun_list_count(const uint8_t *bytes, size_t length, uint32_t *count)
{
    if (length < LUN_LIST_HEADER)
        return false;
    *count = get_be32(bytes) / LUN_SIZE;
    return true;
}

const uint8_t *lun_list_entry(const uint8_t *bytes, size_t length, size_t index)
{
    uint32_t count;
    if (!lun_list_count(bytes, length, &count) || index >= count ||
        index >= (length - LUN_LIST_HEADER) / LUN_SIZE)
        return NULL;
    return bytes + LUN_LIST_HEADER + index * LUN_SIZE;
}
