/* Mounted file systems on block devices. */
#pragma once

#include "base/error.h"
#include "device/sysfs.h"

struct mounted {
    char device[DEVICE_PATH_SIZE]; /* the kernel's name for it; empty for other sources */
    char *folder;
    bool is_btrfs; /* it may then have more devices */
};

/* Starts as {0}. In the order of mounting. */
struct mounts {
    struct mounted *items;
    size_t count;
};

#define AUTO_MOUNTS CLEANUP(mounts_clear)

/* Touches no file system but /proc, /sys and /dev. */
enum hf_status mounts_list(struct mounts *list, struct hf_error *error);
void mounts_clear(struct mounts *list);
/* The topmost mount on a canonical path, or NULL. */
const struct mounted *mounts_at(const struct mounts *list, const char *folder);
/* Whether the file system has this very device. */
bool mount_has_device(const struct mounted *mounted, const char *device);
/* Whether it has the disk, or a partition of it. */
bool mount_is_on(const struct mounted *mounted, const char *disk);
/* The first mount of the disk or of a partition, or NULL. */
const struct mounted *mounts_of(const struct mounts *list, const char *disk);

/* Marks the mount as one that needs the network. `options` may be NULL. */
enum hf_status mount_device(const char *device, const char *folder, const char *type,
                            const char *options, struct hf_error *error);
/* Waits for the device. `lazy` takes a busy file system out of the tree too. */
enum hf_status unmount_folder(const char *folder, bool lazy, struct hf_error *error);
/* Waits for the device. Fails while a file is open for writing. */
bool remount_read_only(const char *folder);
/* Waits for the device. Returns 0, or the errno value of a write that failed. */
int sync_folder(const char *folder);
