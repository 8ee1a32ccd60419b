/* The records of guarded writes, and what each write and read means for them. */
#include "block/guard.h"

#include <inttypes.h>
#include <isa-l/crc.h>

#include "block/internal.h"

enum {
    GUARD_MEMORY = 64 * MIB, /* for all LUNs of a target */
    CHUNK_SIZE = 128 * KIB,
};

void guards_init(struct guards *guards)
{
    list_init(&guards->all);
    list_init(&guards->waiting);
    list_init(&guards->served);
    guards->check_at = NEVER;
}

/* What a command that changes blocks leaves in them. */
struct change {
    uint64_t offset, length;
    enum old_content content;
    uint32_t skip; /* with OLD_DATA: where that begins in the task's buffer */
};

static struct change change_of(const struct request *request)
{
    const struct task *task = &request->task;
    struct change change = {request->step_offset, request->step_length, OLD_ZEROES, 0};
    if (request->step == STEP_WRITE || request->step == STEP_COMPARE_WRITE ||
        request->step == STEP_RAW) {
        change.length = request->step == STEP_WRITE ? task->length : task->length / 2;
        change.content = OLD_DATA;
        change.skip = task->length - (uint32_t)change.length;
    } else if (request->kind == REQUEST_DISCARD) {
        change.content = OLD_ANYTHING;
    }
    return change;
}

/* A block never lies in two pieces of memory. */
static uint8_t *block_in(const struct request *request, uint64_t at)
{
    return task_piece(&request->task, (uint32_t)at, 1).iov_base;
}

static uint8_t *carve(uint8_t **rest, size_t size)
{
    uint8_t *part = size > 0 ? *rest : NULL;
    *rest += size;
    return part;
}

/* All that the guard will need is taken now, so that no later write or check can lack memory. */
struct guard *guard_new(const struct request *request, void (*proven)(struct doubt *doubt))
{
    struct lun *lun = request->lun;
    struct change change = change_of(request);
    if (change.content == OLD_ANYTHING && lun->device.capacity.holes_are_zero)
        change.content = OLD_ZEROES;
    const uint32_t block_size = lun->info.block_size;
    const size_t blocks = change.length / block_size;
    const size_t copy = change.content == OLD_DATA ? change.length : 0;
    const size_t sums = change.content == OLD_ANYTHING ? blocks * sizeof(uint32_t) : 0;
    const size_t chunk = MIN(change.length, CHUNK_SIZE);
    const size_t room = chunk + 2 * (size_t)block_size;
    const size_t size = sizeof(struct guard) + sums + 2 * copy + room + blocks;
    struct guard *guard = lun->pool->guard_memory + size <= GUARD_MEMORY ? calloc(1, size) : NULL;
    if (!guard)
        return NULL;

    *guard = (struct guard){
        .nexus = request->nexus,
        .expires_at = NEVER,
        .may_repair = true,
        .wait.since = NEVER,
        .offset = change.offset,
        .blocks = (uint32_t)blocks,
        .block_size = block_size,
        .content = change.content,
        .chunk = (uint32_t)(chunk / block_size),
        .size = size,
    };
    uint8_t *rest = (uint8_t *)(guard + 1);
    guard->sums = (uint32_t *)carve(&rest, sums);
    guard->old = carve(&rest, copy);
    guard->newer = carve(&rest, copy);
    guard->read_back = carve(&rest, room);
    guard->states = rest;
    for (size_t at = 0; at < copy; at += block_size)
        memcpy(guard->old + at, block_in(request, change.skip + at), block_size);
    doubt_init(&guard->doubt, proven);
    list_append(&lun->guards.all, &guard->link);
    lun->pool->guard_memory += size;
    lun->pool->counters[COUNT_WRITES_GUARDED]++;
    lun_touch(lun);
    return guard;
}

void guard_free(struct guard *guard)
{
    struct lun *lun = guard->nexus->lun;
    lun->guards.ended += guard->was_exposed;
    lun->pool->guard_memory -= guard->size;
    doubt_close(&guard->doubt);
    list_remove(&guard->link);
    free(guard);
}

void guard_end_soon(struct guard *guard)
{
    guard->phase = GUARD_PROVEN;
    guard->expires_at = NEVER;
    guard->nexus->lun->guards.check_at = 0;
    lun_touch(guard->nexus->lun);
}

uint32_t guards_open(const struct lun *lun)
{
    uint32_t count = 0;
    EACH_GUARD(guard, lun)
        count += guard->phase != GUARD_OVER;
    return count;
}

bool guard_needs_check(const struct guard *guard)
{
    return guard->phase != GUARD_OVER && (guard->exposed > 0 || guard->watches_all);
}

