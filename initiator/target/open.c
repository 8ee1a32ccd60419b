/* The public calls that go from a URL to a LUN in one step, and back. */
#include "target/lun.h"

static enum hf_status find_only_disk(struct hf_target *target, struct hf_lun **found,
                                     struct hf_error *error)
{
    size_t disks = 0;
    struct hf_lun *lun;
    for (size_t i = 0; (lun = hf_target_lun_at(target, i)); i++) {
        if (hf_lun_info(lun)->is_disk && disks++ == 0)
            *found = lun;
    }
    if (disks == 1)
        return HF_OK;
    return error_set(error, disks == 0 ? HF_ERR_NOT_FOUND : HF_ERR_USAGE,
                     "the target has %zu disks; end the URL with /NUMBER to name a LUN", disks);
}

static enum hf_status find_lun(struct hf_target *target, struct hf_lun **lun,
                               struct hf_error *error)
{
    const char *number = hf_options_get(&target->options, "lun");
    if (!number)
        return find_only_disk(target, lun, error);
    *lun = hf_target_find_lun(target, strtoull(number, NULL, 10));
    if (!*lun)
        return error_set(error, HF_ERR_NOT_FOUND, "the target has no LUN %s for this initiator",
                         number);
    const struct hf_lun_info *info = hf_lun_info(*lun);
    if (info->device_type == DEVICE_DISK && !info->is_disk)
        return error_set(error, HF_ERR_BUSY, "LUN %s cannot be used: %s", number, info->problem);
    return HF_OK;
}

enum hf_status hf_open_with(struct hf_context *context, const struct hf_options *options,
                            struct hf_lun **lun, struct hf_error *error)
{
    if (!lun)
        return error_set(error, HF_ERR_USAGE, "no place for the LUN was given");
    struct hf_target *target = NULL;
    enum hf_status status = hf_target_new(context, options, &target, error);
    if (status == HF_OK)
        status = hf_login(target, error);
    if (status == HF_OK) {
        status = find_lun(target, lun, error);
        if (status != HF_OK)
            hf_logout(target, NULL);
    }
    if (status != HF_OK) {
        hf_target_free(target);
        *lun = NULL;
    }
    return status;
}

enum hf_status hf_open(const char *url, const char *initiator_name, struct hf_lun **lun,
                       struct hf_error *error)
{
    if (!url || !initiator_name || !lun)
        return error_set(error, HF_ERR_USAGE,
                         "hf_open() needs a URL, an initiator name and a place for the LUN");
    *lun = NULL;
    struct hf_options *options = hf_options_new();
    struct hf_context *context = NULL;
    enum hf_status status =
        options ? hf_options_set(options, "url", url, error) : error_no_memory(error);
    if (status == HF_OK)
        status = hf_options_set(options, "initiator-name", initiator_name, error);
    if (status == HF_OK)
        status = hf_context_new(&context, error);
    if (status == HF_OK)
        status = hf_open_with(context, options, lun, error);
    hf_options_free(options);
    if (*lun)
        (*lun)->target->owns_context = true;
    else
        hf_context_free(context);
    return status;
}

enum hf_status hf_close(struct hf_lun *lun, struct hf_error *error)
{
    if (!lun)
        return HF_OK;
    struct hf_target *target = lun->target;
    struct hf_context *context = target->context;
    const bool owns_context = target->owns_context;
    const enum hf_status status = hf_logout(target, error);
    if (loop_is_dispatching(context_loop(context)))
        return status; /* it was refused, and nothing may be freed from a callback */
    hf_target_free(target);
    if (owns_context)
        hf_context_free(context);
    return status;
}

struct hf_target *hf_lun_target(const struct hf_lun *lun)
{
    return lun ? lun->target : NULL;
}

struct hf_context *hf_lun_context(const struct hf_lun *lun)
{
    return lun ? lun->target->context : NULL;
}
