/* Registers this node, and removes another node's key. */
#include "fence/fencing.h"

#include <string.h>
#include <strings.h>

#include "cli/output.h"
#include "config/reservation_keys.h"
#include "fence/evidence.h"
#include "fence/running_writes.h"
#include "fence/watchdog.h"
#include "os/progress.h"

#define FENCING_TYPE HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY

enum {
    /* The victim's key may come back for a moment, when a new session of its own raced with us. */
    OFF_ROUNDS = 5
};

typedef enum hf_status disk_step(const struct fencing *fencing, struct disk *disk,
                                 struct hf_error *error);

/* In the order that all nodes share, up to the first failure. */
static enum hf_status on_each_disk(const struct fencing *fencing, disk_step *step,
                                   struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < fencing->disks.count && status == HF_OK; i++)
        status = step(fencing, fencing->disks.items[i], error);
    return status;
}

/* How many disks list the key of the node to act on. */
static size_t count_listing(const struct fencing *fencing)
{
    size_t listing = 0;
    for (size_t i = 0; i < fencing->disks.count; i++)
        listing += result_lists(fencing->disks.items[i]->keys, fencing->key);
    return listing;
}

static void report(const struct fencing *fencing, const struct disk *disk, const char *done,
                   uint64_t key)
{
    if (fencing->verbose)
        notice("%s: %s %s", disk->label, done, key_format(key).text);
}

/* Without a reservation, a node needs no key to write. */
static enum hf_status see_reserved(const struct fencing *fencing, const struct disk *disk,
                                   uint64_t own_key, enum hf_pr_type *type, struct hf_error *error)
{
    enum hf_status status = disk_read_type(disk, type, error);
    if (status != HF_OK || *type != HF_PR_NONE)
        return status;
    const struct hf_pr_request reserve = {
        .action = HF_PR_RESERVE, .type = FENCING_TYPE, .key = own_key};
    const enum hf_status reserved = disk_change(disk, reserve, error);
    if (reserved == HF_OK) {
        *type = FENCING_TYPE;
        report(fencing, disk, "reserved with key", own_key);
    }
    if (reserved != HF_ERR_CONFLICT)
        return reserved;
    /* Another node may have been quicker, which is as good. */
    struct hf_error reading;
    return disk_read_type(disk, type, &reading) == HF_OK && *type != HF_PR_NONE ? HF_OK : reserved;
}

/* The initiator other than this one that has the key, or NULL. */
static const char *other_owner(const json_t *full_status, const struct disk *disk, uint64_t key)
{
    const json_t *registrations = json_object_get(full_status, "registrations");
    for (size_t i = 0; i < json_array_size(registrations); i++) {
        const json_t *entry = json_array_get(registrations, i);
        uint64_t listed = 0;
        key_from_json(json_object_get(entry, "key"), &listed);
        /* SPDK gives these keys with their bytes reversed. */
        if ((listed == key || listed == __builtin_bswap64(key)) &&
            strcasecmp(text_at(entry, "initiator"), disk->destination.initiator_name) != 0)
            return text_at(entry, "initiator");
    }
    return NULL;
}

/* Where the device does not say who registered a key, the running cluster can say whose it is. */
static bool is_own_by_cluster(const struct fencing *fencing, const struct disk *disk)
{
    struct hf_error misfit;
    for (size_t i = 0; i < fencing->members.count; i++) {
        const struct member *member = &fencing->members.items[i];
        if (member->is_local && member->key == fencing->key)
            return result_own_key(disk->keys) == 0 &&
                   evidence_keys_fit(fencing, disk, &misfit) == HF_OK;
    }
    return false;
}

