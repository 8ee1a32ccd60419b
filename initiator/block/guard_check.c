/*
 * A check is one request that has its guard's blocks to itself. It reads them chunk by chunk,
 * writes the newer bytes where the old have come back, flushes, and reads that chunk again.
 * A round is one check for each guard of the LUN.
 */
#include "block/guard_check.h"

#include "block/internal.h"
#include "block/overlap.h"
#include "block/plan.h"

#define CHECK_INTERVAL (1500 * MILLISECOND)
/* A repair that cannot compare is made only this soon after the read that called for it. */
#define FRESH_READ SECOND

enum {
    MAX_ATTEMPTS = 3,
    /*
     * Of a zeroing or a discard, which may span gigabytes, a check reads only the next part,
     * unless it is the last or damage has shown. A program's read is always compared in full.
     */
    MAX_READ_OF_A_RANGE = 4 * MIB,
};

static bool is_worth_reading(const struct guard *guard, uint32_t block)
{
    return guard->states[block] >= (guard->watches_all ? GUARDED_SAME : GUARDED_NEWER);
}

static void move_on(struct guard *guard, uint32_t blocks)
{
    guard->check.at = (guard->check.at + blocks) % guard->blocks;
    guard->check.left -= MIN(guard->check.left, blocks);
}

/* It goes once round from its first read, as it waited for earlier writes after choosing that. */
static bool plan_read(struct request *request)
{
    struct guard *guard = request->user;
    struct guard_check *check = &guard->check;
    while (check->left > 0 && !is_worth_reading(guard, check->at))
        move_on(guard, 1);
    const bool reads_all = guard->old || guard->damaged > 0 || check->is_last ||
                           request->lun->pool->state != POOL_OPEN;
    if (check->left == 0 || (!reads_all && check->read >= MAX_READ_OF_A_RANGE))
        return false;
    if (check->read == 0)
        check->left = guard->blocks;
    const uint32_t most = size_limit(request, LIMIT_TRANSFER) / guard->block_size;
    check->count = MIN(MIN(guard->chunk, most), guard->blocks - check->at);
    while (!is_worth_reading(guard, check->at + check->count - 1))
        check->count--;
    request->modifies = false;
    plan_read_at(request, guard_bytes(guard, check->at), guard->read_back,
                 guard_bytes(guard, check->count));
    return true;
}

static bool needs_repair(struct guard *guard, uint32_t index)
{
    return guard_observe(guard, guard->check.at + index,
                         guard->read_back + guard_bytes(guard, index));
}

static void plan_compare_and_write(struct request *request, uint32_t block)
{
    struct guard *guard = request->user;
    uint8_t *pair = guard->read_back + guard_bytes(guard, guard->chunk);
    memcpy(pair, guard->old + guard_bytes(guard, block), guard->block_size);
    memcpy(pair + guard->block_size, guard->newer + guard_bytes(guard, block), guard->block_size);
    plan_compare_write_at(request, guard_bytes(guard, block), pair);
}

static bool plan_repair(struct request *request)
{
    struct guard *guard = request->user;
    struct guard_check *check = &guard->check;
    while (check->repair_at < check->count && !needs_repair(guard, check->repair_at))
        check->repair_at++;
    if (check->repair_at == check->count)
        return false;
    const uint32_t block = check->at + check->repair_at;
    request->modifies = true;
    if (lun_has(request->lun, FEATURE_COMPARE_WRITE)) {
        plan_compare_and_write(request, block);
        return true;
    }
    uint32_t run = 1;
    while (check->repair_at + run < check->count && needs_repair(guard, check->repair_at + run))
        run++;
    request->expires_at = check->read_at + FRESH_READ;
    plan_write_at(request, guard_bytes(guard, block), guard->newer + guard_bytes(guard, block),
                  guard_bytes(guard, run));
    return true;
}

static bool plan_step(struct request *request)
{
    struct guard_check *check = &((struct guard *)request->user)->check;
    if (check->repairing) {
        if (plan_repair(request))
            return true;
        check->repairing = false;
        request->sync_paths = check->written_paths;
        check->written_paths = 0;
    }
    request->expires_at = NEVER;
    return plan_sync(request) || plan_read(request);
}

static void take_read(struct request *request)
{
    struct guard *guard = request->user;
    struct guard_check *check = &guard->check;
    check->read += request->task.length;
    check->read_at = pool_now(request->lun->pool);
    check->repair_at = 0;
    for (uint32_t i = 0; i < check->count; i++) {
        if (!needs_repair(guard, i))
            continue;
        if (check->attempts < MAX_ATTEMPTS)
            check->repairing = true;
        else
            guard_condemn(guard, check->at + i);
    }
    if (!check->repairing) {
        check->attempts = 0;
        move_on(guard, check->count);
    } else if (check->attempts++ == 0) {
        guard_report_repair(guard);
    }
}

static void take_step(struct request *request)
{
    struct guard *guard = request->user;
    if (request->step == STEP_READ) {
        take_read(request);
    } else {
        guard->check.written_paths |= path_bit(request->nexus->path);
        guard->check.repair_at += request->step_length / guard->block_size;
    }
}

