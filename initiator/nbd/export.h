/* A LUN as NBD clients see it. */
#pragma once

#include <holdfast/holdfast.h>

enum {
    EXPORT_NAME_SIZE = 21,
    EXPORT_DESCRIPTION_SIZE = 256,
    ALLOCATION_CONTEXT_ID = 1, /* of base:allocation, the only metadata context */
};

/* What a handshake settles, and the transmission phase goes by. */
struct export_terms {
    struct hf_lun *lun;
    uint64_t size;
    uint32_t max_payload;
    bool read_only;
    bool structured;
    bool block_status;
};

bool export_is_offered(struct hf_lun *lun);
/* The empty name stands for a target's only disk. Returns NULL when there is no such export. */
struct hf_lun *export_find(struct hf_target *target, const uint8_t *name, size_t length);
void export_name(struct hf_lun *lun, char name[EXPORT_NAME_SIZE]);
void export_describe(struct hf_lun *lun, char description[EXPORT_DESCRIPTION_SIZE]);
uint32_t export_preferred_block_size(struct hf_lun *lun);
