/* Places Data-In PDUs, and notes what is missing. */
#include "session/data_in.h"

#include "scsi/sense.h"
#include "session/core.h"
#include "session/response.h"
#include "session/snack.h"

enum {
    READ_10 = 0x28,
    READ_16 = 0x88,
};

static bool check_tracked(struct command *command, bool tracked)
{
    if (!tracked)
        connection_fail(command->connection, HF_ERR_PROTOCOL,
                        "a read has more holes than can be tracked");
    return tracked;
}

static bool is_wanted(struct command *command, uint32_t data_sn)
{
    struct inflow *inflow = &command->inflow;
    /* Until the resent run begins, numbers may still be those of the old segments. */
    if (inflow->awaits_first_resent && data_sn != command->numbers.next)
        return false;
    inflow->awaits_first_resent = false;
    if (!sequence_has(&command->numbers, data_sn))
        return true;
    session_count(command->connection->session, COUNT_DUPLICATES);
    return false;
}

struct command *data_in_admit(struct connection *connection, const uint8_t *bhs)
{
    struct command *command = command_on(connection, pdu_get(bhs, BHS_ITT));
    if (!command)
        return NULL;
    const struct task *task = command->task;
    const uint32_t offset = pdu_get(bhs, BHS_BUFFER_OFFSET);
    const uint32_t length = pdu_data_length(bhs);
    const uint32_t data_sn = pdu_get(bhs, BHS_DATA_SN);
    if (task->direction != HF_DATA_IN) {
        connection_violation(connection, "Data-In for a command that reads nothing");
        return NULL;
    }
    if (offset > task->length || length > task->length - offset || data_sn >= MAX_SEQUENCE_GAP) {
        connection_violation(connection, "Data-In that lies outside its command");
        return NULL;
    }
    if (!is_wanted(command, data_sn))
        return NULL;
    /* The payload lands before its digest is known, so whatever was there no longer counts. */
    return check_tracked(command, ranges_remove(&command->bytes, offset, offset + length)) ? command
                                                                                           : NULL;
}

bool data_in_is_probe(const struct incoming *pdu)
{
    const struct command *command = pdu->landed_for;
    if (!command || !command->connection->session->config.probe_snack)
        return false;
    const uint8_t opcode = command->task->cdb[0];
    return (opcode == READ_10 || opcode == READ_16) && command->numbers.end == 0 &&
           session_level(command->connection->session) > 0;
}

/* Notes that every PDU below `end` was sent. */
static bool expect_up_to(struct command *command, uint32_t end)
{
    if (end <= command->numbers.end)
        return true;
    session_count(command->connection->session, COUNT_DATA_GAPS);
    return connection_may_heal(command->connection, "read data was lost") &&
           check_tracked(command, sequence_expect(&command->numbers, end));
}

/* What a header tells even when its payload is damaged. */
static bool note_arrival(struct command *command, const uint8_t *bhs)
{
    const uint32_t data_sn = pdu_get(bhs, BHS_DATA_SN);
    /* A target that asks for acknowledgements keeps data in order to resend it. */
    if (pdu_has(bhs, FLAG_ACKNOWLEDGE) ||
        (command->inflow.was_asked && data_sn < command->numbers.end))
        snack_was_answered(command->connection);
    return expect_up_to(command, data_sn);
}

void data_in_damaged(struct command *command, const uint8_t *bhs)
{
    const uint32_t data_sn = pdu_get(bhs, BHS_DATA_SN);
    const bool was_resent = data_sn < command->numbers.end;
    if (!note_arrival(command, bhs) ||
        !check_tracked(command, sequence_lose(&command->numbers, data_sn)))
        return;
    /* Several may be damaged in one round, so this bound is looser than that on silence. */
    if (was_resent && ++command->repeats > 8 * MAX_REPEATS) {
        connection_fail(command->connection, HF_ERR_IO, "resent data keeps arriving damaged");
        return;
    }
    /*
     * Within a burst another PDU is on its way, and will bound the run to ask for. Between bursts
     * the target may be waiting for a DataACK, which a ping will show.
     */
    const bool ends_data =
        pdu_has(bhs, FLAG_STATUS) ||
        pdu_get(bhs, BHS_BUFFER_OFFSET) + pdu_data_length(bhs) == command->task->length;
    if (was_resent || (pdu_has(bhs, FLAG_FINAL) && ends_data))
        command->inflow.tail_is_due = true;
    else if (pdu_has(bhs, FLAG_FINAL))
        command->inflow.tail_mark = ping_mark(command->connection);
    snack_consider(command);
}

