#include "block/lun.h"

#include <inttypes.h>
#include <stdio.h>

void lun_emit(struct hf_lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    const struct hf_event event = {
        .type = type,
        .level = level,
        .target = lun->target,
        .lun = lun->published ? lun : NULL,
    };
    context_emit(lun->target->context, event, "LUN %" PRIu64 ": %s", lun->info.number, text);
}

void lun_touch(struct hf_lun *lun)
{
    loop_defer(lun->target->loop, &lun->settle);
}

bool lun_is_due(struct hf_lun *lun, uint64_t when)
{
    if (target_is_due(lun->target, when))
        return true;
    lun->wake_at = MIN(lun->wake_at, when);
    return false;
}

void lun_set_fenced(struct hf_lun *lun, bool fenced)
{
    lun->fenced = fenced;
    lun_touch(lun);
}

bool lun_has(const struct hf_lun *lun, enum feature feature)
{
    const struct device *device = &lun->device;
    if (lun->refused & feature)
        return false;
    switch (feature) {
    case FEATURE_FUA:
        return device->mode.has_fua;
    case FEATURE_UNMAP:
        return device->capacity.thin && (device->provisioning.unmap || device->limits.unmap > 0);
    case FEATURE_WRITE_SAME_UNMAP:
        return device->capacity.thin && device->provisioning.write_same_unmap;
    case FEATURE_LBA_STATUS:
        return device->capacity.thin;
    default:
        return true;
    }
}

bool lun_has_usable_nexus(const struct hf_lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_usable(nexus))
            return true;
    }
    return false;
}

bool lun_is_absent(const struct hf_lun *lun)
{
    bool absent = false;
    EACH_NEXUS(nexus, lun) {
        if (nexus->state == NEXUS_UNCHECKED || nexus_is_identified(nexus))
            return false;
        absent |= nexus->state == NEXUS_ABSENT && nexus->matched;
    }
    return absent;
}

static enum hf_lun_state state_of(const struct hf_lun *lun)
{
    if (lun->stopped)
        return HF_LUN_STOPPED;
    if (lun->removed)
        return HF_LUN_REMOVED;
    if (lun->fenced)
        return HF_LUN_FENCED;
    return lun->outage_since == NEVER ? HF_LUN_READY : HF_LUN_HOLDING;
}

/* The present, unless every path lost its connections before it said so. */
static uint64_t outage_start(struct hf_target *target)
{
    uint64_t start = 0;
    EACH_PATH(path, target)
        start = MAX(start, path->lost_at);
    return MIN(start, target_now(target));
}

/*
 * A LUN that is missing after a new login may belong to a target that is still starting, and one
 * that goes missing in a live session to an array that is moving it. Only the second is given up.
 */
static void track_presence(struct hf_lun *lun)
{
    bool serving = false;
    bool identified = false;
    EACH_NEXUS(nexus, lun) {
        serving |= nexus_is_serving(nexus);
        identified |= nexus_is_identified(nexus);
    }
    if (lun_has_usable_nexus(lun))
        lun->outage_since = NEVER;
    else if (!serving && lun->outage_since == NEVER)
        lun->outage_since = outage_start(lun->target);

    const uint64_t patience = lun->target->options.session.login_timeout;
    if (identified)
        lun->removed = false;
    else if (lun_is_absent(lun) && lun_is_due(lun, time_after(lun->vanished_at, patience)))
        lun->removed = true;
}

/* It is shown once its bring-up is over on some path, for better or worse. */
static bool is_presentable(const struct hf_lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_identified(nexus) && nexus->clearance != CLEARANCE_NEEDED)
            return true;
    }
    return lun->stopped;
}

static void announce_state(struct hf_lun *lun, enum hf_lun_state before)
{
    switch (lun->info.state) {
    case HF_LUN_REMOVED:
        lun_emit(lun, HF_EVENT_LUN_REMOVED, HF_LEVEL_WARNING, "removed from the target");
        break;
    case HF_LUN_STOPPED:
        lun_emit(lun, HF_EVENT_LUN_CHANGED, HF_LEVEL_ALARM, "stopped: all I/O fails");
        break;
    default:
        /* An array's controller LUN would only repeat what the paths' events say. */
        if (lun->info.device_type == DEVICE_CONTROLLER && before != HF_LUN_REMOVED)
            break;
        lun_emit(lun, before == HF_LUN_REMOVED ? HF_EVENT_LUN_ADDED : HF_EVENT_LUN_CHANGED,
                 HF_LEVEL_INFO, "%s",
                 lun->info.state == HF_LUN_READY    ? "ready"
                 : lun->info.state == HF_LUN_FENCED ? "fenced: writes fail"
                                                    : "no usable path: holding I/O");
        break;
    }
}

