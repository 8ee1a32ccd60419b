/*
 * No old write outlives a newer one. Where a sector shows bytes that a completed write should have
 * replaced, its history tells which landing did the harm, and that decides whether it is excused.
 */
#include "array/array.h"
#include "faults.h"
#include "judge/judge.h"

/* The guard looks at least every 2 s. */
#define CHECK_TIME (2100 * MILLISECOND)

/* One look at one sector: by a request, or else by the judge at the disk itself. */
struct sight {
    uint32_t lun, sector;
    uint32_t content;
    uint64_t from, to; /* ticks */
    const struct io *by;
};

enum finding {
    EXCUSED,
    GUILTY,
    TOO_EARLY, /* the host still has time */
};

static uint32_t unjudged[MAX_LUNS]; /* a bit for each sector */

void data_reset(void)
{
    memset(unjudged, 0, sizeof(unjudged));
}

void data_touch(struct place place)
{
    unjudged[place.lun] |= ((1U << place.count) - 1) << place.first;
}

static bool binds(const struct io *write)
{
    return io_succeeded(write) && write->kind != IO_DISCARD;
}

/* The last to begin of the writes that had succeeded by then. Any that ended before it is stale. */
static const struct io *newest_write(const struct sight *sight, const struct life *of)
{
    EACH_WRITE(write, sight->lun, sight->sector) {
        if (binds(write) && write->ended < sight->from && (!of || write->life == of))
            return write;
    }
    return NULL;
}

static bool is_current(const struct sight *sight, uint32_t content)
{
    const struct io *newest = newest_write(sight, NULL);
    EACH_WRITE(write, sight->lun, sight->sector) {
        if (write->content == content && write->began < sight->to &&
            (!newest || write->ended > newest->began))
            return true;
    }
    const struct landing *first = array.disks[sight->lun].landings[sight->sector];
    while (!newest && first->previous)
        first = first->previous;
    return !newest && content == first->content;
}

/* The landing with which the sector stopped being current, on its way to what was seen. */
static const struct landing *find_culprit(const struct sight *sight)
{
    const struct landing *landing = array.disks[sight->lun].landings[sight->sector];
    while (landing && (landing->tick > sight->to || landing->content != sight->content))
        landing = landing->previous;
    while (landing && landing->previous && !is_current(sight, landing->previous->content))
        landing = landing->previous;
    return landing && landing->previous ? landing : NULL;
}

/* The write whose bytes these are, even where a repair or a loss of the cache put them there. */
static const struct landing *origin_of(const struct landing *landing)
{
    const struct landing *origin = landing;
    while (origin && (!origin->io || origin->content != landing->content))
        origin = origin->previous;
    return origin ?: landing;
}

static enum finding excuse_if(bool condition, enum tally excuse)
{
    return condition && tally(excuse) ? EXCUSED : GUILTY;
}

static bool waited_with_alarm(const struct io *write, uint64_t since, uint64_t since_time)
{
    const uint64_t wait = write->host->plan->proof_wait;
    return wait != NEVER && (io_is_pending(write) ? now() : write->ended_at) >= since_time + wait &&
           host_raised_alarm(write->host, write->place.lun, since, write->ended);
}

static enum finding judge_over_peer(const struct landing *culprit)
{
    const struct io *late = culprit->io;
    const struct host *host = culprit->wire->host;
    if (!host_knows_of_sharing(host))
        return excuse_if(true, EXCUSE_UNDECLARED);
    if (!late)
        return GUILTY;
    if (!io_succeeded(late))
        return excuse_if(true,
                         late->status == HF_ERR_CANCELLED ? EXCUSE_CRASH : EXCUSE_FAILED_WRITE);
    /* A path's wait may have begun with an earlier write. */
    return excuse_if(host->plan->proof_wait != NEVER &&
                         host_raised_alarm(host, late->place.lun, late->began, late->ended),
                     EXCUSE_WAIT_RAN_OUT);
}

static bool logout_warned(const struct life *life)
{
    EACH_IO(io) {
        if (io->life == life && io->kind == IO_LOGOUT && !io_succeeded(io))
            return true;
    }
    return life->warned_on_leaving;
}

/* The process that sent the late write has ended. */
static enum finding judge_orphan(const struct landing *culprit, const struct io *victim)
{
    const struct life *life = culprit->wire->life;
    if (life->ending == LOGGED_OUT || life->ending == STILL_RUNNING)
        return excuse_if(logout_warned(life), EXCUSE_LOGOUT);
    /* Only an unbroken line of takeovers knows that there is something to wait for. */
    bool has_to_wait = victim && victim->life != life;
    for (const struct life *later = victim ? victim->life : life; later != life && later;
         later = later->previous)
        has_to_wait &= later->takes_over;
    return excuse_if(!has_to_wait ||
                         waited_with_alarm(victim, victim->life->began, victim->life->began_at),
                     EXCUSE_CRASH);
}