bool guards_need_check(const struct lun *lun)
{
    EACH_GUARD(guard, lun) {
        if (guard_needs_check(guard))
            return true;
    }
    return lun->guards.has_unreported;
}

/* The guard's blocks that lie in a range. */
struct span {
    uint32_t first, end;
};

static struct span span_in(const struct guard *guard, uint64_t offset, uint64_t length)
{
    const uint64_t from = MAX(offset, guard->offset);
    const uint64_t to = MIN(offset + length, guard->offset + guard_bytes(guard, guard->blocks));
    if (from >= to)
        return (struct span){0};
    return (struct span){(uint32_t)((from - guard->offset) / guard->block_size),
                         (uint32_t)((to - guard->offset - 1) / guard->block_size) + 1};
}

static uint64_t offset_of(const struct guard *guard, uint32_t block)
{
    return guard->offset + guard_bytes(guard, block);
}

bool guards_overlap(const struct lun *lun, uint64_t offset, uint64_t length)
{
    EACH_GUARD(guard, lun) {
        if (span_in(guard, offset, length).end > 0)
            return true;
    }
    return false;
}

void guards_forbid_repair(struct lun *lun)
{
    EACH_GUARD(guard, lun)
        guard->may_repair = false;
}

void guards_note_unknown_write(struct lun *lun)
{
    EACH_GUARD(guard, lun) {
        guard->may_repair = false;
        guard->watches_all = true;
        lun->guards.check_at = 0;
        lun_touch(lun);
    }
}

/* Comparing a block. */

static bool is_filled_with(const uint8_t *bytes, size_t length, uint8_t value)
{
    return bytes[0] == value && memcmp(bytes, bytes + 1, length - 1) == 0;
}

static uint32_t sum_of(const struct guard *guard, const uint8_t *bytes)
{
    return crc32_iscsi((uint8_t *)bytes, (int)guard->block_size, 0);
}

static bool is_old(const struct guard *guard, uint32_t block, const uint8_t *bytes)
{
    if (guard->content == OLD_DATA)
        return memcmp(bytes, guard->old + guard_bytes(guard, block), guard->block_size) == 0;
    if (guard->content == OLD_ZEROES)
        return is_filled_with(bytes, guard->block_size, 0);
    return guard->sums && guard->states[block] >= GUARDED_NEWER &&
           sum_of(guard, bytes) != guard->sums[block];
}

/* Only with OLD_DATA can the newer bytes be told from a third party's. */
static bool is_unexpected(const struct guard *guard, uint32_t block, const uint8_t *bytes)
{
    if (guard->states[block] == GUARDED_SAME)
        return !is_old(guard, block, bytes);
    return guard->states[block] == GUARDED_NEWER && guard->newer &&
           memcmp(bytes, guard->newer + guard_bytes(guard, block), guard->block_size) != 0;
}

static void set_state(struct guard *guard, uint32_t block, enum guarded_state state)
{
    const enum guarded_state before = guard->states[block];
    guard->exposed = guard->exposed - (before >= GUARDED_NEWER) + (state >= GUARDED_NEWER);
    guard->damaged = guard->damaged - (before == GUARDED_DAMAGED) + (state == GUARDED_DAMAGED);
    guard->was_exposed |= guard->exposed > 0;
    guard->states[block] = (uint8_t)state;
}

/* Writes. */

static void note_block(struct guard *guard, uint32_t block, const uint8_t *bytes)
{
    if (!bytes || guard->phase == GUARD_OVER) {
        set_state(guard, block, GUARDED_UNSET);
    } else if (guard->sums) {
        guard->sums[block] = sum_of(guard, bytes);
        set_state(guard, block, GUARDED_NEWER);
    } else {
        if (guard->newer)
            memmove(guard->newer + guard_bytes(guard, block), bytes, guard->block_size);
        set_state(guard, block, is_old(guard, block, bytes) ? GUARDED_SAME : GUARDED_NEWER);
    }
}

void guards_note_write(const struct request *request)
{
    struct lun *lun = request->lun;
    const struct change change = change_of(request);
    EACH_GUARD(guard, lun) {
        /* A write that still waits for proof has not completed, so this one is no newer. */
        if (guard->waiting)
            continue;
        const struct span span = span_in(guard, change.offset, change.length);
        for (uint32_t block = span.first; block < span.end; block++) {
            const uint8_t *bytes = change.content == OLD_ZEROES ? lun->pool->zeroes : NULL;
            if (change.content == OLD_DATA)
                bytes = block_in(request, change.skip + offset_of(guard, block) - change.offset);
            note_block(guard, block, bytes);
        }
        if (span.end > 0)
            lun_touch(lun);
    }
}

/* What the disk holds. */

