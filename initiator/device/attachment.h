/*
 * The block devices that stand for LUNs. Only the kernel keeps track of them, so no record can go
 * stale: an NBD device tells its LUN by its backend identifier, and a loop device by its file.
 */
#pragma once

#include "config/destination.h"
#include "device/sysfs.h"

enum attachment_kind {
    ATTACHMENT_KERNEL,
    ATTACHMENT_FUSE, /* a loop device over a FUSE file, for the LUN or for one partition of it */
};

struct attachment {
    enum attachment_kind kind;
    char login_id[LOGIN_ID_SIZE];
    uint64_t lun;
    char device[DEVICE_PATH_SIZE];
};

/* Starts as {0}. */
struct attachments {
    struct attachment *items;
    size_t count;
};

#define AUTO_ATTACHMENTS CLEANUP(attachments_clear)

/* Those of one login; of all, for NULL. */
enum hf_status attachments_list(const char *login_id, struct attachments *list,
                                struct hf_error *error);
/* Drops those that fail the test. */
void attachments_keep(struct attachments *list,
                      bool (*test)(const struct attachment *attachment, const void *user),
                      const void *user);
/* Those of the destination's login; of its LUN alone, if it has one. */
enum hf_status attachments_of(const struct destination *destination, struct attachments *list,
                              struct hf_error *error);
void attachments_clear(struct attachments *list);

/* By the kernel's name of a device or of a partition. False when it is not Holdfast's. */
bool attachment_of(const char *device, struct attachment *attachment);
/*
 * Whether the kernel detaches the device when its last user closes it. HF_ERR_NOT_FOUND when it is
 * detached already.
 */
enum hf_status attachment_end_on_close(const struct attachment *attachment, bool enabled,
                                       struct hf_error *error);
/* Whether the device still stands for the same LUN. */
bool attachment_exists(const struct attachment *attachment);
