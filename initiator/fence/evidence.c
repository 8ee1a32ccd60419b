/* Holds the keys on a disk against the cluster's nodes, and against the disk's history. */
#include "fence/evidence.h"

#include "cli/output.h"
#include "config/reservation_keys.h"
#include "fence/restart.h"

#define REKEY "run 'on' on every node, or put the configuration back"

static const struct member *member_with(const struct members *members, uint64_t key)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->items[i].key == key)
            return &members->items[i];
    }
    return NULL;
}

uint64_t evidence_unknown_key(const struct fencing *fencing, const struct disk *disk)
{
    for (size_t i = 0; i < result_key_count(disk->keys); i++) {
        const uint64_t key = result_key_at(disk->keys, i);
        if (key != result_own_key(disk->keys) && key != fencing->key &&
            !member_with(&fencing->members, key))
            return key;
    }
    return 0;
}

static enum hf_status refuse_unknown_key(const struct disk *disk, uint64_t key,
                                         struct hf_error *error)
{
    return error_set(
        error, HF_ERR_CONFLICT,
        "%s: the keys do not fit the cluster: %s is no node's, as when a node has left "
        "the nodelist or was renamed. If it is a stale one, remove it with 'off' and "
        "key=%s; else " REKEY,
        disk->label, key_format(key).text, key_format(key).text);
}

static enum hf_status check_member(const struct members *members, const struct member *member,
                                   const struct disk *disk, struct hf_error *error)
{
    if (result_lists(disk->keys, member->other_key) && !member_with(members, member->other_key))
        return error_set(error, HF_ERR_CONFLICT,
                         "%s: the keys do not fit the cluster: %s is what key_value=%s gives %s; "
                         "give all nodes the same key_value, and run 'on' on each",
                         disk->label, key_format(member->other_key).text,
                         members->by_position ? "hash" : "id", member->name);
    const uint64_t own_key = result_own_key(disk->keys);
    const uint64_t held = member->is_local && own_key ? own_key : member->former_key;
    if (held != member->key && result_lists(disk->keys, held))
        return error_set(error, HF_ERR_CONFLICT,
                         "%s: the keys do not fit the cluster: %s had key %s, which is still "
                         "registered, and the nodelist now gives it %s; " REKEY,
                         disk->label, member->name, key_format(held).text,
                         key_format(member->key).text);
    return HF_OK;
}

/* A key's upper digits stand for the cluster. */
static bool is_of_cluster(const struct members *members, uint64_t key)
{
    return key >> 16 == members->items[0].key >> 16;
}

enum hf_status evidence_keys_fit(const struct fencing *fencing, const struct disk *disk,
                                 struct hf_error *error)
{
    const struct members *members = &fencing->members;
    for (size_t i = 0; i < members->count; i++) {
        const enum hf_status status = check_member(members, &members->items[i], disk, error);
        if (status != HF_OK)
            return status;
    }
    /* One position too many casts doubt on all the others. A hash depends on its name alone. */
    for (size_t i = 0; members->by_position && members->count && i < result_key_count(disk->keys);
         i++) {
        const uint64_t key = result_key_at(disk->keys, i);
        if (is_of_cluster(members, key) && !member_with(members, key))
            return refuse_unknown_key(disk, key, error);
    }
    return HF_OK;
}

static const struct hf_pr_key_history *find_key(const struct hf_pr_history *history, uint64_t key)
{
    for (uint32_t i = 0; i < history->count; i++) {
        if (history->keys[i].key == key)
            return &history->keys[i];
    }
    return NULL;
}

static bool was_ever_listed(const struct disk *disk, uint64_t key)
{
    struct hf_pr_history history;
    history_from_json(json_object_get(disk->keys, "history"), &history);
    return result_lists(disk->keys, key) || find_key(&history, key);
}

enum hf_status evidence_key_is_the_nodes(const struct fencing *fencing, struct hf_error *error)
{
    const struct disks *disks = &fencing->disks;
    bool listed = false;
    for (size_t i = 0; i < disks->count; i++)
        listed |= was_ever_listed(disks->items[i], fencing->key);
    /* A mistyped name has a hash too, which is on no disk, and so would pass for fenced. */
    if (fencing->unknown.status != HF_OK && !listed)
        return error_set(error, fencing->unknown.status, "%s", fencing->unknown.message);

    for (size_t i = 0; fencing->members.count && i < disks->count; i++) {
        const struct disk *disk = disks->items[i];
        const enum hf_status status = evidence_keys_fit(fencing, disk, error);
        if (status != HF_OK)
            return status;
        /* Where the node's key was never seen, any key without an owner may be that node's. */
        const uint64_t unknown = evidence_unknown_key(fencing, disk);
        if (unknown && !fencing->members.incomplete && !was_ever_listed(disk, fencing->key))
            return refuse_unknown_key(disk, unknown, error);
    }
    return HF_OK;
}

