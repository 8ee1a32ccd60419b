/* The attributes of a block device, which is named by its node: "/dev/nbd0p1". Never opens it. */
#pragma once

#include <glob.h>
#include <sys/types.h>

#include "base/util.h"

enum {
    DEVICE_PATH_SIZE = 48,
    SYSFS_SECTOR_SIZE = 512, /* the unit of "size", whatever the block size */
};

/* Without the final newline. False when there is no such attribute, or it does not fit. */
bool sysfs_read(const char *device, const char *attribute, char *text, size_t size);
/* 0 when there is none. */
uint64_t sysfs_number(const char *device, const char *attribute);
bool sysfs_write(const char *device, const char *attribute, const char *text);
/* The partitions' folders in /sys, which stand for them in the calls above. */
void sysfs_partitions(const char *disk, glob_t *partitions);

/* The kernel's own name for a device number. */
bool sysfs_device_path(dev_t number, char device[DEVICE_PATH_SIZE]);
/* Whether `device` is `disk` or a partition of it. */
bool device_is_on(const char *device, const char *disk);
bool device_has_requests(const char *device);
/* Grows whenever a request completes. */
uint64_t device_completions(const char *device);
