/* What docs/failover.md admits to be unprotected, each with the alarm or error that it promises. */
#include "array/array.h"
#include "faults/faults.h"
#include "judge/sight.h"

/* The guard looks at least every 2 s. */
#define CHECK_TIME (2100 * MILLISECOND)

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

/* A host takes a LUN from another controller for I/O, but not for a check alone. */
static bool can_check(const struct host *host, uint32_t lun)
{
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        if (array.disks[lun].access[scenario.portals[i].side] <= NON_OPTIMISED &&
            host_reaches(host, i, NEVER))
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
    return now() < MAX(culprit->time + CHECK_TIME, upset + patience) || !can_check(host, lun) ||
           host->state != HOST_UP;
}

static bool peer_has_written(const struct host *host, uint32_t lun, uint32_t sector, uint64_t since)
{
    EACH_WRITE(write, lun, sector) {
        if (write->host != host && write->ended > since)
            return true;
    }
    return false;
}

/* False where a repair could destroy another host's write, for all that the guard can tell. */
static bool must_repair(const struct host *host, uint32_t lun, uint32_t sector,
                        uint32_t old_content, uint64_t sent)
{
    return !content_is_common(old_content) && !host_knows_of_sharing(host) &&
           !peer_has_written(host, lun, sector, sent) &&
           (scenario.habits.has_compare_and_write || !lun_is_shared(lun));
}

/* The process that sent the late write runs, and had overwritten it: the guard's own case. */
static enum finding judge_guarded(const struct sight *sight, const struct landing *culprit)
{
    const struct host *host = culprit->wire->host;
    const bool was_told =
        !must_repair(host, sight->lun, sight->sector, culprit->content, culprit->sent) &&
        host_raised_alarm(host, sight->lun, culprit->tick, NEVER);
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
    EACH_WRITE(write, sight->lun, sight->sector) {
        /* After its own discard, the host expects nothing there. */
        if (own && write->life == own->life && write->kind == IO_DISCARD &&
            write->ended > own->began)
            return false;
    }
    return sight->by && sight->by->life == culprit->wire->life && own && culprit->io &&
           own->began > culprit->io->ended && sight->content == culprit->content &&
           own->content != culprit->content;
}

static enum finding judge_late(const struct sight *sight, const struct landing *culprit)
{
    const struct wire *wire = culprit->wire;
    const struct io *victim = author_of(sight, culprit->previous);
    if (!victim || !binds(victim) || victim->ended > sight->from ||
        !is_current(sight, culprit->previous->content))
        victim = newest_write(sight, NULL);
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
static enum finding judge_repair(const struct landing *repair)
{
    const struct landing *victim = repair->previous;
    const struct host *host = repair->wire->host;
    const bool raced = victim->wire && victim->wire->host != host &&
                       victim->tick > repair->looked && !scenario.habits.has_compare_and_write;

    return excuse_if(raced, EXCUSE_REPAIR_RACE);
}

enum finding judge_culprit(const struct sight *sight, const struct landing *culprit)
{
    if (!culprit->wire) {
        const struct io *victim = author_of(sight, culprit->previous);
        return excuse_if(!victim || !victim->is_promised || culprit->previous->is_late,
                         EXCUSE_UNFLUSHED);
    }
    if (culprit->is_late)
        return judge_late(sight, culprit);
    return culprit->io ? GUILTY : judge_repair(culprit);
}

/* True when what an interrupted write sent has come back, whoever put it there, and has to stay. */
static bool has_come_back(const struct io *write, uint32_t sector)
{
    const uint32_t lun = write->place.lun;
    const struct landing *landing = array.disks[lun].landings[sector];
    for (; landing->tick > write->ended; landing = landing->previous) {
        const bool is_old = landing->io == write || landing->content == write->content;
        if (is_old && landing->previous->content != landing->content &&
            !must_repair(write->host, lun, sector, landing->content, write->began))
            return true;
    }
    return false;
}

static struct place whole_blocks(struct place place)
{
    const uint32_t scale = scenario.block_sizes[place.lun] / SECTOR_SIZE;
    const uint32_t first = place.first - place.first % scale;
    return (struct place){place.lun, first, roundup(place.first + place.count, scale) - first};
}

bool guard_may_refuse(const struct io *io)
{
    EACH_IO(write) {
        if (write->life != io->life || !(write->was_interrupted || write->may_be_guarded) ||
            (io->kind != IO_LOGOUT && write->place.lun != io->place.lun) ||
            !host_raised_alarm(io->host, write->place.lun, write->ended, NEVER))
            continue;
        const struct place place = whole_blocks(write->place);
        for (uint32_t sector = place.first; sector < place.first + place.count; sector++) {
            if ((io->place.count == 0 || place_has(whole_blocks(io->place), place.lun, sector)) &&
                has_come_back(write, sector))
                return tally(TALLY_REFUSALS);
        }
    }
    return false;
}
