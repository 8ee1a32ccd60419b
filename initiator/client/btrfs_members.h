/* Finding and attaching the other devices of a btrfs that is about to be mounted. */
#pragma once

#include "client/attach.h"
#include "device/btrfs.h"

struct found_member {
    uint64_t devid;
    uint32_t partition;
    struct volume volume;
};

/* Starts as {0}. */
struct btrfs_members {
    struct btrfs_member own;
    struct found_member *others;
    size_t count;
};

#define AUTO_BTRFS_MEMBERS CLEANUP(btrfs_members_clear)

/*
 * Looks among all that is attached, and then among the other LUNs of the volume's target. Attaches
 * no LUN but a member. One that stays missing is left for the kernel to judge.
 */
enum hf_status btrfs_members_attach(const struct volume *volume, struct btrfs_members *members,
                                    struct hf_error *error);
/* Adds to the error of a failed mount which device is missing. `log` is from btrfs_log_open(). */
void btrfs_members_explain(const struct btrfs_members *members, const char *name, int log,
                           struct hf_error *error);
/* After a failure: detaches what btrfs_members_attach() attached. */
void btrfs_members_undo(struct btrfs_members *members);
void btrfs_members_clear(struct btrfs_members *members);
