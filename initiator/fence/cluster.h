/* The cluster as corosync knows it, and the keys that its nodes have. */
#pragma once

#include "base/error.h"

enum {
    CLUSTER_MAX_NODES = 1024,
    CLUSTER_MAX_LINKS = 8,
};

/* Any member may be NULL. */
struct cluster_node {
    char *name;
    char *addresses[CLUSTER_MAX_LINKS];
};

/* Starts as {0}. A node's index is its position in the nodelist. */
struct cluster {
    char *name;
    struct cluster_node *nodes;
    size_t count;
    bool knows_local; /* only a running corosync tells which node this is */
    size_t local;
    char *remotes[CLUSTER_MAX_NODES]; /* Pacemaker Remote nodes, which corosync does not know */
    size_t remote_count;
};

#define AUTO_CLUSTER CLEANUP(cluster_clear)

/*
 * Reads the file, or asks the program, whichever is not NULL. With neither, asks the running
 * corosync, or else reads its usual file.
 */
enum hf_status cluster_load(struct cluster *cluster, const char *conf_path, const char *cmapctl,
                            struct hf_error *error);
/* Both take the text apart. `source` is for messages. */
enum hf_status cluster_parse_conf(struct cluster *cluster, char *text, const char *source,
                                  struct hf_error *error);
enum hf_status cluster_parse_cmap(struct cluster *cluster, char *text, struct hf_error *error);
/* Takes names parted by commas or white space. */
enum hf_status cluster_add_remotes(struct cluster *cluster, const char *names,
                                   struct hf_error *error);
/* Adds those that the running Pacemaker knows, if it answers. */
void cluster_ask_pacemaker(struct cluster *cluster);
bool cluster_has_remote(const struct cluster *cluster, const char *node);
void cluster_clear(struct cluster *cluster);

enum key_method {
    KEY_BY_POSITION,
    KEY_BY_HASH,
};

/* Pacemaker calls a node without a name by its first address. May be NULL. */
const char *node_name(const struct cluster_node *node);
/*
 * The key that fence_scsi gives the node; a remote node has no position, so its key is always its
 * hash. Refuses one that another node has as well. HF_ERR_NOT_FOUND for a name that is no node's.
 */
enum hf_status node_key(const struct cluster *cluster, enum key_method method, const char *node,
                        uint64_t *key, struct hf_error *error);
/* The key that the name would have as a remote node's. */
enum hf_status node_key_as_remote(const struct cluster *cluster, enum key_method method,
                                  const char *node, uint64_t *key, struct hf_error *error);
/* Refuses a name that is known to be another node's than this one's. */
enum hf_status node_check_local(const struct cluster *cluster, const char *node,
                                struct hf_error *error);
/* Refuses a cluster in which any two nodes would have one key. */
enum hf_status node_keys_check(const struct cluster *cluster, enum key_method method,
                               struct hf_error *error);
