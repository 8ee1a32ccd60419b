/*
 * Taking file systems and devices down. What waits on a device runs in a helper process, which is
 * given up once no I/O has completed for `patience`: a slow target is waited for, a lost one is
 * not.
 */
#pragma once

#include "device/attachment.h"

/* Flushes and detaches. HF_ERR_BUSY, naming the user, when the device is in use. */
enum hf_status detach_device(const struct attachment *attachment, uint64_t patience,
                             struct hf_error *error);
/* Writes out and unmounts what it can; whatever is left on the device gets errors. */
enum hf_status detach_by_force(const struct attachment *attachment, uint64_t patience,
                               struct hf_error *error);
/* Unmounts one folder, and detaches the device unless it has another use. */
enum hf_status detach_mount(const struct attachment *attachment, const char *folder, bool forced,
                            uint64_t patience, struct hf_error *error);

/* Detaches all devices of the login, or refuses. If `forced`, only writes them out. */
enum hf_status detach_before_logout(const char *login_id, bool forced, uint64_t patience,
                                    struct hf_error *error);
/* For the devices of a login whose process is gone. */
enum hf_status detach_leftovers(const char *login_id, bool forced, struct hf_error *error);