/* Two nodes with one key could not be fenced apart. */
static enum hf_status check_key_is_free(const struct fencing *fencing, struct disk *disk,
                                        struct hf_error *error)
{
    const bool is_listed = result_lists(disk->keys, fencing->key);
    struct hf_error claim;
    if (!is_listed && evidence_key_is_given_up(fencing, disk, &claim) == HF_OK)
        return HF_OK;
    json_auto_t *full_status = NULL;
    const enum hf_status status = disk_ask(disk, HF_PR_FULL_STATUS, &full_status, error);
    if (status != HF_OK && status != HF_ERR_UNSUPPORTED)
        return status;
    /* Where the device names the owners, the key's former node can see that it has passed on. */
    if (!is_listed)
        return full_status ? HF_OK : error_set(error, claim.status, "%s", claim.message);
    const char *owner = other_owner(full_status, disk, fencing->key);
    if (!full_status && result_own_key(disk->keys) != fencing->key &&
        !is_own_by_cluster(fencing, disk))
        owner = "another node, it seems";
    if (!owner)
        return HF_OK;
    return error_set(error, HF_ERR_CONFLICT,
                     "%s: keys collide: %s is registered already, by %s. Run 'on' on the node that "
                     "it names; if the key is a stale one, fence it from another node first",
                     disk->label, key_format(fencing->key).text, owner);
}

static enum hf_status check_own_key(struct disk *disk, struct hf_error *error)
{
    if (disk_has_own_key(disk))
        return HF_OK;
    if (result_own_key(disk->keys) == 0)
        return error_set(error, HF_ERR_CONFLICT,
                         "%s: this node has no key, and never registers in order to fence; run "
                         "'on' here first",
                         disk->label);
    return error_set(error, HF_ERR_CONFLICT, "%s: this node is fenced: it has lost its key %s",
                     disk->label, key_format(result_own_key(disk->keys)).text);
}

static enum hf_status check_not_locked_out(const struct disk *disk, struct hf_error *error)
{
    if (!(result_findings(disk->keys) & HF_PR_LOCKED_OUT))
        return HF_OK;
    return error_set(error, HF_ERR_CONFLICT,
                     "%s: this node's key is registered, but the target lets it neither write nor "
                     "fence, as when another login of the name %s holds the reservation; see "
                     "'holdfast pr full-status', and fence that login's key from another node",
                     disk->label, disk->destination.initiator_name);
}

static enum hf_status check_type(const struct disk *disk, enum hf_pr_type type,
                                 struct hf_error *error)
{
    if (type == HF_PR_NONE)
        return error_set(error, HF_ERR_CONFLICT,
                         "%s: there is no reservation, so a fenced node can write; run 'on' on a "
                         "sound node",
                         disk->label);
    if (type < FENCING_TYPE)
        return error_set(error, HF_ERR_CONFLICT,
                         "%s: a reservation of type %d lets only its holder write; release it "
                         "with 'holdfast pr release'",
                         disk->label, type);
    return HF_OK;
}

static enum hf_status register_key(const struct fencing *fencing, const struct disk *disk,
                                   bool aptpl, struct hf_error *error)
{
    const struct hf_pr_request request = {
        .action = HF_PR_REGISTER_IGNORE,
        .action_key = fencing->key,
        .flags = HF_PR_STRICT | (aptpl ? HF_PR_APTPL : 0U),
    };
    return disk_change(disk, request, error);
}

static enum hf_status verify_on(const struct fencing *fencing, struct disk *disk, bool raises,
                                struct hf_error *error)
{
    const uint32_t tests = HF_PR_TEST_ACCESS | (raises ? HF_PR_TEST_RESTARTS : 0U) |
                           (fencing->plain_preempt ? 0U : HF_PR_TEST_ABORT);
    const enum hf_status status = disk_test(disk, tests, error)
                                      ?: check_own_key(disk, error)
                                      ?: check_not_locked_out(disk, error);
    if (status != HF_OK)
        return status;
    if (!json_object_get(disk->keys, "findings"))
        notice("%s: the running login is of an earlier release, which cannot test that this node "
               "may write; log out and in again",
               disk->label);
    if (!fencing->plain_preempt && result_findings(disk->keys) & HF_PR_LACKS_ABORT)
        notice("%s: the target lacks PREEMPT AND ABORT, so every fence will fail unless "
               "plain_preempt=1 is set; fence_holdfast(8) describes its risk",
               disk->label);
    return HF_OK;
}

