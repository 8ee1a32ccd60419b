/* holdfast luns: lists the LUNs of a target. */
#include "cli/command.h"
#include "cli/lun_list.h"
#include "client/access.h"

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    json_auto_t *login = NULL;
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status == HF_OK)
        status = access_run(&destination, "status", NULL, &login, error);
    if (status != HF_OK)
        return status;

    json_auto_t *report =
        json_pack("{s:o}", "luns", lun_list_present(json_object_get(login, "luns")));
    if (invocation->json || !report)
        return print_json(report, error);
    return lun_list_print(json_object_get(report, "luns"), error);
}

const struct command luns_command = {
    .name = "luns",
    .operands = "TARGET",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "list a target's disks and other devices",
    .description = "Lists each LUN's number, type, size, block size, vendor, model and WWID. It\n"
                   "asks the running login, or logs in briefly when there is none.\n",
    .examples = "holdfast luns iscsi://nas/iqn.2026-01.com.example:data\n",
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
