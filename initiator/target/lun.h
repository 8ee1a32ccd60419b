/* The public LUN: a disk of block/, with its reservation upkeep. */
#pragma once

#include "block/lun.h"
#include "reservation/reservation.h"
#include "target/target.h"

struct hf_lun {
    struct hf_target *target;
    uint64_t number;
    uint8_t address[LUN_SIZE];
    bool published; /* the program has been shown it */
    struct lun *block;
    struct reservation reservation;
};

/* How each disk reaches its target and its reservation upkeep. */
extern const struct lun_events target_lun_events;

/* Returns NULL when memory runs out. */
struct hf_lun *target_lun_new(struct hf_target *target, const uint8_t address[LUN_SIZE],
                              uint64_t number, const struct expected_disk *expected);
void target_lun_free(struct hf_lun *lun);

static inline enum hf_status lun_check_call(const struct hf_lun *lun, hf_done_fn *done)
{
    return target_check_call(lun ? lun->target : NULL, done);
}

#define WAIT_ON_LUN(lun, error, ...)                                                               \
    ((lun) ? WAIT_FOR((lun)->target->context, error, __VA_ARGS__)                                  \
           : error_set(error, HF_ERR_USAGE, "no LUN was given"))
