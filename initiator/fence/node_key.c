/* fence_scsi's keys: four hex digits for the cluster, then four for the node. */
#include <openssl/evp.h>
#include <string.h>

#include "base/bytes.h"
#include "fence/cluster.h"

static enum hf_status hash_name(const char *name, uint16_t *hash, struct hf_error *error)
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    /* This is no use for security, so it may come from outside a FIPS provider. */
    if (EVP_Q_digest(NULL, "MD5", "-fips", name, strlen(name), digest, NULL) != 1)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "OpenSSL has no MD5 to derive keys with; give each node a key instead");
    *hash = get_be16(digest);
    return HF_OK;
}

/* The decimal digits of a position are read as hexadecimal ones: 10 gives 0x0010. */
static uint16_t position_digits(size_t position)
{
    unsigned digits = 0;
    for (unsigned shift = 0; position; shift += 4, position /= 10)
        digits |= (unsigned)(position % 10) << shift;
    return (uint16_t)digits;
}

/* Pacemaker calls a node without a name by its first address. */
static const char *name_of(const struct cluster_node *node)
{
    return node->name ? node->name : node->addresses[0];
}

static bool has_name(const struct cluster_node *node, const char *name)
{
    return node->name && strcmp(node->name, name) == 0;
}

static bool has_address(const struct cluster_node *node, const char *address)
{
    for (size_t i = 0; i < CLUSTER_MAX_LINKS; i++) {
        if (node->addresses[i] && strcmp(node->addresses[i], address) == 0)
            return true;
    }
    return false;
}

static size_t count_nodes(const struct cluster *cluster, const char *name, size_t *position,
                          bool (*matches)(const struct cluster_node *node, const char *name))
{
    size_t found = 0;
    for (size_t i = 0; i < cluster->count; i++) {
        if (matches(&cluster->nodes[i], name)) {
            *position = i;
            found++;
        }
    }
    return found;
}

/* Returns how many nodes the name fits. */
static size_t find_node(const struct cluster *cluster, const char *node, size_t *position)
{
    return count_nodes(cluster, node, position, has_name)
               ?: count_nodes(cluster, node, position, has_address);
}

static enum hf_status refuse_name(const struct cluster *cluster, const char *node, size_t found,
                                  struct hf_error *error)
{
    return error_set(error, HF_ERR_NOT_FOUND, "the nodelist of cluster %s has %s node '%s'",
                     cluster->name, found ? "more than one" : "no", node);
}

static enum hf_status by_position(const struct cluster *cluster, const char *node, uint16_t *digits,
                                  struct hf_error *error)
{
    size_t position = 0;
    const size_t found = find_node(cluster, node, &position);
    if (found != 1)
        return refuse_name(cluster, node, found, error);
    *digits = position_digits(position);
    return HF_OK;
}

/* A node that is listed by its address alone, or not at all, may go by any host name. */
static bool may_be_member(const struct cluster *cluster, const char *node)
{
    for (size_t i = 0; i < cluster->count; i++) {
        if (!cluster->nodes[i].name || has_name(&cluster->nodes[i], node))
            return true;
    }
    return cluster->count == 0;
}

static enum hf_status by_hash(const struct cluster *cluster, const char *node, uint16_t *digits,
                              struct hf_error *error)
{
    /* A mistyped name has a hash too, which is on no disk, and so would pass for fenced. */
    if (!may_be_member(cluster, node))
        return refuse_name(cluster, node, 0, error);
    enum hf_status status = hash_name(node, digits, error);
    for (size_t i = 0; i < cluster->count && status == HF_OK; i++) {
        const char *other = name_of(&cluster->nodes[i]);
        uint16_t hash = 0;
        if (!other || strcmp(other, node) == 0)
            continue;
        status = hash_name(other, &hash, error);
        if (status == HF_OK && hash == *digits)
            return error_set(error, HF_ERR_USAGE,
                             "the keys of %s and %s collide, as both names hash to %04x; use "
                             "key_value=id, or rename one",
                             node, other, hash);
    }
    return status;
}

enum hf_status node_key(const struct cluster *cluster, enum key_method method, const char *node,
                        uint64_t *key, struct hf_error *error)
{
    uint16_t prefix = 0;
    uint16_t digits = 0;
    enum hf_status status = hash_name(cluster->name, &prefix, error);
    if (status == HF_OK)
        status = (method == KEY_BY_HASH ? by_hash : by_position)(cluster, node, &digits, error);
    *key = (uint64_t)prefix << 16 | digits;
    if (status == HF_OK && *key == 0)
        return error_set(error, HF_ERR_USAGE,
                         "the key of %s would be 0, which is none; use the other key_value", node);
    return status;
}

enum hf_status node_check_local(const struct cluster *cluster, const char *node,
                                struct hf_error *error)
{
    size_t position = 0;
    if (!cluster->knows_local || find_node(cluster, node, &position) != 1 ||
        position == cluster->local)
        return HF_OK;
    return error_set(error, HF_ERR_USAGE,
                     "%s is another node, and this one would take its key; run 'on' there, as "
                     "'stonith_admin --unfence %s' does",
                     node, node);
}

enum hf_status node_keys_check(const struct cluster *cluster, enum key_method method,
                               struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < cluster->count && status == HF_OK; i++) {
        uint64_t key = 0;
        if (name_of(&cluster->nodes[i]))
            status = node_key(cluster, method, name_of(&cluster->nodes[i]), &key, error);
    }
    return status;
}
