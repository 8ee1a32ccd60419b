/*
 * The public call for COMPARE AND WRITE. It goes as a raw command, which is never replayed: a
 * second copy would find the first one's bytes, and report a miscompare for a lock that was won.
 */
#include <inttypes.h>

#include "path/answer.h"
#include "scsi/cdb.h"
#include "target/relay.h"

#define BUSY_PAUSE (10 * MILLISECOND)

struct exchange {
    struct relay relay;
    uint64_t offset;
    uint32_t length;
    bool needs_flush;
    uint64_t gives_up_at;
    struct hf_scsi_command command;
    struct hf_error lost; /* why its outcome is unknown */
    uint8_t bytes[];      /* to compare, to write, and as read back */
};

static void flushed(void *user, const struct hf_error *error)
{
    relay_finish(user, error);
}

static void succeed(struct exchange *exchange)
{
    struct relay *relay = &exchange->relay;
    struct hf_error error;
    if (!exchange->needs_flush) {
        relay_finish(relay, NULL);
    } else if (lun_submit_flush(relay->lun->block, true, flushed, relay) != HF_OK) {
        error_no_memory(&error);
        relay_finish(relay, &error);
    }
}

static void report_unknown(struct exchange *exchange)
{
    struct hf_error error;
    const enum hf_status stopped = exchange->relay.stopped;
    error_set(&error, stopped != HF_OK ? stopped : HF_ERR_UNREACHABLE,
              "it is not known whether COMPARE AND WRITE at %" PRIu64
              " took effect, and it is not sent again; read the blocks to find out (%s)",
              exchange->offset, exchange->lost.message);
    relay_finish(&exchange->relay, &error);
}

/* Other bytes settle nothing: another host may have changed them since, or changed them back. */
static void read_back(void *user, const struct hf_error *error)
{
    struct exchange *exchange = user;
    const uint8_t *written = exchange->bytes + exchange->length;
    if (!error && memcmp(written, written + exchange->length, exchange->length) == 0)
        succeed(exchange);
    else
        report_unknown(exchange);
}

static void settle(struct exchange *exchange)
{
    const struct range_call call = {
        .kind = RANGE_READ,
        .length = exchange->length,
        .offset = exchange->offset,
        .buffer = exchange->bytes + 2 * (size_t)exchange->length,
    };
    struct lun *block = exchange->relay.lun->block;
    /* What reads back may be in the cache alone. */
    exchange->needs_flush |= (exchange->command.cdb[1] & CDB_FUA) != 0;
    if (exchange->relay.stopped != HF_OK ||
        lun_submit_range(block, &call, read_back, exchange) != HF_OK)
        report_unknown(exchange);
}

static bool was_not_run(const struct task *answer, const struct sense *sense)
{
    return answer->status == SCSI_BUSY || answer->status == SCSI_TASK_SET_FULL ||
           sense->key == SENSE_UNIT_ATTENTION || sense->deferred || sense_is_not_ready(sense);
}

static bool was_refused(const struct task *answer, const struct sense *sense)
{
    return answer->status == SCSI_RESERVATION_CONFLICT || sense->key == SENSE_ILLEGAL_REQUEST ||
           sense->key == SENSE_DATA_PROTECT;
}

static hf_done_fn answered;

static bool ask_again(struct exchange *exchange)
{
    struct hf_lun *lun = exchange->relay.lun;
    return exchange->relay.stopped == HF_OK && target_now(lun->target) < exchange->gives_up_at &&
           lun_submit_raw(lun->block, &exchange->command, BUSY_PAUSE, answered, exchange) == HF_OK;
}