static void announce(struct hf_lun *lun, enum hf_lun_state before)
{
    const bool added = !lun->published && is_presentable(lun);
    const bool changed = lun->changed;
    lun->changed = false;
    if (added) {
        lun->published = true;
        lun_table_publish(&lun->target->luns, lun);
    }
    if (!lun->published || lun->target->state != TARGET_OPEN)
        return;
    if (added)
        lun_emit(lun, HF_EVENT_LUN_ADDED, HF_LEVEL_INFO, "added, a %s", lun->info.type_name);
    else if (lun->info.state != before)
        announce_state(lun, before);
    if (changed)
        lun_emit(lun, HF_EVENT_LUN_CHANGED, HF_LEVEL_INFO, "now %" PRIu64 " bytes, %s",
                 lun->info.size, lun->info.read_only ? "read-only" : "writable");
}

void lun_settle(struct hf_lun *lun)
{
    struct hf_target *target = lun->target;
    lun->wake_at = NEVER;
    EACH_NEXUS(nexus, lun)
        nexus_settle(nexus);
    track_presence(lun);
    const enum hf_lun_state before = lun->info.state;
    lun->info.state = state_of(lun);
    failover_settle(lun);
    cache_settle(lun);
    queues_pump(lun);
    announce(lun, before);
    requests_finish(lun);
    if (!list_is_empty(&target->calls))
        target_touch(target);
}

static void settle_deferred(struct deferred *deferred)
{
    lun_settle(CONTAINER_OF(deferred, struct hf_lun, settle));
}

struct hf_lun *lun_new(struct hf_target *target, const uint8_t address[LUN_SIZE], uint64_t number,
                       const struct expectation *expected)
{
    struct hf_lun *lun = calloc(1, sizeof(*lun) + target->path_count * sizeof(struct nexus));
    if (!lun)
        return NULL;
    lun->target = target;
    memcpy(lun->address, address, LUN_SIZE);
    lun->info = (struct hf_lun_info){
        .number = number,
        .state = HF_LUN_HOLDING,
        .type_name = device_type_name(DEVICE_DISK),
        .vendor = lun->device.inquiry.vendor,
        .model = lun->device.inquiry.model,
        .revision = lun->device.inquiry.revision,
        .serial = lun->device.serial,
        .wwid = lun->device.identification.wwid,
    };
    lun->expected = expected;
    lun->wake_at = lun->vanished_at = NEVER;
    lun->outage_since = target_now(target);
    deferred_init(&lun->settle, settle_deferred);
    queues_init(&lun->queues);
    EACH_PATH(path, target)
        nexus_init(&lun->nexuses[path->index], lun, path);
    reservation_open(lun);

    EACH_NEXUS(nexus, lun) {
        nexus->matched = expected != NULL;
        if (path_is_up(nexus->path))
            nexus_path_changed(nexus);
        else if (expected && !nexus->path->has_been_up)
            failover_taint(nexus); /* the earlier process may have left writes there */
    }
    return lun;
}

const struct hf_lun_info *hf_lun_info(struct hf_lun *lun)
{
    if (!lun)
        return NULL;
    struct hf_lun_info *info = &lun->info;
    info->can_discard = lun_has(lun, FEATURE_UNMAP) || lun_has(lun, FEATURE_WRITE_SAME_UNMAP);
    info->held = lun->queues.requests - info->in_flight +
                 (uint32_t)__builtin_popcount(lun->failover.tainted);
    return info;
}

const char *hf_lun_path_state(const struct hf_lun *lun, size_t path)
{
    if (!lun || path >= lun->target->path_count)
        return NULL;
    const struct nexus *nexus = &lun->nexuses[path];
    switch (nexus->state) {
    case NEXUS_DOWN:
        return "down";
    case NEXUS_ABSENT:
        return "absent";
    case NEXUS_OTHER_DISK:
        return "other disk";
    case NEXUS_PARKED:
        return alua_is_active(nexus->access) ? "not ready" : alua_state_name(nexus->access);
    case NEXUS_READY:
        return nexus_is_usable(nexus) ? alua_state_name(nexus->access) : "unregistered";
    default:
        return "checking";
    }
}
