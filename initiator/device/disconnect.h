/* The parts of a detach that ask no login: writing out, cutting off, and tidying up afterwards. */
#pragma once

#include "device/io_wait.h"

/* For steps that need no answer from the target. */
#define LOCAL_PATIENCE (5 * SECOND)

/* Detached by force, and only kept by whoever still has it open. Its I/O fails at once. */
bool attachment_is_cut_off(const struct attachment *attachment);
bool attachment_is_mounted(const struct attachment *attachment);
struct device_work device_work_on(const struct attachment *attachment, uint64_t patience);

/* Fails the device's I/O. The service has dropped the device's socket, or is gone. */
enum hf_status detach_cut(const struct attachment *attachment, struct hf_error *error);
/* Removes what a device that has gone leaves behind. */
enum hf_status detach_tidy_up(const struct attachment *gone, struct hf_error *error);
/* Removes each FUSE file of the login that no loop device is using. */
enum hf_status detach_idle_files(const char *login_id, struct hf_error *error);

/* The two halves of a forced logout. The service goes on serving `context` during the first. */
enum hf_status detach_flush_all(const char *login_id, struct hf_context *context,
                                struct hf_error *error);
enum hf_status detach_cut_all(const char *login_id, struct hf_error *error);
