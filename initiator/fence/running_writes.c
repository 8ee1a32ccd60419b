/*
 * LIO marks each running command with the key of the reservation's holder, whoever sent it. So a
 * PREEMPT AND ABORT of any other key ends nothing, and one of that key ends every host's commands.
 * The holder can send that for its own key, and stays the holder. No other node can.
 */
#include "fence/running_writes.h"

#include "os/progress.h"

static bool aborts_by_holder(const struct fencing *fencing, const struct disk *disk)
{
    return !fencing->plain_preempt && result_has_quirk(disk->keys, "lio-abort");
}

/* A second one would not wait for the commands that the first has taken on. */
static enum hf_status check_none_is_running(const struct disk *disk, struct hf_error *error)
{
    if (!(result_findings(disk->keys) & HF_PR_ABORT_PENDING))
        return HF_OK;
    return error_set(error, HF_ERR_BUSY,
                     "%s: an earlier PREEMPT AND ABORT got no answer, and may still be waiting for "
                     "the node's writes to end; try again",
                     disk->label);
}

enum hf_status running_writes_end(const struct fencing *fencing, struct disk *disk, bool took_over,
                                  struct hf_error *error)
{
    if (!aborts_by_holder(fencing, disk))
        return HF_OK;
    json_auto_t *reservation = NULL;
    const enum hf_status status = disk_read_keys(disk, error)
                                      ?: check_none_is_running(disk, error)
                                      ?: disk_ask(disk, HF_PR_READ_RESERVATION, &reservation, error);
    const uint64_t key = result_own_key(disk->keys);
    const bool holds = status == HF_OK && result_holder(reservation) == key;
    const struct hf_pr_request request = {.action = HF_PR_PREEMPT_ABORT,
                                          .type = result_type(reservation),
                                          .key = key,
                                          .action_key = key};
    return holds && !took_over ? disk_change(disk, request, error) : status;
}

/* Without a reservation, this node is about to make one. */
static enum hf_status ask_whether_able(const struct fencing *fencing, const struct disk *disk,
                                       bool *is_able, struct hf_error *error)
{
    json_auto_t *reservation = NULL;
    const enum hf_status status = disk_ask(disk, HF_PR_READ_RESERVATION, &reservation, error);
    const uint64_t holder = result_holder(reservation);
    *is_able = result_type(reservation) == HF_PR_NONE || holder == result_own_key(disk->keys) ||
               holder == fencing->key;
    return status;
}

enum hf_status running_writes_require(const struct fencing *fencing, struct disk *disk,
                                      struct hf_error *error)
{
    if (!fencing->require_abort || !aborts_by_holder(fencing, disk))
        return HF_OK;
    bool is_able = false;
    const enum hf_status status = ask_whether_able(fencing, disk, &is_able, error);
    if (status != HF_OK || is_able)
        return status;
    return error_set(error, HF_ERR_UNSUPPORTED,
                     "%s: LIO ends a node's running writes only for the node that holds the "
                     "reservation; fence from that node",
                     disk->label);
}

enum hf_status running_writes_check(const struct fencing *fencing, struct disk *disk,
                                    struct hf_error *error)
{
    if (fencing->require_abort || !aborts_by_holder(fencing, disk))
        return running_writes_require(fencing, disk, error);
    bool is_able = false;
    const enum hf_status status = ask_whether_able(fencing, disk, &is_able, error);
    if (status == HF_OK && !is_able)
        notice("%s: the node can start no write, but one that is inside the target may still land: "
               "LIO ends those only for the node that holds the reservation, and require_abort=1 "
               "leaves the fence to that node",
               disk->label);
    return status;
}
