/* Asks the target to send again what was lost. */
#include "session/snack.h"

#include "session/core.h"
#include "session/data_in.h"
#include "session/response.h"

enum {
    SNACK_TYPE_MASK = 0x0f
};

void snack_was_sent(struct connection *connection, enum counter counter)
{
    session_count(connection->session, counter);
    if (!connection->snack_is_unanswered)
        connection->snack_sent_at = connection->session->now;
    connection->snack_is_unanswered = true;
}

void snack_was_answered(struct connection *connection)
{
    connection->session->experience.snack_works = true;
    connection->snack_is_unanswered = false;
}

static void doubt_level(const struct connection *connection, const char *evidence)
{
    if (connection->snack_is_unanswered && !connection->session->experience.snack_works)
        session_lower_level(connection->session, 0, evidence);
}

void snack_give_up(struct connection *connection, const char *why)
{
    /* Silence proves nothing of a target that answers no pings either. */
    if (connection->ping.answered_at > connection->snack_sent_at)
        doubt_level(connection, "ignores SNACKs");
    connection_fail(connection, HF_ERR_TIMEOUT, "%s", why);
}

void snack_judge_hangup(struct connection *connection)
{
    doubt_level(connection, "hung up on a SNACK");
}

void snack_consider(struct command *command)
{
    const struct inflow *inflow = &command->inflow;
    const bool may_owe =
        sequence_has_holes(&command->numbers) || inflow->more_is_due || inflow->ack_is_owed;
    if (may_owe && list_is_empty(&command->attention))
        list_append(&command->connection->attention, &command->attention);
}

bool snack_is_awaited(const struct command *command)
{
    if (command->inflow.abandoned)
        return false;
    return sequence_has_holes(&command->numbers) || command->has_status ||
           command->inflow.snack_tag != 0;
}

static bool encode_data_ack(struct command *command, struct outgoing *pdu)
{
    struct inflow *inflow = &command->inflow;
    if (!inflow->ack_is_owed || command->numbers.next <= inflow->ack_data_sn)
        return false;
    inflow->ack_is_owed = false;
    inflow->acknowledged = command->numbers.next;
    uint8_t *bhs = outgoing_start_snack(pdu, SNACK_DATA_ACK, RESERVED_TAG, inflow->acknowledged, 0);
    memcpy(bhs + BHS_LUN, inflow->ack_lun, LUN_SIZE);
    pdu_put(bhs, BHS_TTT, inflow->ack_ttt);
    session_count(command->connection->session, COUNT_DATA_ACKS);
    return true;
}

static void encode_r_data(struct command *command, struct outgoing *pdu)
{
    const uint32_t tag = session_new_tag(command->connection->session, TAG_OF_REQUEST);
    data_in_rewind(command, command->inflow.acknowledged);
    command->inflow.snack_tag = tag;
    command->inflow.awaits_first_resent = true;
    pdu_put(outgoing_start_snack(pdu, SNACK_R_DATA, command->itt, 0, 0), BHS_SNACK_TAG, tag);
    snack_was_sent(command->connection, COUNT_R_DATA_SNACKS);
}

/* The next run to ask for. A count of 0 means everything from its first number on. */
static bool choose_run(struct command *command, struct hole *run)
{
    struct sequence *numbers = &command->numbers;
    struct inflow *inflow = &command->inflow;
    if (!sequence_find_hole(numbers, run)) {
        /* Known holes may be all that is missing, and LIO hangs up on a run past its last PDU. */
        const bool waits = sequence_has_holes(numbers);
        const bool is_whole = command->has_status && !data_in_is_incomplete(command);
        const bool is_due = inflow->more_is_due && !waits && !is_whole;
        inflow->more_is_due &= waits && command->has_status;
        *run = (struct hole){numbers->end, 0};
        return is_due;
    }
    const bool is_tail =
        command->task->direction == HF_DATA_IN && run->first + run->count == numbers->end;
    if (is_tail && !inflow->tail_is_due)
        return false;
    if (!sequence_mark_asked(numbers, *run)) {
        connection_fail(command->connection, HF_ERR_SYSTEM, "out of memory");
        return false;
    }
    /* LIO hangs up on a counted run that includes the last PDU it sent. */
    if (is_tail) {
        run->count = 0;
        inflow->tail_is_due = inflow->more_is_due = false;
    }
    return true;
}

static bool encode_request(struct command *command, struct outgoing *pdu)
{
    struct connection *connection = command->connection;
    struct inflow *inflow = &command->inflow;
    const bool reads = command->task->direction == HF_DATA_IN;
    struct hole run;
    /* While the segment length is changing, neither kind of SNACK is sure to be right. */
    if (inflow->abandoned || (reads && exchange_changes_segments(connection)) ||
        !choose_run(command, &run))
        return false;

    const bool lost_tagged_response = inflow->snack_tag && !command->has_status && run.count == 0;
    if (reads && (inflow->segment_epoch != connection->segment_epoch || lost_tagged_response)) {
        encode_r_data(command, pdu);
    } else {
        outgoing_start_snack(pdu, SNACK_DATA_OR_R2T, command->itt, run.first, run.count);
        snack_was_sent(connection, reads ? COUNT_DATA_SNACKS : COUNT_R2T_SNACKS);
    }
    inflow->was_asked = true;
    if (reads)
        inflow->resend_mark = ping_mark(connection);
    command->asked_at = connection->session->now;
    return true;
}