enum hf_status evidence_writes_have_ended(const struct fencing *fencing, const struct disk *disk,
                                          struct hf_error *error)
{
    struct hf_pr_history history;
    history_from_json(json_object_get(disk->keys, "history"), &history);
    const struct hf_pr_key_history *entry = find_key(&history, fencing->key);
    /* A running login of an earlier release does not say for which key. */
    bool is_unanswered = result_findings(disk->keys) & HF_PR_ABORT_PENDING;
    for (uint32_t i = 0; i < history.count; i++)
        is_unanswered &= !history.keys[i].unanswered;
    if (fencing->plain_preempt)
        return HF_OK;
    if (is_unanswered || (entry && entry->unanswered))
        return error_set(error, HF_ERR_BUSY,
                         "%s: the key is gone, but a path failed before the target said that the "
                         "node's writes have ended; try again",
                         disk->label);
    if (entry && entry->uncounted)
        return error_set(error, HF_ERR_BUSY,
                         "%s: the key is gone, but the target has not counted that, so another "
                         "fence may still be waiting for the node's writes to end; try again. If "
                         "the node removed the key itself, run 'on' on any other node first",
                         disk->label);
    return HF_OK;
}

/* Only a node that knew of no saved keys raises the generation, and a restart lowers it. */
static bool rules_out_restart(const struct hf_pr_history *history, const struct disk *disk)
{
    return !history->restarted &&
           number_at(disk->keys, "generation") >= result_key_count(disk->keys) + HF_PR_RESTART_LEAD;
}

bool evidence_no_key_is_awaited(const struct fencing *fencing, const struct disk *disk)
{
    bool lists_all = fencing->members.count > 0 && !fencing->members.incomplete;
    for (size_t i = 0; i < fencing->members.count; i++) {
        const uint64_t key = fencing->members.items[i].key;
        lists_all &= key == fencing->key || result_lists(disk->keys, key);
    }
    return lists_all || !result_lists_others(disk->keys);
}

/* The node that had this key before the nodelist changed, or NULL. */
static const struct member *former_owner(const struct members *members, uint64_t key)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->items[i].former_key == key && members->items[i].key != key)
            return &members->items[i];
    }
    return NULL;
}

/* A node's new key may be listed only because the node before it has not yet given that key up. */
static bool has_new_key(const struct members *members, const struct member *member,
                        const struct disk *disk)
{
    for (size_t steps = 0; member && steps < members->count; steps++) {
        if (!result_lists(disk->keys, member->key))
            return false;
        member = former_owner(members, member->key);
    }
    return true;
}

enum hf_status evidence_key_is_given_up(const struct fencing *fencing, const struct disk *disk,
                                        struct hf_error *error)
{
    const struct member *former = former_owner(&fencing->members, fencing->key);
    if (!former || !was_ever_listed(disk, fencing->key) ||
        has_new_key(&fencing->members, former, disk))
        return HF_OK;
    return error_set(error, HF_ERR_CONFLICT,
                     "%s: key %s was that of %s, which would take it for its own if it has "
                     "not noticed its fence; run 'on' there first, or use key_value=hash",
                     disk->label, key_format(fencing->key).text, former->name);
}

enum hf_status evidence_key_stays_gone(const struct fencing *fencing, const struct disk *disk,
                                       struct hf_error *error)
{
    struct hf_pr_history history;
    history_from_json(json_object_get(disk->keys, "history"), &history);
    const struct hf_pr_key_history *entry = find_key(&history, fencing->key);
    if (entry ? entry->seen && !entry->awaited : rules_out_restart(&history, disk))
        return HF_OK;
    bool is_saved = false;
    const enum hf_status status = disk_saves_keys(disk, &is_saved, error);
    if (status != HF_OK && status != HF_ERR_UNSUPPORTED)
        return status;
    if (status == HF_OK && !is_saved)
        return HF_OK;
    if (target_restores_keys_at_start(disk))
        return HF_OK;
    return error_set(error, HF_ERR_CONFLICT,
                     "%s: the target %s restarted, and may give key %s back when that node next "
                     "logs in, as LIO does with generated ACLs. Fence again once the node is back, "
                     "or power it off and run 'stonith_admin --confirm'; an ACL for each node on "
                     "the target avoids this",
                     disk->label, history.restarted ? "has" : "may have",
                     key_format(fencing->key).text);
}
