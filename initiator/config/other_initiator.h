/* Keeps Holdfast off the disks that open-iscsi is using on this host. */
#pragma once

#include "config/destination.h"

/* HF_ERR_BUSY when it has a session with the destination's target and initiator name, and so its
 * disks. */
enum hf_status other_initiator_check(const struct destination *destination, struct hf_error *error);
/* The same, as a warning. */
void other_initiator_warn(const struct destination *destination);