static void note_ack_request(struct command *command, const uint8_t *bhs)
{
    struct inflow *inflow = &command->inflow;
    const uint32_t data_sn = pdu_get(bhs, BHS_DATA_SN);
    /* With holes, requests pile up. The last one's DataACK covers them all. */
    if (session_level(command->connection->session) == 0 || data_sn < inflow->acknowledged ||
        (inflow->ack_is_owed && data_sn < inflow->ack_data_sn))
        return;
    inflow->ack_is_owed = true;
    inflow->ack_data_sn = data_sn;
    inflow->ack_ttt = pdu_get(bhs, BHS_TTT);
    memcpy(inflow->ack_lun, bhs + BHS_LUN, LUN_SIZE);
}

static bool record_payload(struct command *command, const struct incoming *pdu)
{
    const uint32_t offset = pdu_get(pdu->bhs, BHS_BUFFER_OFFSET);
    if (!note_arrival(command, pdu->bhs) ||
        !check_tracked(command,
                       sequence_receive(&command->numbers, pdu_get(pdu->bhs, BHS_DATA_SN)) &&
                           ranges_add(&command->bytes, offset, offset + pdu->length)))
        return false;
    /* The same bytes under ever new numbers must not keep a command alive. */
    command->inflow.taken += pdu->length;
    if (pdu->length > 0 && command->inflow.taken <= command->task->length)
        command_made_progress(command->connection->session, command);
    if (pdu_has(pdu->bhs, FLAG_ACKNOWLEDGE))
        note_ack_request(command, pdu->bhs);
    return true;
}

void data_in_receive(struct connection *connection, const struct incoming *pdu)
{
    struct command *command = command_on(connection, pdu_get(pdu->bhs, BHS_ITT));
    if (!command || (pdu->landed_for && !record_payload(command, pdu)))
        return;
    if (pdu_has(pdu->bhs, FLAG_STATUS) && response_take_status(command, pdu->bhs))
        data_in_conclude(command, pdu_get(pdu->bhs, BHS_DATA_SN) + 1);
    if (connection_is_open(connection))
        response_settle(command);
}

bool data_in_conclude(struct command *command, uint32_t exp_data_sn)
{
    struct inflow *inflow = &command->inflow;
    /* LIO leaves ExpDataSN at 0, so then only the bytes can show that the last PDUs are lost. */
    inflow->count_is_known = exp_data_sn > 0;
    inflow->tail_is_due = true;
    inflow->awaits_first_resent = false;
    /* Some targets count more than Data-In. With every byte here, nothing can be missing. */
    const uint32_t expected = command->task->length - command->residual;
    if (!inflow->snack_tag && ranges_next_absent(&command->bytes, 0) >= expected)
        return true;
    if (!expect_up_to(command, exp_data_sn))
        return false;
    if (!inflow->count_is_known && data_in_is_incomplete(command)) {
        session_count(command->connection->session, COUNT_DATA_GAPS);
        inflow->more_is_due = true;
    }
    return true;
}

bool data_in_is_incomplete(const struct command *command)
{
    const struct task *task = command->task;
    if (command->inflow.abandoned)
        return false;
    if (sequence_has_holes(&command->numbers))
        return true;
    return ranges_next_absent(&command->bytes, 0) < task->length - command->residual &&
           !command->inflow.count_is_known && task->status == SCSI_GOOD &&
           session_level(command->connection->session) > 0;
}

void data_in_rewind(struct command *command, uint32_t data_sn)
{
    sequence_restart(&command->numbers, data_sn);
    command->has_status = false;
    command->inflow = (struct inflow){
        .acknowledged = data_sn,
        .was_asked = command->inflow.was_asked,
        .segment_epoch = command->connection->segment_epoch,
    };
    receiver_forget(&command->connection->receiver, command);
}
