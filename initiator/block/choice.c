/* Choosing the path for a command. */
#include "block/choice.h"

#include "block/internal.h"

/* Lower is better. A path that only failed this command still beats one that answers nothing. */
static unsigned rank(const struct request *request, const struct nexus *nexus)
{
    const unsigned avoided = (request->avoided_paths & path_bit(nexus->path)) != 0;
    if (nexus->health.state == HEALTH_SILENT)
        return 2 * HEALTH_SILENT + avoided;
    return avoided * HEALTH_SILENT + nexus->health.state;
}

/* A well path that only waits for a check is waited for, rather than a sick one used. */
static unsigned best_rank(const struct request *request)
{
    unsigned best = ~0U;
    EACH_NEXUS(nexus, request->lun) {
        if (nexus_is_serving(nexus))
            best = MIN(best, rank(request, nexus));
    }
    return best;
}

/* The least busy of the usable paths with the best access. Lesser ones never take overflow. */
static struct nexus *least_loaded(const struct request *request, unsigned wanted_rank)
{
    struct nexus *best = NULL;
    bool optimised = false;
    EACH_NEXUS(nexus, request->lun) {
        if (!nexus_is_usable(nexus) || rank(request, nexus) != wanted_rank ||
            (optimised && nexus->access != ACCESS_OPTIMISED))
            continue;
        if (!optimised && nexus->access == ACCESS_OPTIMISED) {
            optimised = true;
            best = NULL;
        }
        if (nexus->in_flight < nexus->depth &&
            (!best || nexus->path->in_flight < best->path->in_flight))
            best = nexus;
    }
    return best;
}

/* Always the same path, as a tape needs; and one that is not ready, if there is no better. */
static struct nexus *first_for_raw(const struct request *request, unsigned wanted_rank)
{
    struct nexus *parked = NULL;
    EACH_NEXUS(nexus, request->lun) {
        if (nexus_is_serving(nexus) && rank(request, nexus) == wanted_rank)
            return nexus_is_usable(nexus) ? nexus : NULL;
        if (!parked && nexus->state == NEXUS_PARKED && nexus->admission == ADMISSION_GRANTED)
            parked = nexus;
    }
    return parked;
}

/* NULL when any will do. */
static struct nexus *path_to_flush(const struct request *request)
{
    if (request->failed_flush || request->sync_paths == ANY_PATH)
        return request->failed_flush;
    return &request->lun->nexuses[__builtin_ctz(request->sync_paths)];
}

struct nexus *choose_nexus(const struct request *request)
{
    const unsigned best = best_rank(request);
    if (request->step == STEP_RAW)
        return first_for_raw(request, best);
    struct nexus *wanted = request->step == STEP_SYNC ? path_to_flush(request) : NULL;
    if (wanted && nexus_is_serving(wanted) && rank(request, wanted) == best)
        return nexus_is_usable(wanted) ? wanted : NULL;
    return least_loaded(request, best);
}

void choice_avoid(struct request *request, const struct nexus *nexus)
{
    request->failed_paths |= path_bit(nexus->path);
    request->avoided_paths |= path_bit(nexus->path);
    EACH_NEXUS(other, request->lun) {
        if (nexus_is_serving(other) && !(request->avoided_paths & path_bit(other->path)))
            return;
    }
    request->avoided_paths = path_bit(nexus->path); /* another round begins */
}

bool choice_has_untried(const struct request *request, bool now)
{
    EACH_NEXUS(nexus, request->lun) {
        const bool may_serve =
            now ? nexus_is_serving(nexus) && nexus->health.state != HEALTH_SILENT
                : nexus->state != NEXUS_ABSENT && nexus->state != NEXUS_OTHER_DISK;
        if (may_serve && !(request->failed_paths & path_bit(nexus->path)))
            return true;
    }
    return false;
}
