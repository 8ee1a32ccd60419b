/* Flushed data stays, or its loss is reported. */
#include "array/array.h"
#include "faults/faults.h"
#include "judge/judge.h"

/* What has become of one sector of a completed write. */
enum fate {
    DURABLE,
    CACHED,
    LOST,
    REPLACED, /* by a later write, which now answers for the sector */
};

static enum fate fate_of(const struct io *write, uint32_t sector)
{
    const struct disk *disk = &array.disks[write->place.lun];
    const struct landing *next = NULL;
    const struct landing *landing = disk->landings[sector];
    for (; landing && (landing->io != write || landing->tick > write->ended);
         landing = landing->previous) {
        if (landing->content != write->content)
            next = landing;
    }
    /* The guard may have put it back. */
    if (landing && next && !next->wire)
        return disk_content(disk, sector) == write->content ? REPLACED : LOST;
    if (!landing || next)
        return REPLACED;
    return disk->durable[sector] == write->content ? DURABLE : CACHED;
}

static bool has_fate(const struct io *write, enum fate fate)
{
    for (uint32_t i = 0; i < write->place.count; i++) {
        if (fate_of(write, write->place.first + i) == fate)
            return true;
    }
    return false;
}

/* True when another write to the same blocks may have ended after this one began. */
static bool is_overlapped(const struct io *write, const struct host *by_other_than)
{
    const uint32_t scale = scenario.block_sizes[write->place.lun] / SECTOR_SIZE;
    for (uint32_t i = 0; i < write->place.count * scale; i++) {
        EACH_WRITE(other, write->place.lun, (write->place.first + i / scale) ^ i % scale) {
            if (other != write && other->ended > write->began && other->host != by_other_than)
                return true;
        }
    }
    return false;
}

/* The library keeps no copy of what it wrote, only samples: of whole blocks that still stand. */
static bool could_be_sampled(const struct io *write)
{
    const uint32_t scale = scenario.block_sizes[write->place.lun] / SECTOR_SIZE;
    return write->kind == IO_WRITE && !content_is_common(write->content) &&
           write->place.first % scale == 0 && write->place.count % scale == 0 &&
           !is_overlapped(write, NULL);
}

static bool covers(const struct io *flush, const struct io *write)
{
    return write->life == flush->life && io_writes(write) && write->kind != IO_DISCARD &&
           io_succeeded(write) && !write->is_settled &&
           (flush->kind == IO_LOGOUT ||
            (write->place.lun == flush->place.lun && write->ended < flush->began));
}

static void settle(struct io *write, const struct io *by)
{
    write->is_settled = true;
    if (has_fate(write, CACHED))
        convict("flush", write->place, "%s succeeded, but %s is only in the cache", io_text(by),
                io_text(write));
    else if (!has_fate(write, LOST))
        write->is_promised = true;
    else if (by == write || could_be_sampled(write))
        convict("flush", write->place, "%s succeeded, but %s was lost with the cache", io_text(by),
                io_text(write));
    else
        tally(EXCUSE_UNSAMPLED);
}

void judge_fua(struct io *write)
{
    settle(write, write);
}

/* A loss is reported once, for all that had completed by then. */
static void note_report(const struct io *flush)
{
    EACH_IO(write) {
        if (write->life == flush->life && io_writes(write) && io_succeeded(write) &&
            !write->is_settled && write->place.lun == flush->place.lun && has_fate(write, LOST)) {
            write->is_settled = true;
            tally(TALLY_LOSSES_REPORTED);
        }
    }
}

void judge_flush(const struct io *flush)
{
    if (flush->status == HF_ERR_IO)
        note_report(flush);
    EACH_IO(write) {
        if (io_succeeded(flush) && covers(flush, write))
            settle(write, flush);
    }
}

static bool was_harmed(const struct io *write)
{
    for (uint32_t i = 0; i < write->place.count; i++) {
        const struct landing *landing =
            array.disks[write->place.lun].landings[write->place.first + i];
        for (; landing->tick > write->began; landing = landing->previous) {
            if (!landing->wire || (landing->is_late && landing->content != write->content))
                return true;
        }
    }
    return false;
}

/* The tick at which the last flush began that had ended before this one began. */
static uint64_t last_flushed(const struct io *flush, uint32_t lun)
{
    uint64_t began = 0;
    EACH_IO(io) {
        if (io->life == flush->life && io->kind == IO_FLUSH && io->place.lun == lun &&
            io_succeeded(io) && io->ended < flush->began)
            began = io->began;
    }
    return began;
}

bool cache_may_fail(const struct io *flush)
{
    bool peer_overwrote = false;
    EACH_IO(write) {
        const uint32_t lun = write->place.lun;
        if (write->life != flush->life || !io_writes(write) ||
            (flush->kind == IO_FLUSH && lun != flush->place.lun) ||
            !host_raised_alarm(flush->host, lun, last_flushed(flush, lun), NEVER))
            continue;
        if (array.disks[lun].flush_failed[flush->host->index] &&
            flush->life->blamed_flush > last_flushed(flush, lun))
            return tally(EXCUSE_FAILED_FLUSH);
        if (write->ended < last_flushed(flush, lun))
            continue;
        if (was_harmed(write))
            return true;
        peer_overwrote |= is_overlapped(write, flush->host);
    }
    return peer_overwrote && flush->host->upsets > 0 && tally(EXCUSE_PEER_OVER_SAMPLE);
}
