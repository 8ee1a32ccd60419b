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
/* What this node last stored about a disk that the check covers; for any other, unregistered. */
enum hf_pr_state watchdog_last_state(const struct disk *disk);
enum watchdog_verdict watchdog_check(void);
