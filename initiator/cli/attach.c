/* holdfast attach: makes a block device of a LUN. */
#include <stdio.h>

#include "cli/command.h"
#include "cli/output.h"
#include "client/attach.h"
#include "client/attach_lock.h"
#include "client/follow.h"
#include "config/other_initiator.h"
#include "os/progress.h"

static enum hf_status attach_lun(const struct destination *destination, const json_t *login,
                                 bool as_json, struct hf_error *error)
{
    char device[DEVICE_PATH_SIZE];
    const enum hf_status status = attach_disk(destination, login, destination->lun, device, error);
    if (status == HF_OK && !as_json)
        puts(device);
    if (status != HF_OK || !as_json)
        return status;
    json_auto_t *result = json_pack("{s:s, s:I, s:s}", "url", destination->url, "lun",
                                    (json_int_t)destination->lun, "device", device);
    return print_json(result, error);
}

/* Prints the device, or adds it to the report if there is one. */
static enum hf_status attach_and_tell(const struct destination *destination, const json_t *login,
                                      const json_t *lun, json_t *report, struct hf_error *error)
{
    char device[DEVICE_PATH_SIZE];
    const enum hf_status status = attach_listed_disk(destination, login, lun, device, error);
    if (status == HF_OK && !report)
        puts(device);
    if (status != HF_OK || !report)
        return status;
    json_t *entry = json_pack("{s:O, s:s}", "lun", json_object_get(lun, "lun"), "device", device);
    return json_array_append_new(json_object_get(report, "luns"), entry) == 0
               ? HF_OK
               : error_no_memory(error);
}

/* One disk's failure does not keep the others from being attached. The last is the command's. */
static enum hf_status attach_target(const struct destination *destination, const json_t *login,
                                    bool as_json, struct hf_error *error)
{
    json_auto_t *report =
        as_json ? json_pack("{s:s, s:[]}", "url", destination->url, "luns") : NULL;
    if (as_json && !report)
        return error_no_memory(error);
    const json_t *luns = json_object_get(login, "luns");
    enum hf_status status = HF_OK;
    size_t attached = 0;
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        struct hf_error why;
        if (!status_is_any_disk(lun))
            continue;
        if (attach_and_tell(destination, login, lun, report, &why) == HF_OK) {
            attached++;
            continue;
        }
        if (status != HF_OK)
            notice("%s", error->message);
        status = error_set(error, why.status, "%s", why.message);
    }
    if (attached == 0 && status == HF_OK)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "the target shows this initiator no disk; check its LUN mapping");
    if (attached == 0 || !report)
        return status;
    return print_json(report, error) != HF_OK ? error->status : status;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    enum hf_status status = attach_check_privilege("attach", error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status == HF_OK && option_given(invocation, "follow"))
        return invocation->json ? error_set(error, HF_ERR_USAGE, "--follow has no JSON output")
                                : follow_target(&destination, error);
    if (status == HF_OK && destination.has_lun)
        other_initiator_warn(&destination);
    else if (status == HF_OK)
        status = other_initiator_check(&destination, error);
    if (status == HF_OK)
        status = attach_lock_take(&lock, destination.id, error);
    if (status != HF_OK)
        return status;

    json_auto_t *login = NULL;
    status = attach_log_in(&destination, &login, error);
    if (status == HF_OK)
        status = destination.has_lun ? attach_lun(&destination, login, invocation->json, error)
                                     : attach_target(&destination, login, invocation->json, error);
    if (status != HF_OK)
        attach_release_login(&destination);
    return status;
}

const struct command attach_command = {
    .name = "attach",
    .operands = "TARGET|LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "make a target's disks, or one LUN, block devices",
    .description =
        "Logs in if need be, gives each disk to the kernel's NBD driver, and prints one\n"
        "device on each line once it and its partitions are ready. If the serving\n"
        "process was killed, repeating the command takes the same devices over. Without\n"
        "that driver a device is a loop device over FUSE. Needs root. To attach at\n"
        "boot, enable holdfast-attach@NAME.service.\n",
    .examples = "holdfast attach iscsi://nas/iqn.2026-01.com.example:disks\n"
                "mkfs.ext4 \"$(holdfast attach data/1)\"\n",
    .options =
        (const struct command_option[]){
            {.name = "follow", .help = "for the unit: wait for the login, and for new LUNs"},
            {0},
        },
    .flags = COMMAND_REPORTS | COMMAND_SERVES,
    .run = run,
};