static bool failed_since(const struct host *host, uint32_t lun, uint64_t since)
{
    EACH_IO(io) {
        if (io->host == host && io->place.lun == lun && !io_is_pending(io) && io->ended > since &&
            io->status == HF_ERR_IO)
            return true;
    }
    return false;
}

static bool has_time_left(const struct landing *culprit, uint32_t lun)
{
    const struct host *host = culprit->wire->host;
    const uint64_t patience = host_patience(host);
    const uint64_t upset =
        upsets.sick_at == NEVER ? MAX(upsets.last_at, culprit->time) : upsets.last_at;
    return now() < MAX(culprit->time + CHECK_TIME, upset + patience) ||
           !host_has_path(host, lun, NEVER) || host->state != HOST_UP;
}

/* The process that sent the late write runs, and had overwritten it: the guard's own case. */
static enum finding judge_guarded(const struct sight *sight, const struct landing *culprit)
{
    const struct host *host = culprit->wire->host;
    const bool may_repair = !content_is_common(culprit->content) && !host_knows_of_sharing(host);
    const bool was_told = !may_repair && host_raised_alarm(host, sight->lun, culprit->tick, NEVER);
    if (sight->by && sight->by->host == host)
        return excuse_if(was_told && failed_since(host, sight->lun, culprit->tick),
                         EXCUSE_REPORTED);
    if (was_told)
        return excuse_if(true, EXCUSE_REPORTED);
    if (sight->by)
        return excuse_if(true, EXCUSE_BEFORE_CHECK); /* the look at the disk judges the delay */
    return has_time_left(culprit, sight->lun) ? TOO_EARLY : GUILTY;
}

/* True when the host's own reads must not show the late write, whatever other hosts did. */
static bool was_overwritten_by_self(const struct sight *sight, const struct landing *culprit)
{
    const struct io *own = newest_write(sight, culprit->wire->life);
    return sight->by && sight->by->life == culprit->wire->life && own && culprit->io &&
           own->began > culprit->io->ended && sight->content == culprit->content &&
           own->content != culprit->content;
}

static enum finding judge_late(const struct sight *sight, const struct landing *culprit)
{
    const struct wire *wire = culprit->wire;
    const struct io *victim = origin_of(culprit->previous)->io;
    if (victim && victim->host != wire->host && !was_overwritten_by_self(sight, culprit))
        return judge_over_peer(culprit);
    const bool is_leaving =
        wire->life->leaving < culprit->tick && sight->by && sight->by->life == wire->life;
    if (is_leaving && sight->by->kind == IO_LOGOUT)
        return EXCUSED; /* it may have come after the last check; the look at the disk judges it */
    return wire->life->ended != NEVER ? judge_orphan(culprit, victim)
                                      : judge_guarded(sight, culprit);
}

/* Without COMPARE AND WRITE, another host can write between the guard's look and its repair. */
static enum finding judge_repair(const struct sight *sight, const struct landing *repair)
{
    const struct landing *victim = repair->previous;
    const struct host *host = repair->wire->host;
    const bool raced = victim->wire && victim->wire->host != host &&
                       victim->tick > repair->looked && !scenario.habits.has_compare_and_write;
    (void)sight;
    return excuse_if(raced, EXCUSE_REPAIR_RACE);
}

static enum finding judge_culprit(const struct sight *sight, const struct landing *culprit)
{
    if (!culprit->wire) {
        const struct io *victim = origin_of(culprit->previous)->io;
        return excuse_if(!victim || !victim->is_promised, EXCUSE_UNFLUSHED);
    }
    if (culprit->is_late)
        return judge_late(sight, culprit);
    return culprit->io ? GUILTY : judge_repair(sight, culprit);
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

/* True when the bytes of an interrupted write have come back, whoever put them there. */
static bool has_come_back(const struct io *write, uint32_t sector)
{
    const struct landing *landing = array.disks[write->place.lun].landings[sector];
    for (; landing->tick > write->ended; landing = landing->previous) {
        if (landing->content == write->content && landing->previous->content != write->content)
            return true;
    }
    return false;
}

bool guard_may_refuse(const struct io *io)
{
    EACH_IO(write) {
        const struct place place = write->place;
        if (write->life != io->life || !write->was_interrupted ||
            (io->kind != IO_LOGOUT && place.lun != io->place.lun) ||
            !(content_is_common(write->content) || host_knows_of_sharing(io->host)) ||
            !host_raised_alarm(io->host, place.lun, write->ended, NEVER))
            continue;
        const uint32_t scale = scenario.block_sizes[place.lun] / SECTOR_SIZE;
        for (uint32_t sector = place.first; sector < place.first + place.count; sector++) {
            const struct place block = {place.lun, sector - sector % scale, scale};
            if ((io->place.count == 0 || places_overlap(io->place, block)) &&
                has_come_back(write, sector))
                return tally(TALLY_REFUSALS);
        }
    }
    return false;
}
