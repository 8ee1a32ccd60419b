/* Working out a request's next command, and taking in its result. */
#include "block/plan.h"

#include "block/extents.h"
#include "block/internal.h"

enum {
    FLUSH_TIMEOUT_FACTOR = 4 /* a large cache takes long to write, and shows no progress */
};

static uint32_t block_size(const struct request *request)
{
    return request->lun->info.block_size;
}

static uint64_t cursor(const struct request *request)
{
    return request->offset + request->position;
}

static uint64_t remaining(const struct request *request)
{
    return request->length - request->position;
}

static uint64_t blocks_in(const struct request *request, uint64_t bytes)
{
    return bytes >> __builtin_ctz(block_size(request));
}

static uint64_t next_lba(const struct request *request)
{
    return blocks_in(request, cursor(request));
}

static uint32_t offset_in_block(const struct request *request)
{
    return (uint32_t)cursor(request) & (block_size(request) - 1);
}

/* The bytes at the cursor that are only part of a block; 0 when a whole block comes next. */
static uint32_t part_length(const struct request *request)
{
    if (offset_in_block(request) == 0 && remaining(request) >= block_size(request))
        return 0;
    return (uint32_t)MIN(remaining(request), block_size(request) - offset_in_block(request));
}

uint32_t plan_span(const struct request *request, enum limit_kind kind)
{
    const uint64_t whole_blocks = remaining(request) & ~(uint64_t)(block_size(request) - 1);
    return (uint32_t)MIN(whole_blocks, size_limit(request, kind));
}

/* Notes which blocks the command covers. Returns the first one's address. */
static uint64_t cover(struct request *request, uint32_t skip, uint32_t length)
{
    request->step_offset = cursor(request) - offset_in_block(request) + skip;
    request->step_length = length;
    return blocks_in(request, request->step_offset);
}

static uint32_t step_blocks(const struct request *request)
{
    return (uint32_t)blocks_in(request, request->step_length);
}

static void set_step(struct request *request, enum step step, enum hf_direction direction,
                     uint8_t *data, uint32_t length)
{
    request->step = step;
    request->task.direction = direction;
    request->task.data = data;
    request->task.scatter = NULL;
    request->task.length = length;
}

void plan_read_at(struct request *request, uint32_t skip, uint8_t *data, uint32_t length)
{
    const uint64_t lba = cover(request, skip, length);
    cdb_read(request->task.cdb, lba, step_blocks(request));
    cdb_fit_disk(request->task.cdb, request->lun->device.capacity.blocks);
    set_step(request, STEP_READ, HF_DATA_IN, data, length);
}

void plan_write_at(struct request *request, uint32_t skip, uint8_t *data, uint32_t length)
{
    const bool fua = (request->flags & HF_IO_FUA) && lun_has(request->lun, FEATURE_FUA);
    const uint64_t lba = cover(request, skip, length);
    request->feature = fua ? FEATURE_FUA : 0;
    cdb_write(request->task.cdb, lba, step_blocks(request), fua);
    cdb_fit_disk(request->task.cdb, request->lun->device.capacity.blocks);
    set_step(request, STEP_WRITE, HF_DATA_OUT, data, length);
}

void plan_compare_write_at(struct request *request, uint32_t skip, uint8_t *pair)
{
    request->feature = FEATURE_COMPARE_WRITE;
    cdb_compare_and_write(request->task.cdb, cover(request, skip, block_size(request)), 1);
    set_step(request, STEP_COMPARE_WRITE, HF_DATA_OUT, pair, 2 * block_size(request));
}

void plan_write_same(struct request *request, uint32_t feature, uint32_t length)
{
    const uint64_t lba = cover(request, 0, length);
    request->feature = feature;
    cdb_write_same(request->task.cdb, lba, step_blocks(request),
                   feature == FEATURE_WRITE_SAME_UNMAP);
    set_step(request, STEP_WRITE_SAME, HF_DATA_OUT, request->lun->pool->zeroes,
             block_size(request));
}

/* Makes the command that was just planned use the request's own data. */
static void use_own_data(struct request *request)
{
    if (request->scatter.pieces) {
        request->task.scatter = &request->scatter;
        request->task.scatter_offset = request->position;
    } else {
        request->task.data = request->buffer + request->position;
    }
}

static void plan_read_part(struct request *request)
{
    plan_read_at(request, 0, request->scratch, block_size(request));
    request->step = STEP_READ_PART;
    request->step_length = part_length(request);
}

static void plan_read(struct request *request)
{
    if (part_length(request) > 0) {
        plan_read_part(request);
        return;
    }
    plan_read_at(request, 0, NULL, plan_span(request, LIMIT_TRANSFER));
    use_own_data(request);
}

static void plan_write(struct request *request)
{
    if (request->patched) {
        plan_write_at(request, 0, request->scratch, block_size(request));
        request->step_length = part_length(request);
    } else if (part_length(request) > 0) {
        plan_read_part(request);
    } else if (request->kind == REQUEST_ZERO) {
        zeroing_plan(request);
    } else {
        plan_write_at(request, 0, NULL, plan_span(request, LIMIT_TRANSFER));
        use_own_data(request);
    }
}

