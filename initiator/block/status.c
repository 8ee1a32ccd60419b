/* The public calls that describe a target's paths and counters. */
#include "block/target.h"

static const struct hf_counter block_counters[BLOCK_COUNTER_COUNT] = {
    [COUNT_UNIT_ATTENTIONS] = {"unit_attentions", "Unit attentions received", 0},
    [COUNT_BUSY_ANSWERS] = {"busy_answers", "Commands answered BUSY or TASK SET FULL", 0},
    [COUNT_COMMANDS_RESENT] = {"commands_resent", "Commands sent again as new tasks", 0},
    [COUNT_HOLD_EXPIRIES] = {"hold_expiries", "Requests failed after the hold time", 0},
    [COUNT_FAILOVER_LOGINS] = {"failover_logins", "Dead sessions ended through another portal", 0},
    [COUNT_FAILOVER_RESETS] = {"failover_resets", "LUN resets that ended a dead path's writes", 0},
    [COUNT_CACHE_CHECKS] = {"cache_checks", "Unflushed writes read back after an outage", 0},
    [COUNT_CACHE_LOSSES] = {"cache_losses", "Times the target lost acknowledged writes", 0},
    [COUNT_READ_MODIFY_WRITES] = {"read_modify_writes", "Blocks read to write a part of them", 0},
};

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
    if (!target || path >= target->path_count)
        return NULL;
    const struct path *chosen = &target->paths[path];
    const struct session_status *status = status_of(chosen);
    struct hf_path_info *info = &target->report.path;
    *info = (struct hf_path_info){
        .portal = chosen->portal_text,
        .bind = chosen->bind,
        .state = public_state(chosen),
        .last_error =
            status->last_error.status != HF_OK ? status->last_error.message : chosen->error.message,
        .tsih = status->tsih,
        .portal_group = chosen->terms.group,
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
    if (!target || path >= target->path_count)
        return NULL;
    const struct session_status *status = status_of(&target->paths[path]);
    const struct params offer = path_offer(target);
    const struct params *granted = status->negotiated ? &status->granted : NULL;
    return params_describe(&offer, granted, index, &target->report.key) ? &target->report.key
                                                                        : NULL;
}

const struct hf_counter *hf_target_counter(struct hf_target *target, size_t index)
{
    if (!target || index >= COUNTER_COUNT + BLOCK_COUNTER_COUNT)
        return NULL;
    struct hf_counter *counter = &target->report.counter;
    if (index >= COUNTER_COUNT) {
        *counter = block_counters[index - COUNTER_COUNT];
        counter->value = target->counters[index - COUNTER_COUNT];
        return counter;
    }
    *counter = counter_describe((enum counter)index);
    EACH_PATH(path, target)
        counter->value += path->past_counters[index] + status_of(path)->counters[index];
    return counter;
}
