/* Loop devices. */
#pragma once

#include "device/contents.h"
#include "device/sysfs.h"

struct loop_device_config {
    const char *file;
    struct byte_range range; /* a length of 0 is the whole file */
    uint32_t block_size;
    bool read_only;
};

enum hf_status loop_device_create(const struct loop_device_config *config,
                                  char device[DEVICE_PATH_SIZE], struct hf_error *error);
/* Whether the kernel frees the device when its last user, which may be this call, closes it. */
enum hf_status loop_device_clear_on_close(const char *device, bool enabled, struct hf_error *error);
struct byte_range loop_device_range(const char *device);
/* Reads a block, past every cache. */
bool loop_device_answers(const char *device);
