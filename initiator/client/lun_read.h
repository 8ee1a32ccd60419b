/* Reading a LUN through its login's NBD socket. Unlike a block device, that sets nothing off. */
#pragma once

#include "base/error.h"

struct lun_reader {
    const char *socket;
    uint64_t lun;
    uint64_t timeout;
};

enum hf_status lun_read(const struct lun_reader *reader, uint64_t offset, uint8_t *bytes,
                        uint32_t length, struct hf_error *error);
