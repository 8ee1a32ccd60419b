/* Fencing and unfencing a node on disks that are open. */
#pragma once

#include "fence/disks.h"

struct fencing {
    struct disks disks;
    uint64_t key; /* of the node to act on */
    bool aptpl, plain_preempt, verbose;
};

/* Makes the key this node's, and sees that each disk is reserved. */
enum hf_status fencing_on(struct fencing *fencing, struct hf_error *error);
/* Succeeds only when every disk was seen to be reserved, and to lack the key. */
enum hf_status fencing_off(struct fencing *fencing, struct hf_error *error);
/* A node that can write to any one disk is not off. */
bool fencing_is_on(const struct fencing *fencing);
