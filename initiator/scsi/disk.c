/* Decodes a disk's capacity, limits, mode pages and allocation. */
#include "scsi/disk.h"

#include "base/bytes.h"
#include "scsi/inquiry.h"

bool capacity_parse_10(const uint8_t *bytes, size_t length, struct capacity *capacity)
{
    if (length < 8 || get_be32(bytes) == UINT32_MAX)
        return false;
    *capacity = (struct capacity){.blocks = get_be32(bytes) + 1, .block_size = get_be32(bytes + 4)};
    return true;
}

bool capacity_parse_16(const uint8_t *bytes, size_t length, struct capacity *capacity)
{
    if (length < 12)
        return false;
    *capacity = (struct capacity){.blocks = get_be64(bytes) + 1, .block_size = get_be32(bytes + 8)};
    capacity->is_long_form = true;
    if (length >= 15) {
        capacity->physical_exponent = bytes[13] & 0x0f;
        capacity->thin = bytes[14] & 0x80;
        capacity->holes_are_zero = bytes[14] & 0x40;
    }
    return true;
}

void capacity_mend(struct capacity *capacity, uint8_t device_type)
{
    const uint32_t size = capacity->block_size;
    if (size == 0 && capacity->blocks == 1)
        capacity->blocks = 0; /* the answer was all zeroes */
    if (device_type_is_read_only(device_type) && (size == 0 || size == 2340 || size == 2352))
        capacity->block_size = 2048;
    else if (size == 0)
        capacity->block_size = MIN_BLOCK_SIZE;
}

bool block_size_is_usable(uint32_t size)
{
    return size >= MIN_BLOCK_SIZE && size <= MAX_BLOCK_SIZE && (size & (size - 1)) == 0;
}

bool capacity_is_usable(const struct capacity *capacity)
{
    return block_size_is_usable(capacity->block_size) && capacity->blocks > 0 &&
           capacity->blocks <= (uint64_t)INT64_MAX / capacity->block_size;
}

struct block_limits vpd_parse_block_limits(const uint8_t *bytes, size_t length)
{
    length = vpd_length(bytes, length, VPD_BLOCK_LIMITS);
    return (struct block_limits){
        .transfer = length >= 12 ? get_be32(bytes + 8) : 0,
        .unmap = length >= 24 ? get_be32(bytes + 20) : 0,
        .write_same = length >= 44 ? get_be64(bytes + 36) : 0,
        .compare_write = length >= 6 ? bytes[5] : 0,
    };
}

struct provisioning vpd_parse_provisioning(const uint8_t *bytes, size_t length)
{
    const uint8_t flags = vpd_length(bytes, length, VPD_PROVISIONING) >= 6 ? bytes[5] : 0;
    return (struct provisioning){.unmap = flags & 0x80, .write_same_unmap = flags & 0x40};
}

bool vpd_parse_rotational(const uint8_t *bytes, size_t length)
{
    /* A rate of 0 is "not reported", and 1 is "does not rotate". */
    return vpd_length(bytes, length, VPD_CHARACTERISTICS) >= 6 && get_be16(bytes + 4) > 1;
}

static enum write_cache find_write_cache(const uint8_t *bytes, size_t at, size_t end)
{
    while (at + 4 <= end) {
        const bool subpage = bytes[at] & 0x40;
        if (!subpage && (bytes[at] & 0x3f) == MODE_PAGE_CACHING && bytes[at + 1] > 0)
            return bytes[at + 2] & 0x04 ? WRITE_CACHE_ON : WRITE_CACHE_OFF;
        at += subpage ? 4 + (size_t)get_be16(bytes + at + 2) : 2 + (size_t)bytes[at + 1];
    }
    return WRITE_CACHE_UNKNOWN;
}

static struct disk_mode mode_of(uint8_t device_specific, enum write_cache cache)
{
    return (struct disk_mode){
        .write_protected = device_specific & 0x80,
        .has_fua = device_specific & 0x10,
        .cache = cache,
    };
}

bool mode_parse_6(const uint8_t *bytes, size_t length, struct disk_mode *mode)
{
    if (length < 4)
        return false;
    const size_t end = MIN(length, 1 + (size_t)bytes[0]);
    *mode = mode_of(bytes[2], find_write_cache(bytes, 4 + (size_t)bytes[3], end));
    return true;
}

bool mode_parse_10(const uint8_t *bytes, size_t length, struct disk_mode *mode)
{
    if (length < 8)
        return false;
    const size_t end = MIN(length, 2 + (size_t)get_be16(bytes));
    *mode = mode_of(bytes[3], find_write_cache(bytes, 8 + (size_t)get_be16(bytes + 6), end));
    return true;
}

bool lba_status_run(const uint8_t *bytes, size_t length, size_t index, struct lba_run *run)
{
    enum {
        HEADER = 8,
        DESCRIPTOR = 16,
    };
    if (length < HEADER)
        return false;
    const uint64_t end = MIN(length, 4 + (uint64_t)get_be32(bytes));
    if (end < HEADER || index >= (end - HEADER) / DESCRIPTOR)
        return false;
    const uint8_t *descriptor = bytes + HEADER + index * DESCRIPTOR;
    *run = (struct lba_run){
        .lba = get_be64(descriptor),
        .blocks = get_be32(descriptor + 8),
        .deallocated = (descriptor[12] & 0x0f) == 1,
        .anchored = (descriptor[12] & 0x0f) == 2,
    };
    return true;
}