/* Someone else has written the block since it was read, and the next read will show that. */
static bool excuses(struct request *request, const struct sense *sense)
{
    struct guard *guard = request->user;
    const bool excused = request->step == STEP_COMPARE_WRITE && sense->key == SENSE_MISCOMPARE;
    guard->check.repair_at += excused;
    return excused;
}

static void check_done(void *user, const struct hf_error *error)
{
    struct guard *guard = user;
    struct lun *lun = guard->nexus->lun;
    guard->check.running = guard->check.has_alarmed = false;
    lun->guards.running--;
    lun_touch(lun);
    if (!error) {
        if (guard->check.is_last) {
            guard->phase = GUARD_OVER;
            lun->guards.ended += guard->was_exposed; /* a read under way may predate a repair */
        }
    } else if (guard->check.repairing && error->status != HF_ERR_UNREACHABLE) {
        /* Another round sees to it. `attempts` goes on counting, and so bounds them. */
        list_move_all(&lun->guards.waiting, &lun->guards.served);
        lun->guards.check_at = 0;
    } else {
        lun->guards.failure = error->status;
    }
}

static void start_check(struct guard *guard)
{
    static const struct request_script script = {plan_step, take_step, excuses};
    struct lun *lun = guard->nexus->lun;
    struct request *request = request_new(lun, REQUEST_CHECK, 0, check_done, guard);
    if (!request) {
        lun->guards.failure = HF_ERR_SYSTEM;
        return;
    }
    guard->check = (struct guard_check){
        .running = true,
        .is_last = guard->phase == GUARD_PROVEN,
        .at = guard->check.at,
        .left = guard->blocks,
        .attempts = guard->check.attempts,
    };
    lun->guards.running++;
    request->script = &script;
    request->internal = true;
    request->exclusive = true;
    request->offset = guard->offset;
    request->length = guard_bytes(guard, guard->blocks);
    request_start(request);
}

static void resume_served(struct lun *lun)
{
    struct guards *guards = &lun->guards;
    bool reported = false;
    LIST_EACH(request, &guards->served, struct request, link) {
        list_remove(&request->link);
        if (guards->failure != HF_OK) {
            request_finish_later(request, guards->failure,
                                 "blocks that an old write could reach could not be checked");
        } else if (request->kind != REQUEST_FLUSH) {
            queue_submit(request);
        } else if (guards->has_unreported) {
            request_finish_later(request, HF_ERR_IO,
                                 "an old write has landed on newer data; the log says where");
            reported = true;
        } else {
            request_begin(request);
        }
    }
    guards->has_unreported &= !reported;
    guards->failure = HF_OK;
}

static bool round_is_due(struct lun *lun)
{
    struct guards *guards = &lun->guards;
    if (!list_is_empty(&guards->waiting))
        return true;
    if (!guards_need_check(lun) || lun->pool->state != POOL_OPEN || !lun_has_usable_nexus(lun))
        return false;
    guards->check_at = MIN(guards->check_at, pool_now(lun->pool) + CHECK_INTERVAL);
    return lun_is_due(lun, guards->check_at);
}

static void start_round(struct lun *lun)
{
    struct guards *guards = &lun->guards;
    guards->check_at = pool_now(lun->pool) + CHECK_INTERVAL;
    list_move_all(&guards->served, &guards->waiting);
    EACH_GUARD(guard, lun) {
        if (guard_needs_check(guard))
            start_check(guard);
    }
    if (guards->running == 0)
        resume_served(lun);
}

static void end_if_due(struct guard *guard)
{
    struct lun *lun = guard->nexus->lun;
    if (lun_is_due(lun, guard->expires_at))
        guard_end_soon(guard);
    /* A write that is still under way may have been overtaken before the proof. */
    if (guard->phase == GUARD_PROVEN && !guard_needs_check(guard) &&
        !overlap_has_writer(lun, guard->offset, guard_bytes(guard, guard->blocks)))
        guard->phase = GUARD_OVER;
    if (guard->phase == GUARD_OVER && guard->damaged == 0 && !guard->check.running &&
        !guard->waiting)
        guard_free(guard);
}

static void warn_at_logout(struct lun *lun)
{
    if (lun->pool->state != POOL_DRAINING || lun->guards.warned_at_logout)
        return;
    EACH_GUARD(guard, lun) {
        if (!doubt_is_open(&guard->doubt))
            continue;
        lun->guards.warned_at_logout = true;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "an old write through %s was never proven dead, and after the logout nothing "
                 "guards against it; end that session on the target if it still has it",
                 guard->nexus->path->portal_text);
        return;
    }
}

void guard_check_settle(struct lun *lun)
{
    EACH_GUARD(guard, lun)
        end_if_due(guard);
    warn_at_logout(lun);
    if (lun->guards.running > 0)
        return;
    resume_served(lun);
    if (round_is_due(lun))
        start_round(lun);
}