static enum hf_status unfence_disk(const struct fencing *fencing, struct disk *disk,
                                   struct hf_error *error)
{
    const uint64_t former = result_own_key(disk->keys);
    bool is_saved = false;
    enum hf_status status = disk_saves_keys(disk, &is_saved, error);
    if (status != HF_OK && status != HF_ERR_UNSUPPORTED)
        return status;
    /* Saved keys may have come back from a restart, which raising the generation would hide. */
    const bool raises = !is_saved || evidence_no_key_is_awaited(fencing, disk);
    /* The last REGISTER decides on APTPL for every node, so one without it keeps what is in force.
     */
    status = register_key(fencing, disk, fencing->aptpl || is_saved, error);
    if (status != HF_OK)
        return status;
    if (disk_has_own_key(disk) && former != fencing->key)
        notice("%s: this node has given up its key %s, by which it can no longer be fenced",
               disk->label, key_format(former).text);
    report(fencing, disk, "registered key", fencing->key);

    enum hf_pr_type type = HF_PR_NONE;
    status = see_reserved(fencing, disk, fencing->key, &type, error);
    if (status != HF_OK)
        return status;
    return check_type(disk, type, error) ?: verify_on(fencing, disk, raises, error)
                                         ?: watchdog_add(disk, error);
}

enum hf_status fencing_on(struct fencing *fencing, struct hf_error *error)
{
    const enum hf_status status = on_each_disk(fencing, check_key_is_free, error);
    return status == HF_OK ? on_each_disk(fencing, unfence_disk, error) : status;
}

static enum hf_status check_may_fence(const struct fencing *fencing, struct disk *disk,
                                      struct hf_error *error)
{
    if (result_own_key(disk->keys) == fencing->key)
        return error_set(error, HF_ERR_USAGE,
                         "%s is this node's own key, and a node never fences itself",
                         key_format(fencing->key).text);
    return check_own_key(disk, error) ?: running_writes_require(fencing, disk, error);
}

static enum hf_status preempt(const struct fencing *fencing, const struct disk *disk,
                              struct hf_error *error)
{
    struct hf_pr_request request = {
        .action = HF_PR_PREEMPT_ABORT,
        .type = FENCING_TYPE,
        .key = result_own_key(disk->keys),
        .action_key = fencing->key,
    };
    const enum hf_status status = disk_change(disk, request, error);
    if (status != HF_ERR_UNSUPPORTED)
        return status;
    if (!fencing->plain_preempt)
        return error_set(error, status,
                         "%s; plain_preempt=1 fences without it, at the risk that a write already "
                         "inside the target lands afterwards",
                         error->message);
    request.action = HF_PR_PREEMPT;
    return disk_change(disk, request, error);
}

static enum hf_status fence_disk(const struct fencing *fencing, struct disk *disk,
                                 struct hf_error *error)
{
    enum hf_pr_type type = HF_PR_NONE;
    enum hf_status status = see_reserved(fencing, disk, result_own_key(disk->keys), &type, error);
    if (status == HF_OK)
        status = disk_read_keys(disk, error);
    if (status == HF_OK)
        status = check_own_key(disk, error);
    if (status != HF_OK)
        return status;
    if (!result_lists(disk->keys, fencing->key))
        return running_writes_end(fencing, disk, false, error);
    json_auto_t *reservation = NULL;
    status = disk_ask(disk, HF_PR_READ_RESERVATION, &reservation, error)
                 ?: preempt(fencing, disk, error);
    if (status != HF_OK)
        return status;
    report(fencing, disk, "removed key", fencing->key);
    return running_writes_end(fencing, disk, result_holder(reservation) == fencing->key, error);
}

/* A portal that has lost the keys has lost the reservation too, and lets anybody write. */
static bool paths_disagree(const struct disk *disk)
{
    return result_findings(disk->keys) & (HF_PR_PATHS_DIFFER | HF_PR_PATH_SET_ASIDE);
}

/* After HF_PR_TEST_PATHS. A change between the readings looks the same, hence HF_ERR_BUSY. */
static enum hf_status check_paths_agree(const struct disk *disk, struct hf_error *error)
{
    if (!paths_disagree(disk))
        return HF_OK;
    return error_set(
        error, HF_ERR_BUSY,
        "%s: the target's portals list different keys, so a node that is fenced on one "
        "can write through another; have them share their reservations",
        disk->label);
}

/* The key is not listed. This says whether that keeps the node out. */
static enum hf_status confirm_off(const struct fencing *fencing, struct disk *disk,
                                  struct hf_error *error)
{
    return evidence_writes_have_ended(fencing, disk, error)
               ?: check_paths_agree(disk, error)
               ?: evidence_key_stays_gone(fencing, disk, error);
}