static void judge(struct exchange *exchange)
{
    const struct hf_scsi_command *command = &exchange->command;
    struct task answer = {.status = command->status, .sense_length = command->sense_length};
    memcpy(answer.sense, command->sense, command->sense_length);
    const struct sense sense = task_sense(&answer);
    struct hf_error error;
    task_error(&answer, "COMPARE AND WRITE", &error);
    if (task_succeeded(&answer)) {
        succeed(exchange);
    } else if (was_not_run(&answer, &sense)) {
        if (!ask_again(exchange))
            relay_finish(&exchange->relay, &error);
    } else if (sense.key == SENSE_MISCOMPARE) {
        error_set(&error, HF_ERR_MISCOMPARE,
                  "the blocks at %" PRIu64 " hold other bytes, so nothing was written",
                  exchange->offset);
        relay_finish(&exchange->relay, &error);
    } else if (was_refused(&answer, &sense)) {
        relay_finish(&exchange->relay, &error);
    } else {
        exchange->lost = error;
        settle(exchange);
    }
}

static void answered(void *user, const struct hf_error *error)
{
    struct exchange *exchange = user;
    if (!error) {
        judge(exchange);
    } else if (!exchange->command.was_sent) {
        relay_finish(&exchange->relay, error);
    } else {
        exchange->lost = *error;
        settle(exchange);
    }
}

static enum hf_status check_range(struct hf_lun *lun, size_t length, uint64_t offset)
{
    struct hf_context *context = lun->target->context;
    const struct hf_lun_info *info = lun_info(lun->block);
    if (info->max_compare_write == 0)
        return call_refuse(context, HF_ERR_UNSUPPORTED, "the device lacks COMPARE AND WRITE");
    if (info->state == HF_LUN_FENCED)
        return call_refuse(context, HF_ERR_CONFLICT, "this node is fenced");
    if (length == 0 || length > info->max_compare_write || (length | offset) % info->block_size)
        return call_refuse(context, HF_ERR_USAGE,
                           "COMPARE AND WRITE takes whole blocks of %" PRIu32
                           " bytes, and up to %" PRIu32 " bytes on this disk",
                           info->block_size, info->max_compare_write);
    if (offset > info->size || length > info->size - offset)
        return call_refuse(context, HF_ERR_USAGE, "the range lies past the end of the disk");
    return HF_OK;
}

enum hf_status hf_compare_and_write_async(struct hf_lun *lun, const void *expected,
                                          const void *data, size_t length, uint64_t offset,
                                          uint32_t flags, hf_done_fn *done, void *user)
{
    enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    struct hf_context *context = lun->target->context;
    if (!expected || !data)
        return call_refuse(context, HF_ERR_USAGE, "a buffer is NULL");
    if (flags & ~(uint32_t)HF_IO_FUA)
        return call_refuse(context, HF_ERR_USAGE, "the only flag for it is HF_IO_FUA");
    status = check_range(lun, length, offset);
    if (status != HF_OK)
        return status;

    struct relay *relay = relay_new(lun, sizeof(struct exchange) + 3 * length, done, user);
    if (!relay)
        return call_lacks_memory(context);
    struct exchange *exchange = CONTAINER_OF(relay, struct exchange, relay);
    exchange->offset = offset;
    exchange->length = (uint32_t)length;
    exchange->gives_up_at =
        time_after(target_now(lun->target), lun->target->options.session.command_timeout);
    memcpy(mempcpy(exchange->bytes, expected, length), data, length);
    exchange->command = (struct hf_scsi_command){
        .size = sizeof(exchange->command),
        .direction = HF_DATA_OUT,
        .data = exchange->bytes,
        .length = 2 * exchange->length,
    };
    const uint32_t block_size = lun_info(lun->block)->block_size;
    cdb_compare_and_write(exchange->command.cdb, offset / block_size,
                          (uint8_t)(length / block_size));
    if ((flags & HF_IO_FUA) && lun_takes_fua(lun->block))
        exchange->command.cdb[1] |= CDB_FUA;
    else
        exchange->needs_flush = flags & HF_IO_FUA;
    return relay_started(relay,
                         lun_submit_raw(lun->block, &exchange->command, 0, answered, exchange));
}

enum hf_status hf_compare_and_write(struct hf_lun *lun, const void *expected, const void *data,
                                    size_t length, uint64_t offset, uint32_t flags,
                                    struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_compare_and_write_async, lun, expected, data, length, offset,
                       flags);
}
