/* Waiting until a new block device can be used by any of its names. */
#pragma once

#include "base/error.h"

/* Called between short waits; false gives up. */
typedef bool udev_patience_fn(void *user);

/*
 * Has the kernel read the partition table and then, if udev is running, returns once it has
 * handled the disk and each partition. HF_ERR_TIMEOUT when patience ran out. `as_new` announces
 * the disk with the "add" event that LVM waits for, and that the NBD driver never sends.
 */
enum hf_status udev_wait_for_disk(const char *device, bool as_new, udev_patience_fn *patience,
                                  void *user, struct hf_error *error);
/* Whether udev has events to handle, and so may hold a device open for a moment. */
bool udev_is_busy(void);
