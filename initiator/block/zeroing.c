/* Choosing how to write zeroes, and finding out whether WRITE SAME does. */
#include "block/zeroing.h"

#include "block/internal.h"
#include "block/plan.h"

enum {
    LOOK_SIZE = MAX_BLOCK_SIZE,
    LONGEST_LOOK = 16 * MIB,
    MARK = 0xff,
};

bool zeroing_can_unmap(const struct lun *lun)
{
    return lun->device.capacity.holes_are_zero && lun_has(lun, FEATURE_WRITE_SAME_UNMAP);
}

uint32_t zeroing_scratch_size(const struct lun *lun)
{
    const uint32_t features = (zeroing_can_unmap(lun) ? FEATURE_WRITE_SAME_UNMAP : 0U) |
                              (lun_has(lun, FEATURE_WRITE_SAME) ? FEATURE_WRITE_SAME : 0U);
    return features & ~lun->proven ? LOOK_SIZE : 0;
}

/* 0 for plain writes. UNMAP is never used: a disk may ignore it, in whole or in part. */
static uint32_t best_feature(const struct request *request)
{
    const struct lun *lun = request->lun;
    const bool may_try = !request->zeroing.cannot_read && request->scratch_size >= LOOK_SIZE;
    const uint32_t allowed = may_try ? ~0U : lun->proven;
    if (!(request->flags & HF_IO_NO_HOLE) && zeroing_can_unmap(lun) &&
        (allowed & FEATURE_WRITE_SAME_UNMAP))
        return FEATURE_WRITE_SAME_UNMAP;
    return lun_has(lun, FEATURE_WRITE_SAME) ? allowed & FEATURE_WRITE_SAME : 0;
}

static uint32_t command_length(const struct request *request, uint32_t feature)
{
    return plan_span(request,
                     feature == FEATURE_WRITE_SAME ? LIMIT_WRITE_SAME : LIMIT_DEALLOCATION);
}

static void restart(struct request *request, uint32_t feature)
{
    request->zeroing.trial =
        (struct zeroing_trial){.feature = feature, .outages = request->lun->cache.outages};
}

/* A target that writes only the block that it was sent would pass a test of the first. */
static bool is_telling(const struct zeroing_trial *trial)
{
    return trial->has_block && trial->block > 0;
}

static void plan_trial(struct request *request, uint32_t length)
{
    const struct zeroing_trial *trial = &request->zeroing.trial;
    const uint32_t block_size = request->lun->info.block_size;
    const uint32_t piece = MIN(LOOK_SIZE, size_limit(request, LIMIT_TRANSFER));
    request->zeroing.in_trial = true;
    switch (trial->stage) {
    case ZEROING_LOOK:
        plan_read_at(request, trial->looked, request->scratch, MIN(piece, length - trial->looked));
        break;
    case ZEROING_MARK:
        memset(request->scratch, MARK, block_size);
        plan_write_at(request, trial->block, request->scratch, block_size);
        break;
    case ZEROING_SEND:
        plan_write_same(request, trial->feature, is_telling(trial) ? length : trial->looked);
        break;
    case ZEROING_CHECK:
        plan_read_at(request, trial->block, request->scratch, block_size);
        break;
    }
}

void zeroing_plan(struct request *request)
{
    const struct zeroing_trial *trial = &request->zeroing.trial;
    const uint32_t feature = best_feature(request);
    if (feature == 0) {
        const uint32_t length = MIN(plan_span(request, LIMIT_TRANSFER), ZEROES_SIZE);
        plan_write_at(request, 0, request->lun->pool->zeroes, length);
        return;
    }
    const uint32_t length = command_length(request, feature);
    if (request->lun->proven & feature) {
        plan_write_same(request, feature, length);
        return;
    }
    /* The limit may have been lowered meanwhile. */
    if (feature != trial->feature || trial->looked + (trial->stage == ZEROING_LOOK) > length)
        restart(request, feature);
    plan_trial(request, length);
}

static bool is_zero(const struct request *request, uint32_t at)
{
    return memcmp(request->scratch + at, request->lun->pool->zeroes,
                  request->lun->info.block_size) == 0;
}

static void take_look(struct request *request)
{
    struct zeroing_trial *trial = &request->zeroing.trial;
    const uint32_t block_size = request->lun->info.block_size;
    for (uint32_t at = 0; at < request->step_length; at += block_size) {
        if (!is_zero(request, at)) {
            trial->has_block = true;
            trial->block = trial->looked + at;
        }
    }
    trial->looked += request->step_length;
    const bool is_long = request->length - request->position > LONGEST_LOOK;
    if (!is_telling(trial) && is_long && trial->looked > block_size &&
        !request->zeroing.cannot_mark) {
        trial->stage = ZEROING_MARK;
        trial->block = trial->looked - block_size;
        request->flags |= HF_IO_FUA; /* so that no loss of power keeps the mark alone */
    } else if (trial->has_block || trial->looked >= command_length(request, trial->feature)) {
        trial->stage = ZEROING_SEND;
    }
}

static void go_past(struct request *request)
{
    request->position += request->zeroing.trial.sent;
    restart(request, request->zeroing.trial.feature);
}

static void take_check(struct request *request)
{
    struct lun *lun = request->lun;
    const struct zeroing_trial *trial = &request->zeroing.trial;
    if (trial->outages != lun->cache.outages) {
        restart(request, trial->feature); /* a lost cache could explain either result */
    } else if (!is_zero(request, 0)) {
        lun_give_up_feature(lun, trial->feature, HF_LEVEL_WARNING, "ignores");
    } else {
        lun->proven |= is_telling(trial) ? trial->feature : 0;
        go_past(request);
    }
}

void zeroing_advance(struct request *request)
{
    struct zeroing_trial *trial = &request->zeroing.trial;
    switch (trial->stage) {
    case ZEROING_LOOK:
        take_look(request);
        break;
    case ZEROING_MARK:
        trial->has_block = true;
        trial->stage = ZEROING_SEND;
        break;
    case ZEROING_SEND:
        trial->sent = request->step_length;
        trial->stage = ZEROING_CHECK;
        if (!trial->has_block)
            go_past(request);
        break;
    case ZEROING_CHECK:
        take_check(request);
        break;
    }
}

/* Zeroing is how people mend a bad block, and how they free space on a thin disk that is full. */
bool zeroing_does_without(struct request *request)
{
    struct zeroing *zeroing = &request->zeroing;
    if (!zeroing->in_trial || zeroing->trial.stage == ZEROING_SEND)
        return false;
    if (zeroing->trial.stage == ZEROING_MARK)
        zeroing->cannot_mark = true;
    else
        zeroing->cannot_read = true;
    restart(request, zeroing->trial.feature);
    return true;
}
