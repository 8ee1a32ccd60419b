/* The part of a login's status that is read from /sys and the mount table, by whoever asked. */
#pragma once

#include <jansson.h>

#include "base/error.h"

/*
 * Gives each attached LUN its "device" and "mount_points". The login has named only the kernel
 * devices that it knows of, since it must not wait for those files.
 */
enum hf_status device_status_add(const char *login_id, json_t *login, struct hf_error *error);
