/* Derives every node's key, and keeps them in STATE/node-keys.json. */
#include "fence/members.h"

#include "config/folders.h"
#include "config/reservation_keys.h"
#include "os/files.h"

#define FILE_NAME "node-keys.json"

enum {
    FORMAT_VERSION = 1
};

static enum hf_status load_former(json_t **state, struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = folder_file(FOLDER_STATE, path, error, FILE_NAME);
    if (status == HF_OK)
        status = state_load(path, FORMAT_VERSION, state, error);
    return status == HF_ERR_NOT_FOUND ? HF_OK : status;
}

/* A node whose key is refused, as for a collision, cannot have registered, and is left out. */
static void add(struct members *members, const struct cluster *cluster, const char *name,
                bool is_local, const json_t *former)
{
    const enum key_method method = members->by_position ? KEY_BY_POSITION : KEY_BY_HASH;
    const enum key_method other = members->by_position ? KEY_BY_HASH : KEY_BY_POSITION;
    struct member member = {.name = name, .is_local = is_local};
    if (!name || node_key(cluster, method, name, &member.key, NULL) != HF_OK) {
        members->incomplete = true;
        return;
    }
    if (node_key(cluster, other, name, &member.other_key, NULL) != HF_OK)
        member.other_key = 0;
    key_from_json(json_object_get(json_object_get(former, "nodes"), name), &member.former_key);
    members->items[members->count++] = member;
}

enum hf_status members_list(struct members *members, const struct cluster *cluster,
                            enum key_method method, struct hf_error *error)
{
    json_auto_t *former = NULL;
    const enum hf_status status = load_former(&former, error);
    if (status != HF_OK)
        return status;
    members_clear(members);
    members->items = calloc(cluster->count + cluster->remote_count + 1, sizeof(*members->items));
    if (!members->items)
        return error_no_memory(error);
    members->by_position = method == KEY_BY_POSITION && cluster->count > 0;
    members->incomplete = cluster->count == 0;
    for (size_t i = 0; i < cluster->count; i++) {
        /* Such a node may go by any host name. */
        const bool is_nameless = method == KEY_BY_HASH && !cluster->nodes[i].name;
        add(members, cluster, is_nameless ? NULL : node_name(&cluster->nodes[i]),
            cluster->knows_local && cluster->local == i, former);
    }
    for (size_t i = 0; i < cluster->remote_count; i++)
        add(members, cluster, cluster->remotes[i], false, former);
    return HF_OK;
}

enum hf_status members_remember(const struct members *members, struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = folder_prepare(FOLDER_STATE, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_STATE, path, error, FILE_NAME);
    if (status != HF_OK)
        return status;
    json_t *nodes = json_object();
    for (size_t i = 0; nodes && i < members->count; i++) {
        const struct member *member = &members->items[i];
        if (json_object_set_new(nodes, member->name, key_to_json(member->key)) < 0)
            json_decrefp(&nodes);
    }
    json_auto_t *state = json_pack("{s:o}", "nodes", nodes);
    return state ? state_store(path, FORMAT_VERSION, state, error) : error_no_memory(error);
}

bool members_are_remembered(const struct members *members)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->items[i].former_key)
            return true;
    }
    return false;
}

bool members_derive(const struct members *members, uint64_t key)
{
    for (size_t i = 0; key && i < members->count; i++) {
        const struct member *member = &members->items[i];
        if (key == member->former_key || key >> 16 == member->key >> 16)
            return true;
    }
    return false;
}

void members_clear(struct members *members)
{
    free(members->items);
    *members = (struct members){0};
}
