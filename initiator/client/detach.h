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
/* The usual refusal, for a device that is mounted or built on. It changes nothing. */
enum hf_status detach_check_unused(const struct attachments *list, struct hf_error *error);
/* Unmounts one folder, and detaches each of its devices that has no other use. */
enum hf_status detach_mount(const struct attachments *devices, const char *folder, bool forced,
                            uint64_t patience, struct hf_error *error);

/* Detaches all devices of the login, or refuses. If `forced`, only writes them out. */
enum hf_status detach_before_logout(const char *login_id, bool forced, uint64_t patience,
                                    struct hf_error *error);
/* For the devices of a login whose process is gone. */
enum hf_status detach_leftovers(const char *login_id, bool forced, struct hf_error *error);
