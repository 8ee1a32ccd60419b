/* Fencing and unfencing a node on disks that are open. */
#pragma once

#include "fence/disks.h"

/* A node of the cluster. A key that it does not have is 0. */
struct member {
    const char *name;
    uint64_t key;
    uint64_t other_key;  /* by the other key_value */
    uint64_t former_key; /* when this node was last unfenced */
    bool is_local;
};

/* Empty when keys are given, not derived from names. */
struct members {
    struct member *items;
    size_t count;
    bool by_position; /* so that a key may have passed from one node to another */
    bool incomplete;  /* some nodes have no known name, and so no known key */
};

struct fencing {
    struct disks disks;
    struct members members;
    uint64_t key;            /* of the node to act on */
    struct hf_error unknown; /* set when the cluster has no node of that name */
    bool aptpl, plain_preempt, require_abort, verbose;
};

/* Makes the key this node's. Succeeds only when each disk is reserved and lets this node write. */
enum hf_status fencing_on(struct fencing *fencing, struct hf_error *error);
/* Succeeds only when every disk is reserved, and the key was seen to be gone for good. */
enum hf_status fencing_off(struct fencing *fencing, struct hf_error *error);
/* A node that can write to any one disk is on. Fails where `off` could not show that it is off. */
enum hf_status fencing_status(struct fencing *fencing, bool *is_on, struct hf_error *error);
/* Fails when the disks show that this node could not fence. Changes nothing. */
enum hf_status fencing_monitor(struct fencing *fencing, struct hf_error *error);
