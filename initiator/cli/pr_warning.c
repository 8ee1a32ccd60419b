/* Finds the commands that do less than they seem to, or take something from other hosts. */
#include "cli/pr_warning.h"

#include <stdio.h>

#include "cli/output.h"
#include "config/reservation_keys.h"

static bool registers_or_not(const struct hf_pr_request *request)
{
    return request->action == HF_PR_REGISTER || request->action == HF_PR_REGISTER_IGNORE;
}

static bool drops_reservation(const struct hf_pr_request *request, const json_t *reservation)
{
    const enum hf_pr_type type = result_type(reservation);
    const bool holds = type != HF_PR_NONE && result_holder(reservation) != 0 &&
                       result_holder(reservation) == result_own_key(reservation);
    if (request->action == HF_PR_RELEASE)
        return holds || type >= HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS;
    return holds && registers_or_not(request) && request->action_key == 0;
}

static const char *loss_to_others(struct access *access, uint64_t lun,
                                  const struct hf_pr_request *request)
{
    json_auto_t *state = NULL;
    if (request->action == HF_PR_CLEAR)
        return "the other nodes have lost their keys and the reservation; those that "
               "fence_holdfast unfenced cannot write until it does so again";
    if (registers_or_not(request) && request->action_key != 0) {
        const bool ends_aptpl =
            !(request->flags & HF_PR_APTPL) &&
            reservations_ask(access, lun, HF_PR_CAPABILITIES, &state, NULL) == HF_OK &&
            flag_at(state, "aptpl_active");
        return ends_aptpl ? "APTPL is now off for every node, so a restart of the target forgets "
                            "all keys; register with --aptpl to turn it on again"
                          : "";
    }
    const bool drops =
        reservations_ask(access, lun, HF_PR_READ_RESERVATION, &state, NULL) == HF_OK &&
        drops_reservation(request, state);
    return drops ? "this dropped the reservation that the other nodes rely on: any host can write "
                   "now, even a fenced one. Reserve the disk on one of them, as 'fence_holdfast -o "
                   "on' does"
                 : "";
}

struct pr_warning pr_warning_for(struct access *access, uint64_t lun,
                                 const struct hf_pr_request *request)
{
    struct pr_warning warning = {""};
    json_auto_t *keys = NULL;
    if (request->action == HF_PR_RESERVE || request->action == HF_PR_REGISTER_MOVE ||
        reservations_ask(access, lun, HF_PR_READ_KEYS, &keys, NULL) != HF_OK)
        return warning;
    const bool preempts =
        request->action == HF_PR_PREEMPT || request->action == HF_PR_PREEMPT_ABORT;
    /* Preempting a key that is gone succeeds, so a mistyped one must not pass in silence. */
    if (preempts && request->action_key != 0 && !result_lists(keys, request->action_key))
        snprintf(warning.text, sizeof(warning.text),
                 "key %s is not registered, so there was nothing to preempt",
                 key_format(request->action_key).text);
    else if (!preempts && result_lists_others(keys))
        snprintf(warning.text, sizeof(warning.text), "%s", loss_to_others(access, lun, request));
    return warning;
}
