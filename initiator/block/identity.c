/* Pinning what a LUN is, and comparing each later answer with that. */
#include "block/identity.h"

#include <inttypes.h>
#include <stdio.h>

#include "block/internal.h"
#include "block/notes.h"

/* The LUN stops when no path is left that has shown the right disk. */
static bool reject(struct nexus *nexus, const char *format, ...) PRINTF_LIKE(2, 3);
static bool reject(struct nexus *nexus, const char *format, ...)
{
    struct lun *lun = nexus->lun;
    if (nexus->state == NEXUS_OTHER_DISK)
        return false;
    nexus->matched = false;
    nexus_enter(nexus, NEXUS_OTHER_DISK);
    lun->stopped = true;
    EACH_NEXUS(other, lun)
        lun->stopped &= !other->matched;

    char difference[2 * WWID_SIZE + 64];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(difference, sizeof(difference), format, arguments);
    va_end(arguments);
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM, "another disk answers through %s (%s); %s",
             nexus->path->portal_text, difference,
             lun->stopped ? "the LUN is stopped until the next login" : "that path is not used");
    return false;
}

static void take_names(struct lun *lun, const struct device *seen,
                       const struct identification *identification)
{
    lun->device.inquiry = seen->inquiry;
    lun->device.identification = *identification;
    memcpy(lun->device.serial, seen->serial, SERIAL_SIZE);
    lun->info.device_type = seen->inquiry.device_type;
    lun->info.type_name = device_type_name(seen->inquiry.device_type);
    lun->pinned = true;
}

static const char *or_none(const char *text)
{
    return text[0] ? text : "none";
}

static bool reject_wwid(struct nexus *nexus, const struct device *seen, const char *wanted)
{
    return reject(nexus, "its WWID is %s, not %s", or_none(seen->identification.wwid),
                  or_none(wanted));
}

/*
 * Ports may give different sets of designators. Keys and devices are stored under the WWID, so the
 * disk keeps the one that it is known by, whichever port answers first.
 */
static bool pin(struct nexus *nexus, const struct device *seen)
{
    struct lun *lun = nexus->lun;
    const struct identification noted = notes_identification(lun);
    const bool is_noted = identification_matches(&noted, &seen->identification) ||
                          (!noted.wwid[0] && !seen->identification.wwid[0]);
    struct identification names = is_noted ? noted : seen->identification;
    const char *wanted = lun->expected ? lun->expected->wwid : lun->required_wwid;
    if (wanted && strcmp(wanted, names.wwid) != 0) {
        if (!identification_has(&seen->identification, wanted))
            return reject_wwid(nexus, seen, wanted);
        names = seen->identification;
        snprintf(names.wwid, sizeof(names.wwid), "%s", wanted);
    }
    if (!is_noted && lun->notes)
        verification_init(lun);
    take_names(lun, seen, &names);
    nexus->matched = true;
    return true;
}

bool identity_check(struct nexus *nexus, const struct device *seen)
{
    struct lun *lun = nexus->lun;
    const struct device *known = &lun->device;
    const char *wwid = seen->identification.wwid;
    if (lun->verification.differing & path_bit(nexus->path))
        return reject(nexus, "it has the same WWID, but other bytes");
    if (!lun->pinned && !pin(nexus, seen))
        return false;
    if ((wwid[0] || known->identification.wwid[0]) &&
        !identification_matches(&seen->identification, &known->identification))
        return reject_wwid(nexus, seen, known->identification.wwid);
    if (seen->inquiry.device_type != known->inquiry.device_type)
        return reject(nexus, "it is a %s", device_type_name(seen->inquiry.device_type));
    if (!wwid[0] && strcmp(seen->serial, known->serial) != 0)
        return reject(nexus, "its serial number is %s, not %s", or_none(seen->serial),
                      or_none(known->serial));
    if (!wwid[0] && !seen->serial[0] && !nexus->matched)
        return reject(nexus, "it has no identifier to show that it is the same");
    return true;
}

bool identity_check_capacity(struct nexus *nexus, const struct capacity *seen)
{
    const struct lun *lun = nexus->lun;
    const uint32_t wanted = lun->info.is_disk ? lun->info.block_size
                            : lun->expected   ? lun->expected->block_size
                                              : seen->block_size;
    if (seen->block_size != wanted)
        return reject(nexus, "its blocks have %" PRIu32 " bytes, not %" PRIu32, seen->block_size,
                      wanted);
    /* Default identifiers repeat from one server to the next, so this may be the only sign. */
    if (seen->blocks < lun->pinned_blocks && !(lun->may_shrink && nexus->matched))
        return reject(nexus, "it is smaller: %" PRIu64 " blocks, not %" PRIu64, seen->blocks,
                      lun->pinned_blocks);
    return true;
}

bool identity_check_medium(struct nexus *nexus, const struct device *seen)
{
    const struct lun *lun = nexus->lun;
    return !lun->info.is_disk || seen->medium == lun->device.medium ||
           reject(nexus, "its medium has been changed");
}

void identity_adopt(struct nexus *nexus, const struct device *seen)
{
    struct lun *lun = nexus->lun;
    struct hf_lun_info *info = &lun->info;
    struct capacity capacity = seen->capacity;
    /* Unannounced, a lesser size is only an answer that a growth has overtaken. */
    if (!lun->may_shrink)
        capacity.blocks = MAX(capacity.blocks, lun->device.capacity.blocks);
    lun->may_shrink = false;
    lun->pinned_blocks = info->is_disk ? MIN(lun->pinned_blocks, capacity.blocks) : capacity.blocks;
    lun->device.capacity = capacity;
    lun->device.limits = seen->limits;
    lun->device.provisioning = seen->provisioning;
    lun->device.mode = seen->mode;
    lun->device.rotational = seen->rotational;
    lun->device.medium = seen->medium;

    const uint64_t size = capacity.blocks * capacity.block_size;
    const bool read_only = seen->mode.write_protected || lun->pool->options->read_only;
    lun->changed |= lun->published && (size != info->size || read_only != info->read_only);
    const bool is_new = !info->is_disk;
    info->is_disk = true;
    info->size = size;
    info->read_only = read_only;
    info->block_size = capacity.block_size;
    info->physical_block_size = capacity.block_size << capacity.physical_exponent;
    info->rotational = seen->rotational;
    if (is_new)
        verification_begin(lun);
}
