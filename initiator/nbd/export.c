/* Describes a LUN in NBD's terms. */
#include "nbd/export.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/util.h"
#include "nbd/protocol.h"
#include "nbd/server.h"

bool export_is_offered(struct hf_lun *lun)
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    return info->is_disk && info->state != HF_LUN_REMOVED;
}

/*
 * Removed disks count too, so that the empty name never moves from one disk to another. Other
 * devices that are served, such as a CD, count only on a target without any disk.
 */
static struct hf_lun *only_disk(struct hf_target *target)
{
    struct hf_lun *disk = NULL;
    struct hf_lun *other = NULL;
    size_t disks = 0;
    size_t others = 0;
    bool has_disk = false;
    struct hf_lun *lun;
    for (size_t i = 0; (lun = hf_target_lun_at(target, i)); i++) {
        const struct hf_lun_info *info = hf_lun_info(lun);
        has_disk |= info->device_type == 0;
        if (info->is_disk && info->device_type == 0) {
            disk = lun;
            disks++;
        } else if (info->is_disk) {
            other = lun;
            others++;
        }
    }
    if (has_disk)
        return disks == 1 ? disk : NULL;
    return others == 1 ? other : NULL;
}

static struct hf_lun *numbered_lun(struct hf_target *target, const uint8_t *name, size_t length)
{
    uint64_t number = 0;
    for (size_t i = 0; i < length; i++) {
        if (name[i] < '0' || name[i] > '9' || __builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, name[i] - '0', &number))
            return NULL;
    }
    return hf_target_find_lun(target, number);
}

struct hf_lun *export_find(struct hf_target *target, const uint8_t *name, size_t length)
{
    struct hf_lun *lun = length ? numbered_lun(target, name, length) : only_disk(target);
    return lun && export_is_offered(lun) ? lun : NULL;
}

void export_name(struct hf_lun *lun, char name[EXPORT_NAME_SIZE])
{
    snprintf(name, EXPORT_NAME_SIZE, "%" PRIu64, hf_lun_info(lun)->number);
}

/* Leaves out a part that does not fit, since cutting it could split a UTF-8 character. */
void export_describe(struct hf_lun *lun, char description[EXPORT_DESCRIPTION_SIZE])
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    const char *const parts[] = {info->vendor, info->model, info->wwid};
    size_t length = 0;
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        const size_t room = EXPORT_DESCRIPTION_SIZE - length;
        const int added = snprintf(description + length, room, "%s%s", length ? " " : "", parts[i]);
        if (*parts[i] && (size_t)added < room)
            length += (size_t)added;
    }
    description[length] = '\0';
}

uint32_t export_preferred_block_size(struct hf_lun *lun)
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    const uint32_t block_size = MAX(info->block_size, info->physical_block_size);
    uint32_t preferred = 4 * KIB;
    while (preferred < block_size && preferred < MIB)
        preferred *= 2;
    return preferred;
}

/* Multi-conn holds because nothing is cached here, and a flush covers the whole LUN. */
uint16_t nbd_export_flags(struct hf_lun *lun)
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    uint16_t flags =
        NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_FLUSH | NBD_FLAG_SEND_FUA | NBD_FLAG_CAN_MULTI_CONN;
    if (info->rotational)
        flags |= NBD_FLAG_ROTATIONAL;
    if (info->read_only)
        return flags | NBD_FLAG_READ_ONLY;
    if (info->can_discard)
        flags |= NBD_FLAG_SEND_TRIM;
    return flags | NBD_FLAG_SEND_WRITE_ZEROES;
}
