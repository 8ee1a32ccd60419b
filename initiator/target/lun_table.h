/* A target's LUNs, by number, and the disks that are expected among them. */
#pragma once

#include "block/lun.h"

enum {
    MAX_LUNS = 16384
};

struct hf_lun;
struct hf_target;

/* Sorted by number. */
struct lun_array {
    struct hf_lun **items;
    size_t count;
};

struct lun_table {
    struct lun_array all;
    struct lun_array published; /* those that the program has been shown */
    size_t room;                /* of both */
    struct list expectations;
};

struct expectation {
    uint64_t number;
    struct expected_disk disk;
    struct list link;
};

struct hf_lun *lun_table_find(const struct lun_table *table, const uint8_t address[LUN_SIZE]);
/* Makes the LUN unless it is known, or its number is taken. False when memory runs out. */
bool lun_table_add(struct hf_target *target, const uint8_t address[LUN_SIZE]);
void lun_table_publish(struct lun_table *table, struct hf_lun *lun);
void lun_table_free(struct lun_table *table);

/* Declares `lun`. The body must not add one. */
#define EACH_LUN(lun, target)                                                                      \
    for (struct hf_lun **at_ = (target)->luns.all.items, *(lun) = NULL;                            \
         at_ && at_ < (target)->luns.all.items + (target)->luns.all.count && ((lun) = *at_);       \
         at_++)
