/* Detaching devices whatever is built on them, and whatever has become of their targets. */
#pragma once

#include "device/attachment.h"

/*
 * Writes out and takes down what it can, from the top; whatever is left on the devices gets errors.
 * A device is given up once no I/O has completed for `patience`.
 */
enum hf_status detach_by_force(const struct attachments *devices, uint64_t patience,
                               struct hf_error *error);
