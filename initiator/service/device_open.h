/* Giving the kernel a socket to a LUN: for the device that waits for one, or for a new device. */
#pragma once

#include <holdfast/lun.h>

#include "config/destination.h"

struct device_opening {
    const struct destination *destination;
    const struct hf_lun_info *disk;
    uint16_t flags; /* NBD's transmission flags */
    int socket;
    bool may_create;
};

/* Set in the value, beside the device's index. */
#define DEVICE_CREATED (UINT64_C(1) << 32)

/* Whether the kernel could use the LUN at all. `lun` may be NULL. */
enum hf_status device_check_lun(struct hf_lun *lun, uint64_t number, struct hf_error *error);
/* A helper_fn on an opening. HF_ERR_CANCELLED when no device waits and none may be created. */
enum hf_status device_open(const void *argument, uint64_t *value, struct hf_error *error);

/* What a device was made for. */
struct served_disk {
    const char *wwid;
    uint64_t size;
    uint32_t block_size;
    bool read_only;
};

/* The waiting writes were meant for one disk, and must not be failed while they can still wait. */
enum hf_status device_check_same_disk(const char *name, const struct served_disk *served,
                                      const struct hf_lun_info *disk, struct hf_error *error);
