/* The keys of all the cluster's nodes: as they are now, and as they were at this node's last 'on'.
 */
#pragma once

#include "fence/cluster.h"
#include "fence/fencing.h"

/* Replaces `members`, which borrows the cluster's names. */
enum hf_status members_list(struct members *members, const struct cluster *cluster,
                            enum key_method method, struct hf_error *error);
/* Stores the present keys as the former ones. */
enum hf_status members_remember(const struct members *members, struct hf_error *error);
bool members_are_remembered(const struct members *members);
/* Whether the key is one that a node's name gives, or gave. */
bool members_derive(const struct members *members, uint64_t key);
void members_clear(struct members *members);
