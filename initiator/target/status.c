/* The public calls that describe a target's paths, counters and quirks. */
#include "path/offer.h"
#include "target/target.h"

static const struct session_status *status_of(const struct path *path)
{
    static const struct session_status none = {.state = HF_PATH_CLOSED};
    return path->session ? session_status(path->session) : &none;
}

static enum hf_path_state public_state(const struct path *path)
{
    if (path->state == PATH_DOWN || path->state == PATH_FAILED)
        return HF_PATH_DOWN;
    return path->state == PATH_NEW ? HF_PATH_CONNECTING : status_of(path)->state;
}

const struct hf_path_info *hf_target_path(struct hf_target *target, size_t path)
{
    if (!target || path >= target->paths.count)
        return NULL;
    const struct path *chosen = &target->paths.paths[path];
    const struct session_status *status = status_of(chosen);
    struct hf_path_info *info = &target->report.path;
    *info = (struct hf_path_info){
        .portal = chosen->portal_text,
        .bind = chosen->bind,
        .target_name = path_target_name(chosen),
        .state = public_state(chosen),
        .last_error =
            status->last_error.status != HF_OK ? status->last_error.message : chosen->error.message,
        .tsih = status->tsih,
        .portal_group = chosen->group,
        .authentication = status->authentication,
        .connections = status->connections,
        .in_flight = chosen->in_flight,
        .latency_us = chosen->latency_us,
    };
    memcpy(info->isid, chosen->isid, ISID_SIZE);
    return info;
}

const struct hf_key_info *hf_target_key(struct hf_target *target, size_t path, size_t index)
{
    if (!target || path >= target->paths.count)
        return NULL;
    const struct session_status *status = status_of(&target->paths.paths[path]);
    const struct params offer = path_offer(&target->paths);
    const struct params *granted = status->negotiated ? &status->granted : NULL;
    return params_describe(&offer, granted, index, &target->report.key) ? &target->report.key
                                                                        : NULL;
}

static struct hf_counter session_counter(const struct path_set *paths, enum counter index)
{
    struct hf_counter counter = counter_describe(index);
    EACH_PATH(path, paths)
        counter.value += path->past_counters[index] + status_of(path)->counters[index];
    return counter;
}

const struct hf_counter *hf_target_counter(struct hf_target *target, size_t index)
{
    enum {
        FIRST_OF_PATHS = COUNTER_COUNT,
        FIRST_OF_BLOCK = FIRST_OF_PATHS + PATH_COUNTER_COUNT,
        END = FIRST_OF_BLOCK + BLOCK_COUNTER_COUNT,
    };
    if (!target || index >= END)
        return NULL;
    struct hf_counter *counter = &target->report.counter;
    if (index >= FIRST_OF_BLOCK)
        *counter = pool_counter(&target->pool, (enum block_counter)(index - FIRST_OF_BLOCK));
    else if (index >= FIRST_OF_PATHS)
        *counter = paths_counter(&target->paths, (enum path_counter)(index - FIRST_OF_PATHS));
    else
        *counter = session_counter(&target->paths, (enum counter)index);
    return counter;
}

const struct hf_quirk *hf_target_quirk(struct hf_target *target, size_t index)
{
    if (!target || index >= QUIRK_COUNT)
        return NULL;
    uint32_t products = 0;
    EACH_PATH(path, &target->paths)
        products |= status_of(path)->products;
    const struct quirk_row *row = &quirk_rows[index];
    target->report.quirk = (struct hf_quirk){
        .name = row->name,
        .product = product_rows[row->product].name,
        .vendors = product_rows[row->product].vendors,
        .flaw = row->flaw,
        .remedy = row->remedy,
        .recognised = (products & 1U << row->product) != 0,
        .active = quirk_applies((enum quirk)index, products, &target->options.session.quirks),
    };
    return &target->report.quirk;
}
