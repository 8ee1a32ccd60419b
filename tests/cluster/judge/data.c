/*
 * No old write outlives a newer one. Where a sector shows bytes that a completed write should have
 * replaced, its history tells which landing did the harm, and that decides whether it is excused.
 */
#include "array/array.h"
#include "judge/sight.h"

static uint32_t unjudged[MAX_LUNS]; /* a bit for each sector */

void data_reset(void)
{
    memset(unjudged, 0, sizeof(unjudged));
}

void data_touch(struct place place)
{
    unjudged[place.lun] |= ((1U << place.count) - 1) << place.first;
}

static const char *culprit_text(const struct landing *culprit)
{
    if (!culprit)
        return "that write never landed, or these bytes never did";
    const double time = seconds(culprit->time - EPOCH);
    if (!culprit->wire)
        return phrase("it was lost with the cache at %.6f, though it had been flushed", time);
    return phrase("%s%s landed at %.6f", culprit->is_late ? "a late copy of " : "",
                  culprit->io ? io_text(culprit->io)
                              : phrase("a repair by %s", culprit->wire->host->name),
                  time);
}

static enum finding judge_sight(const struct sight *sight)
{
    if (is_current(sight, sight->content))
        return EXCUSED;
    const struct landing *culprit = find_culprit(sight);
    const enum finding finding = culprit ? judge_culprit(sight, culprit) : GUILTY;
    if (finding != GUILTY)
        return finding;
    const struct place place = {sight->lun, sight->sector, 1};
    const struct io *newest = newest_write(sight, NULL);
    const char *kind = !culprit                          ? "wrong"
                       : !culprit->wire                  ? "lost"
                       : culprit->io || culprit->is_late ? "stale"
                                                         : "repair";
    convict(kind, place, "%s %s in %s, after %s: %s",
            !sight->by
                ? "the disk holds"
                : phrase("%s %s", io_text(sight->by), sight->by->kind == IO_READ ? "gave" : "left"),
            content_text(sight->content), place_text(place), newest ? io_text(newest) : "no write",
            culprit_text(culprit));
    return GUILTY;
}

void judge_read(const struct io *read)
{
    const struct place place = read->place;
    for (uint32_t i = 0; i < place.count; i++) {
        const uint32_t content =
            content_of(read->buffer + i * SECTOR_SIZE, place.lun, place.first + i);
        judge_sight(
            &(struct sight){place.lun, place.first + i, content, read->began, read->ended, read});
    }
}

/* What was wrong before it began, and by this process's doing, it has to have seen. */
void judge_check(const struct io *io)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        for (uint32_t sector = 0; sector < SECTORS; sector++) {
            const struct landing *landing = array.disks[lun].landings[sector];
            if (landing->is_late && landing->wire->life == io->life && landing->tick < io->began &&
                (io->kind == IO_LOGOUT || io->place.lun == lun))
                judge_sight(
                    &(struct sight){lun, sector, landing->content, io->began, io->ended, io});
        }
    }
}

bool judge_disks(void)
{
    bool is_done = true;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        for (uint32_t sector = 0; unjudged[lun] >> sector; sector++) {
            if (!has_bit(unjudged[lun], sector))
                continue;
            const uint64_t moment = tick();
            const struct sight sight = {lun,    sector, disk_content(&array.disks[lun], sector),
                                        moment, moment, NULL};
            if (judge_sight(&sight) == TOO_EARLY)
                is_done = false;
            else
                unjudged[lun] &= ~(1U << sector);
        }
    }
    return is_done;
}

/* A write of part of a block carries the rest of the block as well. */
static struct io *find_sender(const struct landing *landing, uint32_t lun, uint32_t sector)
{
    /* Of two that carried the same bytes, one that has failed is the likelier to come late. */
    EACH_WRITE(write, lun, sector) {
        if (landing->is_late && write->host == landing->wire->host && write->status != HF_OK &&
            write->began < landing->sent && write->ended > landing->sent &&
            write->content == landing->content)
            return write;
    }
    const uint32_t scale = scenario.block_sizes[lun] / SECTOR_SIZE;
    for (uint32_t i = 0; i < scale; i++) {
        EACH_WRITE(write, lun, sector ^ i) {
            if (write->host == landing->wire->host && write->began < landing->sent &&
                write->ended > landing->sent &&
                (i == 0 ? write->content == landing->content
                        : !place_has(write->place, lun, sector)))
                return write;
        }
    }
    return NULL;
}

void judge_write(struct place place)
{
    for (uint32_t sector = place.first; sector < place.first + place.count; sector++) {
        struct disk *disk = &array.disks[place.lun];
        struct landing *landing = disk->landings[sector];
        const struct wire *wire = landing->wire;
        const struct place one = {place.lun, sector, 1};
        landing->io = find_sender(landing, place.lun, sector);
        landing->looked = disk->last_read[sector][wire->host->index];
        if (landing->is_late)
            tally(TALLY_LATE_WRITES);
        TELL_AT(one, "array", "%s gets %s, through connection %u of %s%s%s", place_text(one),
                content_text(landing->content), wire->number, wire->host->name,
                landing->is_late ? ", LATE" : "", landing->io ? "" : ", unasked");
        judge_fenced_write(landing, one);
        if (landing->content == GARBLED)
            convict("wrong", one, "%s wrote bytes that no request had to %s", wire->host->name,
                    place_text(one));
    }
    data_touch(place);
}

/* A write of the library's own that changes the disk is a repair, and comes with an alarm. */
void judge_repairs(void)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        for (uint32_t sector = 0; sector < SECTORS; sector++) {
            for (const struct landing *landing = array.disks[lun].landings[sector];
                 landing->previous; landing = landing->previous) {
                const struct wire *wire = landing->wire;
                if (!wire || landing->io || landing->content == landing->previous->content)
                    continue;
                const struct place place = {lun, sector, 1};
                tally(TALLY_REPAIRS);
                if (!host_raised_alarm(wire->host, lun, wire->life->began, wire->life->ended) &&
                    wire->life->ending == LOGGED_OUT)
                    convict("repair", place, "%s changed %s unasked at %.6f, and raised no alarm",
                            wire->host->name, place_text(place), seconds(landing->time - EPOCH));
            }
        }
    }
}
