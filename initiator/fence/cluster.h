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
void cluster_clear(struct cluster *cluster);

enum key_method {
    KEY_BY_POSITION,
    KEY_BY_HASH,
};

/*
 * The key that fence_scsi gives the node. Refuses one that another node has as well, and a name
 * that cannot be any node's.
 */
enum hf_status node_key(const struct cluster *cluster, enum key_method method, const char *node,
                        uint64_t *key, struct hf_error *error);
/* Refuses a name that is known to be another node's than this one's. */
enum hf_status node_check_local(const struct cluster *cluster, const char *node,
                                struct hf_error *error);
/* Refuses a cluster in which any two nodes would have one key. */
enum hf_status node_keys_check(const struct cluster *cluster, enum key_method method,
                               struct hf_error *error);
