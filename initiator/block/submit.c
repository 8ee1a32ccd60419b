/* Making a request of each kind of I/O. */
#include "block/internal.h"
#include "block/stop.h"

static bool is_partial(const struct lun *lun, uint64_t length, uint64_t offset)
{
    return lun->info.is_disk && ((length | offset) & (lun->info.block_size - 1)) != 0;
}

static void start_in_range(struct request *request)
{
    const struct hf_lun_info *info = &request->lun->info;
    stop_allow(request, NEVER);
    if (info->is_disk &&
        (request->offset > info->size || request->length > info->size - request->offset))
        request_finish_later(request, HF_ERR_USAGE, "the range lies past the end of the disk");
    else
        request_start(request);
}

enum hf_status lun_submit_range(struct lun *lun, const struct range_call *call, hf_done_fn *done,
                                void *user)
{
    static const enum request_kind kinds[] = {
        [RANGE_READ] = REQUEST_READ,
        [RANGE_WRITE] = REQUEST_WRITE,
        [RANGE_ZERO] = REQUEST_ZERO,
        [RANGE_DISCARD] = REQUEST_DISCARD,
    };
    struct lun_pool *pool = lun->pool;
    const bool has_data = call->kind == RANGE_READ || call->kind == RANGE_WRITE;
    if (!has_data && !pool->zeroes && !(pool->zeroes = calloc(1, ZEROES_SIZE)))
        return call_lacks_memory(lun->pool->paths->context);
    const bool partial = call->kind != RANGE_DISCARD && is_partial(lun, call->length, call->offset);
    const uint32_t scratch_size = MAX(partial ? lun->info.block_size : 0,
                                      call->kind == RANGE_ZERO ? zeroing_scratch_size(lun) : 0);
    struct request *request = request_new(lun, kinds[call->kind], scratch_size, done, user);
    if (!request)
        return call_lacks_memory(lun->pool->paths->context);
    request->length = call->length;
    request->offset = call->offset;
    request->flags = call->flags;
    request->buffer = call->buffer;
    request->scatter.pieces = call->pieces;
    request->modifies = call->kind != RANGE_READ;
    request->partial = partial;
    start_in_range(request);
    return HF_OK;
}

enum hf_status lun_submit_flush(struct lun *lun, bool internal, hf_done_fn *done, void *user)
{
    struct request *request = request_new(lun, REQUEST_FLUSH, 0, done, user);
    if (!request)
        return call_lacks_memory(lun->pool->paths->context);
    request->internal = internal;
    stop_allow(request, NEVER);
    request_start(request);
    return HF_OK;
}

bool lun_takes_fua(const struct lun *lun)
{
    return lun_has(lun, FEATURE_FUA);
}

enum hf_status lun_submit_extents(struct lun *lun, uint64_t length, uint64_t offset,
                                  struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                  void *user)
{
    const uint32_t scratch_size = lun_has(lun, FEATURE_LBA_STATUS) ? LBA_STATUS_SIZE : 0;
    struct request *request = request_new(lun, REQUEST_EXTENTS, scratch_size, done, user);
    if (!request)
        return call_lacks_memory(lun->pool->paths->context);
    request->length = length;
    request->offset = offset;
    request->extents = extents;
    request->extent_count = count;
    start_in_range(request);
    return HF_OK;
}

/* Of raw writes, only COMPARE AND WRITE is understood. Any other could change any block. */
static void find_raw_range(struct request *request)
{
    const struct hf_scsi_command *command = request->raw;
    const struct hf_lun_info *info = &request->lun->info;
    if (!request->modifies || !info->is_disk || command->cdb[0] != SCSI_COMPARE_AND_WRITE ||
        command->length != 2U * command->cdb[13] * info->block_size || command->length == 0)
        return;
    const uint64_t lba = get_be64(command->cdb + 2);
    if (lba >= info->size / info->block_size)
        return;
    request->offset = request->step_offset = lba * info->block_size;
    request->length = command->length / 2;
}

enum hf_status lun_submit_raw(struct lun *lun, struct hf_scsi_command *command, uint64_t delay,
                              hf_done_fn *done, void *user)
{
    struct request *request = request_new(lun, REQUEST_RAW, 0, done, user);
    if (!request)
        return call_lacks_memory(lun->pool->paths->context);
    request->raw = command;
    request->modifies = command->direction == HF_DATA_OUT;
    request->delay = delay;
    find_raw_range(request);
    if (command->size >= sizeof(*command)) {
        command->overflow = 0;
        command->was_sent = false;
    }
    stop_allow(request, command->timeout_ms > 0 ? command->timeout_ms * MILLISECOND : NEVER);
    request_start(request);
    return HF_OK;
}
