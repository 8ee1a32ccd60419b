/*
 * LIO brings an initiator's saved keys back when it makes that initiator's ACL. That is at its
 * start if it admits only the initiators that it lists, and else at each one's first login.
 */
#include "fence/restart.h"

#include <string.h>

#include "cli/own_session.h"

#define UNLISTED_NAME "iqn.2026-01.local.holdfast:acl-probe"

/* SCST reads all keys with the device, whoever may log in. */
static bool is_scst(struct hf_target *target)
{
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(target, i)); i++) {
        if (quirk->active && strcmp(quirk->product, "SCST") == 0)
            return true;
    }
    return false;
}

/* A wrong secret would be status 0x0201, which tells nothing about the list. */
static bool is_refused_by_name(const struct hf_error *error)
{
    return error->status == HF_ERR_NOT_FOUND ||
           (error->status == HF_ERR_AUTH && strstr(error->message, "(status 0x0202)"));
}

static bool judge_login(const struct disk *disk, struct hf_context *context,
                        struct hf_target *target)
{
    struct hf_error error;
    if (own_session_log_in(&disk->destination, context, target, &error) != HF_OK)
        return is_refused_by_name(&error);
    const bool at_start = !hf_target_find_lun(target, disk->destination.lun) || is_scst(target);
    hf_logout(target, NULL);
    return at_start;
}

bool target_restores_keys_at_start(const struct disk *disk)
{
    struct hf_context *context = NULL;
    struct hf_options *options = NULL;
    struct hf_target *target = NULL;
    const bool at_start = destination_options(&disk->destination, &options, NULL) == HF_OK &&
                          hf_options_set(options, "initiator-name", UNLISTED_NAME, NULL) == HF_OK &&
                          hf_context_new(&context, NULL) == HF_OK &&
                          hf_target_new(context, options, &target, NULL) == HF_OK &&
                          judge_login(disk, context, target);
    hf_target_free(target);
    hf_options_free(options);
    hf_context_free(context);
    return at_start;
}
