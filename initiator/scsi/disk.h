/* What a disk says of its size, limits, cache and allocation (SBC-3). */
#pragma once

#include "base/util.h"

enum {
    MODE_PAGE_CACHING = 0x08,
    MODE_PAGE_ALL = 0x3f,
    MIN_BLOCK_SIZE = 512,
    MAX_BLOCK_SIZE = 64 * 1024,
};

struct capacity {
    uint64_t blocks;
    uint32_t block_size;
    uint8_t physical_exponent;
    bool is_long_form;   /* from READ CAPACITY (16) */
    bool thin;           /* LBPME */
    bool holes_are_zero; /* LBPRZ */
};

/* In blocks; 0 where the disk states none. */
struct block_limits {
    uint32_t transfer;
    uint32_t unmap;
    uint64_t write_same;
    uint8_t compare_write; /* 0 where the disk lacks the command */
};

struct provisioning {
    bool unmap;            /* LBPU */
    bool write_same_unmap; /* LBPWS */
};

enum write_cache {
    WRITE_CACHE_UNKNOWN,
    WRITE_CACHE_OFF,
    WRITE_CACHE_ON,
};

struct disk_mode {
    bool write_protected;
    bool has_fua;
    enum write_cache cache;
};

struct lba_run {
    uint64_t lba;
    uint32_t blocks;
    bool deallocated;
    bool anchored; /* space is set aside, but holds no data */
};

/* False for data that is too short, or for a disk too large for the 10-byte command. */
bool capacity_parse_10(const uint8_t *bytes, size_t length, struct capacity *capacity);
bool capacity_parse_16(const uint8_t *bytes, size_t length, struct capacity *capacity);
/* Puts right the block sizes that Linux puts right: 0, and a CD's raw sectors. */
void capacity_mend(struct capacity *capacity, uint8_t device_type);
bool block_size_is_usable(uint32_t size);
/* The block size is a power of two within bounds, and the size fits a signed 64-bit offset. */
bool capacity_is_usable(const struct capacity *capacity);

struct block_limits vpd_parse_block_limits(const uint8_t *bytes, size_t length);
struct provisioning vpd_parse_provisioning(const uint8_t *bytes, size_t length);
bool vpd_parse_rotational(const uint8_t *bytes, size_t length);

/* False, leaving `mode` alone, without a whole header. */
bool mode_parse_6(const uint8_t *bytes, size_t length, struct disk_mode *mode);
bool mode_parse_10(const uint8_t *bytes, size_t length, struct disk_mode *mode);

/* The descriptor at `index` of GET LBA STATUS data; false past the last. */
bool lba_status_run(const uint8_t *bytes, size_t length, size_t index, struct lba_run *run);