bool guard_may_repair(const struct guard *guard)
{
    const struct lun *lun = guard->nexus->lun;
    return guard->may_repair && !lun_is_shared(lun) &&
           (!lun->guards.seen_other_writers || lun_has(lun, FEATURE_COMPARE_WRITE));
}

/* Another host may well have written zeroes, or ones, and meant them. */
static bool is_distinctive(const uint8_t *bytes, size_t length)
{
    return !is_filled_with(bytes, length, 0) && !is_filled_with(bytes, length, UINT8_MAX);
}

void guard_condemn(struct guard *guard, uint32_t block)
{
    struct lun *lun = guard->nexus->lun;
    lun->pool->counters[COUNT_LATE_WRITES_UNREPAIRED] += guard->damaged == 0;
    if (guard->damaged == 0 || !guard->check.has_alarmed) {
        guard->check.has_alarmed = guard->check.running;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "an old write through %s seems to have landed on newer data, within %" PRIu32
                 " bytes at "
                 "%" PRIu64 ", and a repair could destroy another host's write; the next flush "
                 "fails, and so do reads of those blocks until they are written again",
                 guard->nexus->path->portal_text, guard_bytes(guard, guard->blocks), guard->offset);
    }
    lun->guards.has_unreported = true;
    set_state(guard, block, GUARDED_DAMAGED);
}

void guard_report_repair(struct guard *guard)
{
    struct lun *lun = guard->nexus->lun;
    lun->pool->counters[COUNT_LATE_WRITES_REPAIRED]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "an old write through %s landed on newer data, within %" PRIu32 " bytes at %" PRIu64
             "; writing the newer bytes again",
             guard->nexus->path->portal_text, guard_bytes(guard, guard->blocks), guard->offset);
}

/* Then they are that guard's business, and no sign of another host. */
static bool is_old_to_any_guard(const struct lun *lun, uint64_t offset, const uint8_t *bytes)
{
    EACH_GUARD(guard, lun) {
        const struct span span = span_in(guard, offset, 1);
        if (span.end > 0 && is_old(guard, span.first, bytes))
            return true;
    }
    return false;
}

bool guard_observe(struct guard *guard, uint32_t block, const uint8_t *bytes)
{
    struct lun *lun = guard->nexus->lun;
    const enum guarded_state state = guard->states[block];
    if ((state == GUARDED_NEWER || state == GUARDED_FOREIGN) && is_old(guard, block, bytes)) {
        if (state == GUARDED_NEWER && guard->newer && guard_may_repair(guard) &&
            is_distinctive(bytes, guard->block_size))
            return true;
        guard_condemn(guard, block);
    } else if (is_unexpected(guard, block, bytes) &&
               !is_old_to_any_guard(lun, offset_of(guard, block), bytes)) {
        lun->guards.seen_other_writers = true;
        set_state(guard, block, GUARDED_FOREIGN);
    }
    return false;
}

/* Reads. */

/* A read-modify-write has its block to itself, and is about to write it: that is the repair. */
static enum guard_verdict judge_own_block(struct guard *guard, uint32_t block, uint8_t *bytes)
{
    if (guard_observe(guard, block, bytes)) {
        guard_report_repair(guard);
        memcpy(bytes, guard->newer + guard_bytes(guard, block), guard->block_size);
    }
    return guard->states[block] == GUARDED_DAMAGED && is_old(guard, block, bytes) ? READ_IS_DAMAGED
                                                                                  : READ_IS_GOOD;
}

/* Any other read may have crossed a write, so what it saw is only a reason to check. */
static enum guard_verdict judge_block(struct guard *guard, uint32_t block, const uint8_t *bytes)
{
    struct lun *lun = guard->nexus->lun;
    if (guard->states[block] >= GUARDED_NEWER && is_old(guard, block, bytes)) {
        if (guard->states[block] == GUARDED_DAMAGED)
            return READ_IS_DAMAGED;
        return guard->phase == GUARD_OVER ? READ_IS_GOOD : READ_IS_SUSPECT;
    }
    if (guard->phase != GUARD_OVER && is_unexpected(guard, block, bytes)) {
        lun->guards.check_at = 0;
        lun_touch(lun);
    }
    return READ_IS_GOOD;
}

enum guard_verdict guards_judge_read(struct request *request)
{
    const struct task *task = &request->task;
    enum guard_verdict verdict = READ_IS_GOOD;
    EACH_GUARD(guard, request->lun) {
        const struct span span = span_in(guard, request->step_offset, task->length);
        for (uint32_t block = span.first; block < span.end; block++) {
            uint8_t *bytes = block_in(request, offset_of(guard, block) - request->step_offset);
            const enum guard_verdict of_block = request->modifies
                                                    ? judge_own_block(guard, block, bytes)
                                                    : judge_block(guard, block, bytes);
            verdict = MAX(verdict, of_block);
        }
    }
    return verdict;
}
