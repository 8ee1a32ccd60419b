/* What every file of block/ asks of a LUN: its features and presence, a wake-up, a message. */
#include <inttypes.h>
#include <stdio.h>

#include "block/internal.h"

void lun_emit(struct lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...)
{
    char text[1024];
    const int used = snprintf(text, sizeof(text), "LUN %" PRIu64 ": ", lun->info.number);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, sizeof(text) - (size_t)used, format, arguments);
    va_end(arguments);
    lun->pool->events->emit(lun->user, type, level, text);
}

void lun_touch(struct lun *lun)
{
    loop_defer(lun->pool->waker.loop, &lun->settle);
}

bool lun_is_due(struct lun *lun, uint64_t when)
{
    if (waker_is_due(&lun->pool->waker, when))
        return true;
    lun->wake_at = MIN(lun->wake_at, when);
    if (when != NEVER && list_is_empty(&lun->sleeper_link))
        list_append(&lun->pool->sleepers, &lun->sleeper_link);
    return false;
}

bool lun_is_shared(const struct lun *lun)
{
    return lun->pool->options->shared || lun->pool->events->has_key(lun->user);
}

bool lun_has(const struct lun *lun, enum feature feature)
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
    case FEATURE_COMPARE_WRITE:
        return device->limits.compare_write > 0;
    case FEATURE_LBA_STATUS:
        return device->capacity.thin;
    default:
        return true;
    }
}

static const char *feature_name(enum feature feature)
{
    switch (feature) {
    case FEATURE_FUA:
        return "FUA";
    case FEATURE_FLUSH:
        return "SYNCHRONIZE CACHE";
    case FEATURE_UNMAP:
        return "UNMAP";
    case FEATURE_WRITE_SAME:
        return "WRITE SAME";
    case FEATURE_WRITE_SAME_UNMAP:
        return "WRITE SAME with UNMAP";
    case FEATURE_COMPARE_WRITE:
        return "COMPARE AND WRITE";
    default:
        return "GET LBA STATUS";
    }
}

void lun_give_up_feature(struct lun *lun, enum feature feature, enum hf_level level,
                         const char *verb)
{
    if (lun->refused & feature)
        return;
    lun->refused |= feature;
    lun_emit(lun, HF_EVENT_MESSAGE, level, "the disk %s %s; doing without it", verb,
             feature_name(feature));
}

bool lun_has_usable_nexus(const struct lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_usable(nexus))
            return true;
    }
    return false;
}

bool lun_is_absent(const struct lun *lun)
{
    bool absent = false;
    EACH_NEXUS(nexus, lun) {
        if (nexus->state == NEXUS_UNCHECKED || nexus_is_identified(nexus))
            return false;
        absent |= nexus->state == NEXUS_ABSENT && nexus->matched;
    }
    return absent;
}