/* A discard is a hint: partial blocks are left alone, and so is all on a disk that cannot. */
static bool plan_discard(struct request *request)
{
    const struct lun *lun = request->lun;
    request->position += part_length(request);
    if (remaining(request) < block_size(request))
        return false;
    if (lun_has(lun, FEATURE_UNMAP)) {
        request->feature = FEATURE_UNMAP;
        const uint64_t lba = cover(request, 0, plan_span(request, LIMIT_UNMAP));
        cdb_unmap(request->task.cdb, request->unmap_list, lba, step_blocks(request));
        set_step(request, STEP_UNMAP, HF_DATA_OUT, request->unmap_list, UNMAP_LIST_SIZE);
        return true;
    }
    if (!lun_has(lun, FEATURE_WRITE_SAME_UNMAP))
        return false;
    plan_write_same(request, FEATURE_WRITE_SAME_UNMAP, plan_span(request, LIMIT_DEALLOCATION));
    return true;
}

static bool plan_extents(struct request *request)
{
    if (!lun_has(request->lun, FEATURE_LBA_STATUS)) {
        extents_fill(request, NULL, 0);
        return false;
    }
    request->feature = FEATURE_LBA_STATUS;
    cdb_get_lba_status(request->task.cdb, next_lba(request), LBA_STATUS_SIZE);
    set_step(request, STEP_LBA_STATUS, HF_DATA_IN, request->scratch, LBA_STATUS_SIZE);
    return true;
}

void plan_allow_more_time(struct request *request)
{
    if (request->step == STEP_SYNC)
        request->task.timeout =
            request->lun->pool->options->session.command_timeout * FLUSH_TIMEOUT_FACTOR;
}

bool plan_sync(struct request *request)
{
    const struct lun *lun = request->lun;
    /* A disk that is write-protected may refuse even this. */
    if (request->sync_paths == 0 || !lun_has(lun, FEATURE_FLUSH) ||
        (lun->device.mode.write_protected && !cache_is_dirty(&lun->cache)))
        return false;
    request->feature = FEATURE_FLUSH;
    cdb_synchronize_cache(request->task.cdb);
    set_step(request, STEP_SYNC, HF_DATA_NONE, NULL, 0);
    /* With other paths to try, a silent one is not waited for so long. */
    if (lun->pool->paths->count == 1)
        plan_allow_more_time(request);
    return true;
}

static void plan_raw(struct request *request)
{
    const struct hf_scsi_command *raw = request->raw;
    memcpy(request->task.cdb, raw->cdb, CDB_SIZE);
    set_step(request, STEP_RAW, raw->length > 0 ? raw->direction : HF_DATA_NONE, raw->data,
             raw->length);
    request->task.timeout = raw->timeout_ms * MILLISECOND;
}

bool plan_next(struct request *request)
{
    request->feature = 0;
    request->task.timeout = 0;
    request->zeroing.in_trial = false;
    if (request->script)
        return request->script->plan(request);
    if (request->kind == REQUEST_RAW) {
        plan_raw(request);
        return true;
    }
    if (remaining(request) == 0)
        return plan_sync(request);
    switch (request->kind) {
    case REQUEST_WRITE:
    case REQUEST_ZERO:
        plan_write(request);
        return true;
    case REQUEST_DISCARD:
        return plan_discard(request) || plan_sync(request);
    case REQUEST_EXTENTS:
        return plan_extents(request);
    default:
        plan_read(request);
        return true;
    }
}

static void take_part(struct request *request)
{
    uint8_t *part = request->scratch + offset_in_block(request);
    if (!request->modifies)
        memcpy(request->buffer + request->position, part, request->step_length);
    else if (request->kind == REQUEST_WRITE)
        memcpy(part, request->buffer + request->position, request->step_length);
    else
        memset(part, 0, request->step_length);

    request->patched = request->modifies;
    if (request->patched)
        request->lun->pool->counters[COUNT_READ_MODIFY_WRITES]++;
    else
        request->position += request->step_length;
}

static void note_write(struct request *request)
{
    request->lun->reported_full = false;
    if (request->feature == FEATURE_FUA)
        return;
    cache_dirtied(request->nexus);
    if (request->flags & HF_IO_FUA)
        request->sync_paths |= path_bit(request->nexus->path);
}

/* An outage between a write and the flush that makes it durable may have emptied the cache. */
static void take_sync(struct request *request)
{
    const struct cache *cache = &request->lun->cache;
    request->sync_paths &= request->sync_paths - 1;
    if (request->sync_paths != 0)
        return;
    if (request->kind == REQUEST_FLUSH) {
        request->sync_paths = cache->suspect ? ANY_PATH : 0;
    } else if (request->outages != cache->outages) {
        request->outages = cache->outages;
        request->position = 0;
    }
}

void plan_advance(struct request *request)
{
    size_limit_confirm(request);
    if (request->task.direction == HF_DATA_OUT)
        note_write(request);
    if (request->script && request->step != STEP_SYNC) {
        request->script->advance(request);
        return;
    }
    if (request->zeroing.in_trial) {
        zeroing_advance(request);
        return;
    }
    switch (request->step) {
    case STEP_READ_PART:
        take_part(request);
        break;
    case STEP_SYNC:
        take_sync(request);
        break;
    case STEP_LBA_STATUS:
        extents_fill(request, request->scratch, request->task.transferred);
        break;
    default:
        request->patched = false;
        request->position += request->step_length;
        break;
    }
}
