/* Keeping a target's disks attached, from boot to shutdown: the work of holdfast-attach@.service.
 */
#pragma once

#include "config/destination.h"

/*
 * Waits for the target's login, which it never starts, and attaches each disk as it appears; only
 * the one LUN, if the destination has one. Returns after SIGTERM or SIGINT, having detached them by
 * force. Any other signal leaves them attached.
 */
enum hf_status follow_target(const struct destination *destination, struct hf_error *error);
