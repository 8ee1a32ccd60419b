/* Growing a kernel device with its LUN, at a moment when that cannot hang the host. */
#pragma once

#include "device/sysfs.h"
#include "service/module.h"
#include "service/watched_helper.h"

struct device_growth {
    struct service *service;
    struct hf_lun *lun; /* NULL while no device is served */
    char device[DEVICE_PATH_SIZE];
    uint64_t size;         /* the device's */
    uint64_t wanted_since; /* NEVER when it has the LUN's size */
    bool has_told;         /* the log, of the wait */
    struct timer look_again;
    struct watched_helper resizing;
};

void device_growth_init(struct device_growth *growth, struct service *service);
/* Call it once the device is served, and whenever the LUN may have grown. */
void device_growth_follow(struct device_growth *growth, const char *device, struct hf_lun *lun);
/* The device is no longer served. A resize that has begun runs to its end. */
void device_growth_stop(struct device_growth *growth);
/* Leaves such a resize to itself. */
void device_growth_abandon(struct device_growth *growth);
