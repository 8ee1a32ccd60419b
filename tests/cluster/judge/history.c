/* Reads the history of a sector. */
#include "array/array.h"
#include "judge/sight.h"

bool binds(const struct io *write)
{
    return io_succeeded(write) && write->kind != IO_DISCARD;
}

const struct io *newest_write(const struct sight *sight, const struct life *of)
{
    EACH_WRITE(write, sight->lun, sight->sector) {
        if (binds(write) && write->ended < sight->from && (!of || write->life == of))
            return write;
    }
    return NULL;
}

bool is_current(const struct sight *sight, uint32_t content)
{
    const struct io *newest = newest_write(sight, NULL);
    EACH_WRITE(write, sight->lun, sight->sector) {
        /* After a discard, a range may read as anything. */
        const bool fits =
            write->content == content || (write->kind == IO_DISCARD && content != GARBLED);
        if (fits && write->began < sight->to && (!newest || write->ended > newest->began))
            return true;
    }
    const struct landing *first = array.disks[sight->lun].landings[sight->sector];
    while (!newest && first->previous)
        first = first->previous;
    return !newest && content == first->content;
}

const struct landing *find_culprit(const struct sight *sight)
{
    const struct landing *landing = array.disks[sight->lun].landings[sight->sector];
    while (landing && (landing->tick > sight->to || landing->content != sight->content))
        landing = landing->previous;
    /* A loss of the cache may take an unflushed write, whatever had landed on it meanwhile. */
    const struct io *newest = newest_write(sight, NULL);
    if (landing && landing->previous && !landing->wire && newest && !newest->is_promised)
        return landing;
    /* A late write answers for its own bytes, even where another had landed before it. */
    while (landing && landing->previous && !is_current(sight, landing->previous->content) &&
           !(landing->is_late && landing->content != landing->previous->content))
        landing = landing->previous;
    return landing && landing->previous ? landing : NULL;
}

const struct io *author_of(const struct sight *sight, const struct landing *landing)
{
    for (const struct landing *origin = landing; origin; origin = origin->previous) {
        if (origin->io && origin->content == landing->content &&
            place_has(origin->io->place, sight->lun, sight->sector))
            return origin->io;
    }
    return NULL;
}
