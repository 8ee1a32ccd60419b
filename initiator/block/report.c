/* What a LUN tells its owner of itself. */
#include "block/internal.h"

const struct hf_lun_info *lun_info(struct lun *lun)
{
    struct hf_lun_info *info = &lun->info;
    info->can_discard = lun_has(lun, FEATURE_UNMAP) || lun_has(lun, FEATURE_WRITE_SAME_UNMAP);
    info->zeroing_frees_space = zeroing_can_unmap(lun);
    info->held =
        lun->queues.requests - info->in_flight + (uint32_t)__builtin_popcount(lun->orphaned);
    info->max_compare_write = lun_has(lun, FEATURE_COMPARE_WRITE)
                                  ? lun->device.limits.compare_write * info->block_size
                                  : 0;
    info->guarded = guards_open(lun);
    lun->problem[0] = '\0';
    if (!info->is_disk || info->state == HF_LUN_HOLDING)
        obstacle_describe_lun(lun, lun->problem);
    return info;
}

static const char *admitted_state(const struct nexus *nexus)
{
    if (nexus->health.state == HEALTH_WELL)
        return nexus_is_usable(nexus) ? alua_state_name(nexus->access) : "unverified";
    return nexus->health.state == HEALTH_RECOVERING ? "recovering" : "failing";
}

const char *lun_path_state(const struct lun *lun, size_t path)
{
    if (path >= lun->pool->paths->count)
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
        return nexus_is_admitted(nexus) ? admitted_state(nexus) : "unregistered";
    default:
        return nexus->obstacle.kind == OBSTACLE_ACCESS ? alua_state_name(nexus->access)
                                                       : "checking";
    }
}

bool lun_is_open(const struct lun *lun)
{
    return lun->pool->state <= POOL_OPEN;
}

bool lun_awaits_size(const struct lun *lun)
{
    if (lun->info.is_disk || !device_type_has_blocks(lun->info.device_type))
        return false;
    const bool connecting = any_path_is(lun->pool->paths, PATH_CONNECTING);
    EACH_NEXUS(nexus, lun) {
        if (nexus->transient || (connecting && nexus->state == NEXUS_PARKED))
            return true;
    }
    return false;
}

bool lun_needs_flush(const struct lun *lun)
{
    return (cache_is_dirty(&lun->cache) || guards_need_check(lun)) && !lun->fenced &&
           !lun->stopped && !lun->removed;
}
