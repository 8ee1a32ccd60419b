/* Takes a SCSI Response, and judges what it completes. */
#include "session/response.h"

#include "scsi/sense.h"
#include "session/core.h"
#include "session/data_in.h"
#include "session/snack.h"
#include "wire/serial.h"

enum {
    COMPLETED_AT_TARGET = 0,
    SENSE_LENGTH_SIZE = 2,
};

uint32_t response_sense(const struct incoming *pdu, const uint8_t **sense)
{
    *sense = pdu->data + SENSE_LENGTH_SIZE;
    if (pdu->length < SENSE_LENGTH_SIZE)
        return 0;
    return MIN(MIN(get_be16(pdu->data), pdu->length - SENSE_LENGTH_SIZE), MAX_SENSE_LENGTH);
}

bool response_take_status(struct command *command, const uint8_t *bhs)
{
    struct task *task = command->task;
    if (command->has_status)
        return false;
    if (pdu_has(bhs, FLAG_UNDERFLOW) && pdu_has(bhs, FLAG_OVERFLOW)) {
        connection_violation(command->connection, "both an overflow and an underflow");
        return false;
    }
    status_hold(command, pdu_get(bhs, BHS_STAT_SN));
    /* After an R-Data SNACK, only a response with its tag counts (RFC 7143 11.4.4). */
    const uint32_t tag = command->inflow.abandoned ? 0 : command->inflow.snack_tag;
    if (tag && (pdu_opcode(bhs) != OP_SCSI_RESPONSE || pdu_get(bhs, BHS_SNACK_TAG) != tag))
        return false;

    const uint32_t residual = pdu_get(bhs, BHS_RESIDUAL);
    command->has_status = true;
    command->residual = pdu_has(bhs, FLAG_UNDERFLOW) ? MIN(residual, task->length) : 0;
    task->overflow = pdu_has(bhs, FLAG_OVERFLOW) ? residual : 0;
    task->status = bhs[BHS_STATUS];
    task->sense_length = 0;
    command_made_progress(command->connection->session, command);
    return true;
}

/* An array that asks for a logout may disown the LUN at once, though it has only moved. */
static bool was_turned_away(const struct command *command)
{
    const struct task *task = command->task;
    if (command->connection->state == CONNECTION_LOGGED_IN)
        return false;
    struct sense sense;
    return sense_parse(task->sense, task->sense_length, &sense) &&
           sense.key == SENSE_ILLEGAL_REQUEST && sense.code == ASC_LUN_NOT_SUPPORTED;
}

static enum task_outcome outcome_of(const struct command *command)
{
    const struct task *task = command->task;
    const bool is_short = task->transferred < task->length - command->residual;
    /* RFC 7143 7.8: a good status is void when its data could not be had. */
    if (task->status == SCSI_GOOD && is_short &&
        (command->inflow.abandoned || command->inflow.snack_tag))
        return TASK_ABORTED;
    return was_turned_away(command) ? TASK_NOT_RUN : TASK_ANSWERED;
}

/* An A bit is answered by ExpStatSN if that can pass the status now, and else by a DataACK. */
static bool must_send_data_ack(struct command *command)
{
    struct connection *connection = command->connection;
    if (!command->inflow.ack_is_owed || command->inflow.abandoned)
        return false;
    if (!serial_after(status_expected(connection, command), command->stat_sn))
        return true;
    status_acknowledge_soon(connection);
    return false;
}

void response_settle(struct command *command)
{
    struct session *session = command->connection->session;
    struct task *task = command->task;
    const bool reads = task->direction == HF_DATA_IN;
    if (!command->has_status || (reads && data_in_is_incomplete(command)) ||
        snack_may_be_resending(command) || must_send_data_ack(command)) {
        snack_consider(command);
        return;
    }
    task->transferred =
        MIN(ranges_next_absent(&command->bytes, 0), task->length - command->residual);
    if (reads && command->inflow.was_asked && !command->inflow.abandoned)
        session_count(session, COUNT_READS_HEALED);
    recognition_observe(session, task);
    losses_note_answer(session, task);
    command->connection->failures = 0;
    command_finish(session, command, outcome_of(command));
}

/* Some targets send no Reject for a bad data digest, and only fail the command (RFC 7143 7.8). */
static bool reports_damage(const struct task *task)
{
    struct sense sense;
    return task->direction == HF_DATA_OUT && sense_parse(task->sense, task->sense_length, &sense) &&
           sense.key == SENSE_ABORTED_COMMAND && sense_in_family(&sense, ASC_TRANSPORT_CRC_ERROR);
}

void response_receive(struct connection *connection, const struct incoming *pdu)
{
    struct command *command = command_on(connection, pdu_get(pdu->bhs, BHS_ITT));
    if (!command)
        return;
    if (pdu->bhs[BHS_RESPONSE] != COMPLETED_AT_TARGET) {
        session_log(connection->session, HF_LEVEL_WARNING,
                    "the target failed to carry out a command (response 0x%02x)",
                    pdu->bhs[BHS_RESPONSE]);
        command_finish(connection->session, command, TASK_ABORTED);
        return;
    }
    if (!response_take_status(command, pdu->bhs))
        return;

    struct task *task = command->task;
    const uint8_t *sense;
    task->sense_length = response_sense(pdu, &sense);
    memcpy(task->sense, sense, task->sense_length);
    if (!command->was_damaged && reports_damage(task))
        damaged_write_report(command);
    if (task->direction != HF_DATA_IN ||
        data_in_conclude(command, pdu_get(pdu->bhs, BHS_EXP_DATA_SN)))
        response_settle(command);
}
