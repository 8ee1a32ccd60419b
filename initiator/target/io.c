/* The public calls for I/O. */
#include "target/io.h"

#include <inttypes.h>

enum hf_status io_submit_range(struct hf_lun *lun, struct range_call call, hf_done_fn *done,
                               void *user)
{
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    const bool has_data = call.kind == RANGE_READ || call.kind == RANGE_WRITE;
    const uint32_t unknown = call.flags & ~(uint32_t)(HF_IO_FUA | HF_IO_NO_HOLE);
    if (unknown)
        return call_refuse(lun->target->context, HF_ERR_USAGE,
                           "the flags 0x%" PRIx32 " are unknown", unknown);
    if (has_data && call.length > 0 && !call.buffer && !call.pieces)
        return call_refuse(lun->target->context, HF_ERR_USAGE, "the buffer is NULL");
    return lun_submit_range(lun->block, &call, done, user);
}

enum hf_status hf_read_async(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                             hf_done_fn *done, void *user)
{
    const struct range_call call = {RANGE_READ, length, offset, 0, buffer, NULL};
    return io_submit_range(lun, call, done, user);
}

enum hf_status hf_write_async(struct hf_lun *lun, const void *buffer, size_t length,
                              uint64_t offset, uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {RANGE_WRITE, length, offset, flags, (uint8_t *)buffer, NULL};
    return io_submit_range(lun, call, done, user);
}

enum hf_status hf_discard_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {RANGE_DISCARD, length, offset, flags, NULL, NULL};
    return io_submit_range(lun, call, done, user);
}

enum hf_status hf_write_zeroes_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                     uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {RANGE_ZERO, length, offset, flags, NULL, NULL};
    return io_submit_range(lun, call, done, user);
}

enum hf_status hf_flush_async(struct hf_lun *lun, hf_done_fn *done, void *user)
{
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    return lun_submit_flush(lun->block, false, done, user);
}

enum hf_status hf_extents_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                void *user)
{
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    if (length == 0 || !extents || !count || *count == 0)
        return call_refuse(lun->target->context, HF_ERR_USAGE,
                           "an extent query needs a length, and room for at least one extent");
    return lun_submit_extents(lun->block, length, offset, extents, count, done, user);
}

/* Returns what is wrong with it, or NULL. */
static const char *fault_of(const struct hf_scsi_command *command)
{
    if (!command)
        return "the command is NULL";
    /* In the first release, the structure ended with the sense data. */
    if (command->size < offsetof(struct hf_scsi_command, overflow))
        return "the command's size is not set; set it to sizeof(struct hf_scsi_command)";
    if (command->direction == HF_DATA_NONE)
        return command->length == 0 ? NULL : "the command has a length but no direction";
    if (command->direction != HF_DATA_IN && command->direction != HF_DATA_OUT)
        return "the command's direction is unknown";
    return command->data || command->length == 0 ? NULL : "the command has a length but no data";
}

enum hf_status hf_scsi_async(struct hf_lun *lun, struct hf_scsi_command *command, hf_done_fn *done,
                             void *user)
{
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    const char *fault = fault_of(command);
    if (fault)
        return call_refuse(lun->target->context, HF_ERR_USAGE, "%s", fault);
    return lun_submit_raw(lun->block, command, 0, done, user);
}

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