bool snack_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    LIST_EACH(command, &connection->attention, struct command, attention) {
        if (command->abort_step != ABORT_TASK_SENT &&
            (encode_data_ack(command, pdu) || encode_request(command, pdu)))
            return true;
        list_remove(&command->attention);
        /* Its DataACK has gone ahead, so ExpStatSN may now pass its status. */
        if (command->has_status && !command->inflow.ack_is_owed &&
            !data_in_is_incomplete(command)) {
            response_settle(command);
            session_wake(connection->session);
        }
    }
    return false;
}

bool snack_may_be_resending(struct command *command)
{
    return !command->inflow.abandoned &&
           !ping_passes(command->connection, command->inflow.resend_mark);
}

void snack_probed(struct connection *connection)
{
    LIST_EACH(command, &connection->session->numbered, struct command, link) {
        struct inflow *inflow = &command->inflow;
        if (command_on(connection, command->itt) != command)
            continue;
        if (inflow->tail_mark && ping_passes(connection, inflow->tail_mark)) {
            inflow->tail_mark = 0;
            inflow->tail_is_due |= sequence_has_holes(&command->numbers) &&
                                   !sequence_has(&command->numbers, command->numbers.end - 1);
        }
        if (command->task->direction == HF_DATA_IN)
            response_settle(command);
    }
}

/* Whether the PDUs after the last one seen may have been sent and lost. */
static bool tail_may_be_lost(const struct command *command)
{
    const struct task *task = command->task;
    const uint32_t intact = ranges_next_absent(&command->bytes, 0);
    if (command->has_status)
        return !command->inflow.count_is_known && intact < task->length - command->residual;
    if (command->inflow.snack_tag)
        return true;
    /* A target may wait for the DataACK that a lost PDU asked for. R2Ts are its own to repeat. */
    return task->direction == HF_DATA_IN && command->numbers.end > command->inflow.acknowledged &&
           intact < task->length && command->repeats == 0;
}

void snack_repeat(struct command *command)
{
    /* Nothing was asked, so nothing went unanswered. */
    if (command->task->direction == HF_DATA_IN && exchange_changes_segments(command->connection))
        return;
    const bool is_awaited = snack_is_awaited(command);
    if (is_awaited && command->repeats >= MAX_REPEATS) {
        snack_give_up(command->connection, "lost PDUs were asked for, and not resent");
        return;
    }
    command->inflow.more_is_due =
        !sequence_has_holes(&command->numbers) && tail_may_be_lost(command);
    if (!is_awaited && !command->inflow.more_is_due)
        return;
    command->repeats++;
    command->inflow.tail_is_due = true;
    sequence_ask_again(&command->numbers);
    snack_consider(command);
}

/* It says that a PDU was yet to be sent (RFC 7143 11.17.2), and that one has been sent since. */
static bool is_outdated(const struct command *command, const uint8_t *snack, const uint8_t *reject)
{
    const uint32_t first = pdu_get(snack, BHS_BEG_RUN);
    return reject[BHS_RESPONSE] == REJECT_PROTOCOL_ERROR && pdu_get(snack, BHS_RUN_LENGTH) == 0 &&
           pdu_get(reject, BHS_DATA_SN) == first && first < command->numbers.end;
}

void snack_rejected(struct connection *connection, const uint8_t *snack, const uint8_t *reject)
{
    const uint8_t reason = reject[BHS_RESPONSE];
    const enum snack_type type = snack[BHS_FLAGS] & SNACK_TYPE_MASK;
    if (reason == REJECT_NOT_SUPPORTED) {
        session_lower_level(connection->session, 0, "does not support SNACK");
        connection_fail(connection, HF_ERR_UNSUPPORTED, "the target does not support SNACK");
        return;
    }
    snack_was_answered(connection);
    if (type == SNACK_STATUS && sequence_has_holes(&connection->statuses.numbers)) {
        connection_fail(connection, HF_ERR_IO, "the target refused to resend a lost response");
        return;
    }
    struct command *command = command_on(connection, pdu_get(snack, BHS_ITT));
    /* Asking for PDUs that were never sent is refused too, and then nothing is wrong. */
    if (!command || !(reason == REJECT_SNACK || snack_is_awaited(command)) ||
        is_outdated(command, snack, reject))
        return;
    /* The target now owes a status, unless it has sent one (RFC 7143 7.8). */
    command->inflow.abandoned = true;
    if (!command->inflow.snack_tag || command->has_status)
        response_settle(command);
    else if (!list_is_empty(&command->holding))
        command_finish(connection->session, command, TASK_ABORTED); /* its untagged status came */
    else
        management_abort(command, TASK_ABORTED);
}