/* HF_ERR_BUSY when another round may help. */
static enum hf_status verify_off(const struct fencing *fencing, struct disk *disk,
                                 struct hf_error *error)
{
    enum hf_pr_type type = HF_PR_NONE;
    enum hf_status status = disk_read_type(disk, &type, error);
    if (status == HF_OK)
        status = disk_test(disk, HF_PR_TEST_PATHS, error);
    if (status == HF_OK)
        status = check_own_key(disk, error);
    if (status != HF_OK)
        return status;
    if (result_lists(disk->keys, fencing->key))
        return error_set(error, HF_ERR_BUSY, "%s: key %s is still registered", disk->label,
                         key_format(fencing->key).text);
    if (type == HF_PR_NONE)
        return error_set(error, HF_ERR_BUSY, "%s: there is no reservation to keep the node out",
                         disk->label);
    status = confirm_off(fencing, disk, error);
    if (status == HF_OK)
        report(fencing, disk, "verified the absence of key", fencing->key);
    return status;
}

/*
 * Of two nodes that fence each other, the first disk lets one through. The other meets a conflict
 * there and goes no further, so it never takes the winner's key from a later disk.
 */
enum hf_status fencing_off(struct fencing *fencing, struct hf_error *error)
{
    enum hf_status status =
        evidence_key_is_the_nodes(fencing, error) ?: on_each_disk(fencing, check_may_fence, error);
    if (status != HF_OK)
        return status;
    const bool was_listed = count_listing(fencing) > 0;
    for (int round = 0; round < OFF_ROUNDS; round++) {
        status = on_each_disk(fencing, fence_disk, error);
        if (status == HF_OK)
            status = on_each_disk(fencing, verify_off, error);
        /* Each round reads the state first, so a lost answer is never replayed blindly. */
        if (status != HF_ERR_BUSY && status != HF_ERR_UNREACHABLE)
            break;
    }
    status = status ?: on_each_disk(fencing, running_writes_check, error);
    if (status == HF_OK && !was_listed)
        notice("key %s is on none of the disks: the node is fenced already, or never registered",
               key_format(fencing->key).text);
    return status;
}

enum hf_status fencing_status(struct fencing *fencing, bool *is_on, struct hf_error *error)
{
    const size_t listing = count_listing(fencing);
    if (listing > 0 && listing < fencing->disks.count)
        notice("key %s is registered on only %zu of the %zu disks", key_format(fencing->key).text,
               listing, fencing->disks.count);
    *is_on = listing > 0;
    if (*is_on)
        return HF_OK;
    return evidence_key_is_the_nodes(fencing, error) ?: on_each_disk(fencing, confirm_off, error);
}

static enum hf_status compare_paths(struct disk *disk, struct hf_error *error)
{
    enum hf_status status = HF_ERR_BUSY;
    for (int round = 0; round < OFF_ROUNDS && status == HF_ERR_BUSY; round++)
        status = disk_test(disk, HF_PR_TEST_PATHS, error) ?: check_paths_agree(disk, error);
    /* By now it is no passing state. */
    if (status == HF_ERR_BUSY && paths_disagree(disk))
        return error->status = HF_ERR_CONFLICT;
    return status;
}

/* A disk without keys, and a node without one, are only waiting for 'on'. */
static enum hf_status monitor_disk(const struct fencing *fencing, struct disk *disk,
                                   struct hf_error *error)
{
    const bool has_key = result_own_key(disk->keys) != 0;
    if (!has_key && result_key_count(disk->keys) == 0)
        return HF_OK;
    enum hf_pr_type type = HF_PR_NONE;
    enum hf_status status = has_key ? check_own_key(disk, error) : HF_OK;
    if (status == HF_OK)
        status = disk_read_type(disk, &type, error);
    if (status == HF_OK)
        status = check_type(disk, type, error)
                     ?: check_not_locked_out(disk, error)
                     ?: evidence_keys_fit(fencing, disk, error)
                     ?: compare_paths(disk, error);
    if (status == HF_OK && !has_key)
        notice("%s: this node has no key, and cannot fence until 'on' has run here", disk->label);
    return status;
}

enum hf_status fencing_monitor(struct fencing *fencing, struct hf_error *error)
{
    return on_each_disk(fencing, monitor_disk, error);
}
