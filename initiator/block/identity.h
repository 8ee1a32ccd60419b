/* What probes have found out about a logical unit, and whether it is still the same one. */
#pragma once

#include "scsi/disk.h"
#include "scsi/inquiry.h"

struct nexus;

struct device {
    struct inquiry inquiry;
    struct identification identification;
    char serial[SERIAL_SIZE];
    struct capacity capacity; /* no blocks unless it is a disk that can be used */
    struct block_limits limits;
    struct provisioning provisioning;
    struct disk_mode mode;
    bool rotational;
    uint64_t medium; /* a digest of the disc in a CD drive; 0 for other devices */
};

/* A check that fails logs why, and puts the nexus in NEXUS_OTHER_DISK. */

/* Compares type and designators with the pinned ones, or pins them if they are the first. */
bool identity_check(struct nexus *nexus, const struct device *seen);
bool identity_check_capacity(struct nexus *nexus, const struct capacity *seen);
bool identity_check_medium(struct nexus *nexus, const struct device *seen);
/* Takes over the size, limits and mode of a device that passed the checks. */
void identity_adopt(struct nexus *nexus, const struct device *seen);
