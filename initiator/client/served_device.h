/* What a command asks a device's login about it. */
#pragma once

#include "device/attachment.h"

/* Its I/O waits for a process to take it over. */
bool served_device_is_orphan(const struct attachment *attachment);
/* Its I/O waits for a process, or for a path to the target. */
bool served_device_is_waiting(const struct attachment *attachment);
/* Has the login let go of the device, and fails the device's I/O. May be repeated. */
enum hf_status served_device_cut(const struct attachment *attachment, struct hf_error *error);
