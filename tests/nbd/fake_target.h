/* A target for the NBD server: it records each call, and a test says when and how the call ends. */
#pragma once

#include <holdfast/holdfast.h>

#include "base/list.h"

enum call_type {
    CALL_READ,
    CALL_WRITE,
    CALL_FLUSH,
    CALL_DISCARD,
    CALL_WRITE_ZEROES,
    CALL_EXTENTS,
};

struct call {
    struct list link;
    struct hf_lun *lun;
    enum call_type type;
    uint8_t *buffer;
    uint64_t length, offset;
    uint32_t flags;
    size_t *extent_count;
    hf_done_fn *done;
    void *user;
};

struct hf_lun {
    struct hf_lun_info info;
    struct hf_target *target;
};

struct hf_target {
    struct hf_lun luns[4];
    size_t lun_count;
    struct list calls; /* oldest first */
    size_t call_count;
    enum hf_status refusal; /* what the next calls return */
};

/* LUN 0 is a controller, 1 a thin disk of 1 GiB, and 257 a read-only disk of 64 KiB blocks. */
void fake_target_init(struct hf_target *target);
/* Every disk holds the same bytes, whatever is written. */
uint8_t fake_byte(uint64_t offset);
/* A read that succeeds is filled in, and so are extents: holes and data of 4 KiB in turn. */
void fake_finish(struct call *call, enum hf_status status);
void fake_finish_all(struct hf_target *target, enum hf_status status);
