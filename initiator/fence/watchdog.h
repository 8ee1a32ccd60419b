/* The check for watchdog(8). */
#pragma once

#include "fence/disks.h"

/* The check's exit codes, as watchdog(8) reads them. */
enum watchdog_verdict {
    WATCHDOG_FINE = 0,
    WATCHDOG_KEY_LOST = 2,
    WATCHDOG_UNKNOWN = 245,
};

/* Has the check cover the disk until the next boot, so that a fenced node reboots only once. */
enum hf_status watchdog_add(const struct disk *disk, struct hf_error *error);
enum watchdog_verdict watchdog_check(void);
