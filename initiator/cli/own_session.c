/* Logs in or discovers on a command's own session, saying what it waits for. */
#include "cli/own_session.h"

#include <inttypes.h>
#include <stdio.h>

#include "config/known_disks.h"
#include "net/call.h"
#include "os/progress.h"

void own_session_show_event(void *user, const struct hf_event *event)
{
    (void)user;
    if (event->level != HF_LEVEL_INFO)
        notice("%s", event->message);
}

static enum hf_status await(const struct destination *destination, struct hf_context *context,
                            struct waiter *waiter, enum hf_status started, const char *to_do)
{
    struct wait wait = wait_begin(NEVER);
    while (started == HF_OK && !waiter->done &&
           wait_dispatch(&wait, context, "%s to %s", destination->portal, to_do))
        continue;
    const enum hf_status status = waiter_wait(waiter, context, started);
    if (status != HF_OK)
        destination_explain(destination, waiter->result);
    return status;
}

static enum hf_status check_named_disk(const struct destination *destination,
                                       const struct hf_target *target, const json_t *wwids,
                                       struct hf_error *error)
{
    char number[sizeof("18446744073709551615")];
    snprintf(number, sizeof(number), "%" PRIu64, destination->lun);
    const char *wwid = json_string_value(json_object_get(wwids, number));
    struct hf_lun *lun = destination->has_lun ? hf_target_find_lun(target, destination->lun) : NULL;
    return wwid && lun && hf_lun_info(lun)->state == HF_LUN_STOPPED
               ? saved_wwids_refuse(destination, number, wwid, error)
               : HF_OK;
}

enum hf_status own_session_log_in(const struct destination *destination, struct hf_context *context,
                                  struct hf_target *target, struct hf_error *error)
{
    json_auto_t *wwids = NULL;
    enum hf_status status =
        destination->saved_name ? saved_wwids_load(destination, &wwids, error) : HF_OK;
    if (status == HF_OK)
        status = known_disks_give(wwids, hf_target_require_wwid, target, error);
    if (status != HF_OK)
        return status;
    struct waiter waiter = {.result = error};
    const enum hf_status started = hf_login_async(target, waiter_done, &waiter);
    status = await(destination, context, &waiter, started, "accept the login");
    return status == HF_OK ? check_named_disk(destination, target, wwids, error) : status;
}

enum hf_status own_session_discover(const struct destination *destination,
                                    struct hf_context *context, const struct hf_options *options,
                                    struct hf_discovery **found, struct hf_error *error)
{
    struct waiter waiter = {.result = error};
    const enum hf_status started = hf_discover_async(context, options, found, waiter_done, &waiter);
    return await(destination, context, &waiter, started, "list its targets");
}
