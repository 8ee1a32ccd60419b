/* The public calls for I/O. */
#include "block/lun.h"

static enum hf_status check_call(const struct hf_lun *lun, hf_done_fn *done)
{
    if (!lun || !done)
        return HF_ERR_USAGE;
    return target_is_open(lun->target) ? HF_OK : HF_ERR_CANCELLED;
}

static bool is_partial(const struct hf_lun *lun, uint64_t length, uint64_t offset)
{
    return lun->info.is_disk && ((length | offset) & (lun->info.block_size - 1)) != 0;
}

/* What the calls on a range have in common. */
struct range_call {
    enum request_kind kind;
    uint64_t length, offset;
    uint32_t flags;
    uint8_t *buffer;
};

static void start_in_range(struct request *request)
{
    const struct hf_lun_info *info = &request->lun->info;
    if (info->is_disk &&
        (request->offset > info->size || request->length > info->size - request->offset))
        request_finish_later(request, HF_ERR_USAGE, "the range lies past the end of the disk");
    else
        request_start(request);
}

static enum hf_status submit_range(struct hf_lun *lun, struct range_call call, hf_done_fn *done,
                                   void *user)
{
    const enum hf_status status = check_call(lun, done);
    if (status != HF_OK)
        return status;
    const bool has_data = call.kind == REQUEST_READ || call.kind == REQUEST_WRITE;
    if ((call.flags & ~(uint32_t)(HF_IO_FUA | HF_IO_NO_HOLE)) ||
        (has_data && call.length > 0 && !call.buffer))
        return HF_ERR_USAGE;

    struct hf_target *target = lun->target;
    if (!has_data && !target->zeroes && !(target->zeroes = calloc(1, ZEROES_SIZE)))
        return HF_ERR_SYSTEM;
    const bool partial = call.kind != REQUEST_DISCARD && is_partial(lun, call.length, call.offset);
    struct request *request =
        request_new(lun, call.kind, partial ? lun->info.block_size : 0, done, user);
    if (!request)
        return HF_ERR_SYSTEM;
    request->length = call.length;
    request->offset = call.offset;
    request->flags = call.flags;
    request->buffer = call.buffer;
    request->modifies = call.kind != REQUEST_READ;
    request->partial = partial;
    start_in_range(request);
    return HF_OK;
}

enum hf_status hf_read_async(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                             hf_done_fn *done, void *user)
{
    const struct range_call call = {REQUEST_READ, length, offset, 0, buffer};
    return submit_range(lun, call, done, user);
}

enum hf_status hf_write_async(struct hf_lun *lun, const void *buffer, size_t length,
                              uint64_t offset, uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {REQUEST_WRITE, length, offset, flags, (uint8_t *)buffer};
    return submit_range(lun, call, done, user);
}

enum hf_status hf_discard_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {REQUEST_DISCARD, length, offset, flags, NULL};
    return submit_range(lun, call, done, user);
}

enum hf_status hf_write_zeroes_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                     uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {REQUEST_ZERO, length, offset, flags, NULL};
    return submit_range(lun, call, done, user);
}

enum hf_status hf_flush_async(struct hf_lun *lun, hf_done_fn *done, void *user)
{
    const enum hf_status status = check_call(lun, done);
    if (status != HF_OK)
        return status;
    struct request *request = request_new(lun, REQUEST_FLUSH, 0, done, user);
    if (!request)
        return HF_ERR_SYSTEM;
    request_start(request);
    return HF_OK;
}

enum hf_status hf_extents_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                void *user)
{
    const enum hf_status status = check_call(lun, done);
    if (status != HF_OK)
        return status;
    if (length == 0 || !extents || !count || *count == 0)
        return HF_ERR_USAGE;
    const uint32_t scratch_size = lun_has(lun, FEATURE_LBA_STATUS) ? LBA_STATUS_SIZE : 0;
    struct request *request = request_new(lun, REQUEST_EXTENTS, scratch_size, done, user);
    if (!request)
        return HF_ERR_SYSTEM;
    request->length = length;
    request->offset = offset;
    request->extents = extents;
    request->extent_count = count;
    start_in_range(request);
    return HF_OK;
}

static bool is_well_formed(const struct hf_scsi_command *command)
{
    if (!command || command->size < sizeof(*command))
        return false;
    if (command->direction == HF_DATA_NONE)
        return command->length == 0;
    return (command->direction == HF_DATA_IN || command->direction == HF_DATA_OUT) &&
           (command->data || command->length == 0);
}

enum hf_status hf_scsi_async(struct hf_lun *lun, struct hf_scsi_command *command, hf_done_fn *done,
                             void *user)
{
    const enum hf_status status = check_call(lun, done);
    if (status != HF_OK)
        return status;
    if (!is_well_formed(command))
        return HF_ERR_USAGE;
    struct request *request = request_new(lun, REQUEST_RAW, 0, done, user);
    if (!request)
        return HF_ERR_SYSTEM;
    request->raw = command;
    request->modifies = command->direction == HF_DATA_OUT;
    request_start(request);
    return HF_OK;
}

#define WAIT_ON_LUN(lun, error, ...)                                                               \
    ((lun) ? WAIT_FOR((lun)->target->context, error, __VA_ARGS__)                                  \
           : error_set(error, HF_ERR_USAGE, "no LUN was given"))

enum hf_status hf_read(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                       struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_read_async, lun, buffer, length, offset);
}

enum hf_status hf_write(struct hf_lun *lun, const void *buffer, size_t length, uint64_t offset,
                        uint32_t flags, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_write_async, lun, buffer, length, offset, flags);
}

enum hf_status hf_flush(struct hf_lun *lun, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_flush_async, lun);
}

enum hf_status hf_discard(struct hf_lun *lun, uint64_t length, uint64_t offset, uint32_t flags,
                          struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_discard_async, lun, length, offset, flags);
}

enum hf_status hf_write_zeroes(struct hf_lun *lun, uint64_t length, uint64_t offset, uint32_t flags,
                               struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_write_zeroes_async, lun, length, offset, flags);
}

enum hf_status hf_extents(struct hf_lun *lun, uint64_t length, uint64_t offset,
                          struct hf_extent *extents, size_t *count, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_extents_async, lun, length, offset, extents, count);
}

enum hf_status hf_scsi(struct hf_lun *lun, struct hf_scsi_command *command, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_scsi_async, lun, command);
}
