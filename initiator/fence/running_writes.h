/* Ending the writes that a victim had inside the target when its key was removed. */
#pragma once

#include "fence/fencing.h"

/* For a disk that no longer lists the key. `took_over` when that key held the reservation. */
enum hf_status running_writes_end(const struct fencing *fencing, struct disk *disk, bool took_over,
                                  struct hf_error *error);
/* Before anything is changed: with `require_abort`, fails where this node could not end them. */
enum hf_status running_writes_require(const struct fencing *fencing, struct disk *disk,
                                      struct hf_error *error);
/* Afterwards: warns where it cannot have ended them, or with `require_abort` fails. */
enum hf_status running_writes_check(const struct fencing *fencing, struct disk *disk,
                                    struct hf_error *error);
