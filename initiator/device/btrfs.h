/* The devices of a btrfs, which may be several. */
#pragma once

#include <glob.h>

#include "base/error.h"

enum {
    BTRFS_SUPERBLOCK_OFFSET = 64 * KIB,
    BTRFS_SUPERBLOCK_SIZE = 4 * KIB,
    BTRFS_ID_SIZE = 16,
};

struct btrfs_member {
    uint8_t file_system[BTRFS_ID_SIZE];
    uint64_t devid;
    uint64_t device_count; /* of the file system */
};

/* False when the bytes are no superblock. */
bool btrfs_parse(const uint8_t superblock[BTRFS_SUPERBLOCK_SIZE], struct btrfs_member *member);
enum hf_status btrfs_read(const char *device, struct btrfs_member *member, struct hf_error *error);

/* The folders in /sys of all devices of the mounted btrfs that has this one. */
void btrfs_mounted_members(const char *device, glob_t *members);

/* Only the kernel's log names a missing device. Open it before the mount; -1 is harmless. */
int btrfs_log_open(void);
/* "devid 2 uuid ...", if the log has named one since. */
bool btrfs_log_find_missing(int log, char *name, size_t size);
