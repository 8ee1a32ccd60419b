/* A disk keeps contents, not bytes: any bytes that no write had are GARBLED, and a fault. */
#include "array/disk.h"

#include "array/array.h"
#include "engine/arena.h"

enum {
    FORMER_DATA = 1000000 /* what a disk that is not blank holds at first */
};

void content_fill(uint8_t *bytes, uint32_t content, uint32_t lun, uint32_t sector)
{
    if (content_is_common(content)) {
        memset(bytes, content == ZEROES ? 0 : 0xff, SECTOR_SIZE);
        return;
    }
    struct dice dice = {(uint64_t)content << 32 | lun << 16 | sector};
    uint64_t words[SECTOR_SIZE / sizeof(uint64_t)] = {content, dice_roll(&dice)};
    for (size_t i = 2; i < ARRAY_SIZE(words); i++)
        words[i] = words[1] * i;
    memcpy(bytes, words, SECTOR_SIZE);
}

uint32_t content_of(const uint8_t *bytes, uint32_t lun, uint32_t sector)
{
    uint64_t first;
    memcpy(&first, bytes, sizeof(first));
    const uint32_t content = first == UINT64_MAX ? ONES : (uint32_t)first;
    uint8_t expected[SECTOR_SIZE];
    content_fill(expected, content, lun, sector);
    return memcmp(bytes, expected, SECTOR_SIZE) == 0 ? content : GARBLED;
}

const char *content_text(uint32_t content)
{
    if (content_is_common(content))
        return content == ZEROES ? "zeroes" : "ones";
    if (content >= FORMER_DATA)
        return content == GARBLED ? "bytes that nobody wrote" : "the first bytes";
    return phrase("the bytes of #%u", content);
}

const char *place_text(struct place place)
{
    if (place.count <= 1)
        return place.count ? phrase("LUN %u sector %u", place.lun, place.first)
                           : phrase("LUN %u", place.lun);
    return phrase("LUN %u sectors %u-%u", place.lun, place.first, place.first + place.count - 1);
}

void disk_init(struct disk *disk, uint32_t lun, struct dice *dice)
{
    disk->lun = lun;
    const uint32_t content = dice_percent(dice, 50) ? ZEROES : FORMER_DATA;
    for (uint32_t sector = 0; sector < SECTORS; sector++)
        disk_write(disk, sector, content, (struct landing){.is_durable = true});
    const uint32_t passive_side = dice_below(dice, SIDES);
    if (scenario.habits.alua != ALUA_NONE)
        disk->access[passive_side] = scenario.habits.passive;
}

void disk_write(struct disk *disk, uint32_t sector, uint32_t content, struct landing model)
{
    struct landing *landing = NEW(struct landing);
    *landing = model;
    landing->previous = disk->landings[sector];
    landing->content = content;
    landing->tick = tick();
    landing->time = now();
    disk->landings[sector] = landing;
    if (landing->is_durable)
        disk->durable[sector] = content;
}

void disk_flush(struct disk *disk)
{
    disk->last_flush = tick();
    for (uint32_t sector = 0; sector < SECTORS; sector++)
        disk->durable[sector] = disk_content(disk, sector);
}

void disk_lose_cache(struct disk *disk)
{
    for (uint32_t sector = 0; sector < SECTORS; sector++) {
        const uint32_t durable = disk->durable[sector];
        if (disk_content(disk, sector) == durable)
            continue;
        const struct place place = {disk->lun, sector, 1};
        TELL_AT(place, "array", "%s goes back to %s", place_text(place), content_text(durable));
        disk_write(disk, sector, durable, (struct landing){.is_durable = true});
    }
}

void disk_give_to(struct disk *disk, uint32_t side)
{
    const enum port_state passive = scenario.habits.passive;
    array_set_access(disk, side == 0 ? OPTIMISED : passive, side == 1 ? OPTIMISED : passive);
}
