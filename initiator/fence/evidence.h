/* What must hold before the absence of a key means that a node cannot write (safety rule 11). */
#pragma once

#include "fence/fencing.h"

/* Each judges the keys as the disk last listed them. */

/* The keys are those that the cluster's nodes would have now. */
enum hf_status evidence_keys_fit(const struct fencing *fencing, const struct disk *disk,
                                 struct hf_error *error);
/* The node to act on has no other key than the one that the agent takes it to have. */
enum hf_status evidence_key_is_the_nodes(const struct fencing *fencing, struct hf_error *error);
/* No PREEMPT AND ABORT of the key is known to be waiting for its node's commands. */
enum hf_status evidence_writes_have_ended(const struct fencing *fencing, const struct disk *disk,
                                          struct hf_error *error);
/* The target has no saved registration of the key that it could still bring back. */
enum hf_status evidence_key_stays_gone(const struct fencing *fencing, const struct disk *disk,
                                       struct hf_error *error);

/* For `on`: no other node may still believe that the key is its own. */
enum hf_status evidence_key_is_given_up(const struct fencing *fencing, const struct disk *disk,
                                        struct hf_error *error);
/* For `on`: the disk lists no other node's key, or else every node's. */
bool evidence_no_key_is_awaited(const struct fencing *fencing, const struct disk *disk);

/* A key on the disk that is neither this node's nor a member's; 0 when there is none. */
uint64_t evidence_unknown_key(const struct fencing *fencing, const struct disk *disk);
