/* holdfast attach: makes a block device of a LUN. */
#include <stdio.h>

#include "cli/command.h"
#include "cli/output.h"
#include "client/attach.h"
#include "client/attach_lock.h"

static enum hf_status report(const struct volume *volume, bool as_json, struct hf_error *error)
{
    if (!as_json) {
        puts(volume->device);
        return HF_OK;
    }
    json_auto_t *result = json_pack("{s:s, s:I, s:s}", "url", volume->destination->url, "lun",
                                    (json_int_t)volume->destination->lun, "device", volume->device);
    return print_json(result, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    enum hf_status status = attach_check_privilege("attach", error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    if (status == HF_OK)
        status = attach_lock_take(&lock, destination.id, error);
    if (status != HF_OK)
        return status;

    struct volume volume = {.destination = &destination};
    status = volume_attach(&volume, 0, error);
    if (status != HF_OK) {
        volume_undo(&volume);
        return status;
    }
    return report(&volume, invocation->json, error);
}

const struct command attach_command = {
    .name = "attach",
    .operands = "LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "make a LUN a block device",
    .description = "Logs in if need be, gives the LUN to the kernel's NBD driver, and prints the\n"
                   "device's path once it and its partitions are ready. If the serving process\n"
                   "was killed, repeating the command takes the same device over. Without that\n"
                   "driver the device is a loop device over nbdfuse. Needs root.\n",
    .examples = "holdfast attach iscsi://nas/iqn.2026-01.com.example:disks/1\n"
                "mkfs.ext4 \"$(holdfast attach data)\"\n",
    .flags = COMMAND_REPORTS | COMMAND_SERVES,
    .run = run,
};
