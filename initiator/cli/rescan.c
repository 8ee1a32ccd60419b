/* holdfast rescan: has a login look for new, gone and grown LUNs. */
#include <inttypes.h>
#include <stdio.h>

#include "cli/command.h"
#include "cli/lun_list.h"
#include "client/access.h"

static bool add_change(json_t *changes, const json_t *lun, const char *change)
{
    return json_array_append_new(
               changes,
               json_pack("{s:O, s:s}", "lun", json_object_get(lun, "lun"), "change", change)) == 0;
}

static json_t *find_changes(const json_t *before, const json_t *after)
{
    json_auto_t *changes = json_array();
    for (size_t i = 0; i < json_array_size(after); i++) {
        const json_t *lun = json_array_get(after, i);
        const json_t *old = lun_list_find(before, number_at(lun, "lun"));
        const char *change = NULL;
        if (!lun_is_present(lun))
            change = old ? "removed" : NULL;
        else if (!old)
            change = "added";
        else if (number_at(old, "size") != number_at(lun, "size"))
            change = "resized";
        if (change && !add_change(changes, lun, change))
            return NULL;
    }
    return json_incref(changes);
}

static enum hf_status print_report(const json_t *report, struct hf_error *error)
{
    const enum hf_status status = lun_list_print(json_object_get(report, "luns"), error);
    const json_t *changes = json_object_get(report, "changes");
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        printf("%sLUN %" PRIu64 " was %s.\n", i ? "" : "\n", number_at(change, "lun"),
               text_at(change, "change"));
    }
    return status;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ACCESS struct access *access = NULL;
    json_auto_t *before = NULL;
    json_auto_t *after = NULL;
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status == HF_OK)
        status = access_open(&destination, &access, error);
    if (status == HF_OK)
        status = access_call(access, "status", NULL, &before, error);
    if (status == HF_OK)
        status = access_call(access, "rescan", NULL, &after, error);
    if (status != HF_OK)
        return status;

    const json_t *luns = json_object_get(after, "luns");
    json_auto_t *report = json_pack("{s:o, s:o}", "luns", lun_list_present(luns), "changes",
                                    find_changes(json_object_get(before, "luns"), luns));
    return invocation->json || !report ? print_json(report, error) : print_report(report, error);
}

const struct command rescan_command = {
    .name = "rescan",
    .operands = "TARGET",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "look for new, removed and grown LUNs",
    .description = "Makes the running login read the target's LUNs and their sizes again, and\n"
                   "lists them with what changed. An attached device grows with its LUN.\n",
    .examples = "holdfast rescan iscsi://nas/iqn.2026-01.com.example:data\n",
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
