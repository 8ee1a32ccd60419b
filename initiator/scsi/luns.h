/* LUN addresses (SAM-5 4.7), and the list that REPORT LUNS gives. */
#pragma once

#include "base/util.h"
#include "wire/pdu.h"

enum {
    LUN_LIST_HEADER = 8
};

/* The number that an administrator sees: 257 for 0x4101, and for 0x0101 too. */
uint64_t lun_number(const uint8_t address[LUN_SIZE]);
/* A number that no other address has, as Linux counts: for addresses with no plainer one. */
uint64_t lun_full_number(const uint8_t address[LUN_SIZE]);

/* How many LUNs the list claims, which may be more than arrived. False without a header. */
bool lun_list_count(const uint8_t *bytes, size_t length, uint32_t *count);
/* NULL past the last one that arrived. */
const uint8_t *lun_list_entry(const uint8_t *bytes, size_t length, size_t index);
