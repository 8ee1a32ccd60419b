/* What is on a disk. `name` is what messages call it. */
#pragma once

#include "base/error.h"

enum {
    FILE_SYSTEM_NAME_SIZE = 32
};

struct byte_range {
    uint64_t offset, length;
};

/* HF_ERR_NOT_FOUND, with the partitions that there are, when it has no such partition. */
enum hf_status contents_partition(const char *path, const char *name, uint32_t block_size,
                                  uint32_t number, struct byte_range *range,
                                  struct hf_error *error);
/* HF_ERR_NOT_FOUND for a blank disk; HF_ERR_USAGE when it holds something else. */
enum hf_status contents_file_system(const char *path, const char *name,
                                    char type[FILE_SYSTEM_NAME_SIZE], struct hf_error *error);
