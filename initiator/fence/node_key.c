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

const char *node_name(const struct cluster_node *node)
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
    if (found)
        return error_set(error, HF_ERR_USAGE,
                         "the nodelist of cluster %s has more than one node '%s'", cluster->name,
                         node);
    return error_set(error, HF_ERR_NOT_FOUND,
                     "the nodelist of cluster %s has no node '%s'; if it is a Pacemaker Remote "
                     "node, add it to remote_nodes",
                     cluster->name, node);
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

/* The digits of the node at `index`, counting the remote ones after the nodelist's. */
static enum hf_status digits_at(const struct cluster *cluster, enum key_method method, size_t index,
                                const char **name, uint16_t *digits, struct hf_error *error)
{
    const bool is_remote = index >= cluster->count;
    *name =
        is_remote ? cluster->remotes[index - cluster->count] : node_name(&cluster->nodes[index]);
    *digits = position_digits(index);
    return *name && (is_remote || method == KEY_BY_HASH) ? hash_name(*name, digits, error) : HF_OK;
}

static enum hf_status by_hash(const struct cluster *cluster, enum key_method method,
                              const char *node, uint16_t *digits, struct hf_error *error)
{
    enum hf_status status = hash_name(node, digits, error);
    for (size_t i = 0; i < cluster->count + cluster->remote_count && status == HF_OK; i++) {
        const char *other = NULL;
        uint16_t others = 0;
        status = digits_at(cluster, method, i, &other, &others, error);
        if (status == HF_OK && other && strcmp(other, node) != 0 && others == *digits)
            return error_set(error, HF_ERR_USAGE,
                             "the keys of %s and %s collide, as both end in %04x; use the other "
                             "key_value, or rename one",
                             node, other, others);
    }
    return status;
}

static enum hf_status make_key(const struct cluster *cluster, const char *node, uint16_t digits,
                               uint64_t *key, struct hf_error *error)
{
    uint16_t prefix = 0;
    const enum hf_status status = hash_name(cluster->name, &prefix, error);
    *key = (uint64_t)prefix << 16 | digits;
    if (status == HF_OK && *key == 0)
        return error_set(error, HF_ERR_USAGE,
                         "the key of %s would be 0, which is none; use the other key_value", node);
    return status;
}

enum hf_status node_key_as_remote(const struct cluster *cluster, enum key_method method,
                                  const char *node, uint64_t *key, struct hf_error *error)
{
    uint16_t digits = 0;
    const enum hf_status status = by_hash(cluster, method, node, &digits, error);
    return status == HF_OK ? make_key(cluster, node, digits, key, error) : status;
}

enum hf_status node_key(const struct cluster *cluster, enum key_method method, const char *node,
                        uint64_t *key, struct hf_error *error)
{
    size_t position = 0;
    if (cluster_has_remote(cluster, node) && !find_node(cluster, node, &position))
        return node_key_as_remote(cluster, method, node, key, error);
    if (method == KEY_BY_HASH && !may_be_member(cluster, node))
        return refuse_name(cluster, node, 0, error);
    uint16_t digits = 0;
    const enum hf_status status = method == KEY_BY_HASH
                                      ? by_hash(cluster, method, node, &digits, error)
                                      : by_position(cluster, node, &digits, error);
    return status == HF_OK ? make_key(cluster, node, digits, key, error) : status;
}

enum hf_status node_check_local(const struct cluster *cluster, const char *node,
                                struct hf_error *error)
{
    size_t position = 0;
    const size_t found = find_node(cluster, node, &position);
    const bool is_other = found ? position != cluster->local : cluster_has_remote(cluster, node);
    if (!cluster->knows_local || !is_other)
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
    uint64_t key = 0;
    for (size_t i = 0; i < cluster->count && status == HF_OK; i++) {
        if (node_name(&cluster->nodes[i]))
            status = node_key(cluster, method, node_name(&cluster->nodes[i]), &key, error);
    }
    for (size_t i = 0; i < cluster->remote_count && status == HF_OK; i++)
        status = node_key(cluster, method, cluster->remotes[i], &key, error);
    return status;
}
