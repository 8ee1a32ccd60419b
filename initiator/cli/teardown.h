/* What detach and umount have in common. */
#pragma once

#include "cli/command.h"
#include "device/attachment.h"

struct teardown {
    bool forced;
    uint64_t patience;
    const char *folder; /* for umount */
};

typedef enum hf_status teardown_fn(const struct teardown *teardown,
                                   const struct attachments *devices, struct hf_error *error);

/* Checks for root, and reads --force and --timeout. */
enum hf_status teardown_parse(const struct invocation *invocation, struct teardown *teardown,
                              struct hf_error *error);
/* Runs `step` under the first device's attach lock, then ends each login that was only there for
 * the devices. */
enum hf_status teardown_run(const struct teardown *teardown, const struct attachments *devices,
                            teardown_fn *step, struct hf_error *error);
