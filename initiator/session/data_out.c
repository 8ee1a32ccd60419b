/* Answers R2Ts, and sends a write's data. */
#include "session/core.h"
#include "session/snack.h"

enum {
    /* Recovery R2Ts come on top of MaxOutstandingR2T. */
    MAX_RECOVERY_R2TS = 256,
    /* SCST acts on a bad data digest only up to this length. */
    SCST_CHECKED_SEGMENT = 16 * KIB,
};

/* The most data for one PDU, be it a command or a Data-Out. */
static uint32_t segment_length(const struct connection *connection)
{
    const bool is_limited = connection->has_data_digest &&
                            recognition_may_apply(connection->session, QUIRK_SCST_DATA_DIGEST);
    return is_limited ? MIN(connection->send_segment, SCST_CHECKED_SEGMENT)
                      : connection->send_segment;
}

static void attach_data(struct outgoing *pdu, struct command *command, uint32_t offset,
                        uint32_t length)
{
    pdu->data_offset = offset;
    pdu->data_length = length;
    pdu->pinned = command;
    command->task->data_sent = true;
    /* If this fails the write looks short, which is safe. */
    ranges_add(&command->bytes, offset, offset + length);
}

static bool avoids_immediate_data(const struct connection *connection)
{
    return connection->has_data_digest && session_level(connection->session) > 0 &&
           recognition_applies(connection->session, QUIRK_LIO_IMMEDIATE_DATA);
}

void data_out_first_burst(struct command *command, struct outgoing *pdu)
{
    struct connection *connection = command->connection;
    const struct params *granted = &connection->session->status.granted;
    const uint32_t first_burst = MIN(command->task->length, granted->first_burst_length);
    const bool is_wary = avoids_immediate_data(connection);
    const uint32_t immediate =
        granted->immediate_data && !is_wary ? MIN(first_burst, segment_length(connection)) : 0;
    pdu->header[BHS_FLAGS] |= FLAG_WRITE;
    if (immediate > 0)
        attach_data(pdu, command, 0, immediate);
    /* Nor can a damaged write be withdrawn while it waits for one on another connection. */
    if (granted->initial_r2t || immediate == first_burst ||
        (is_wary && granted->max_connections > 1))
        return;
    pdu->header[BHS_FLAGS] &= (uint8_t)~FLAG_FINAL;
    connection->outflow.unsolicited = (struct burst){
        .command = command,
        .ttt = RESERVED_TAG,
        .offset = immediate,
        .end = first_burst,
    };
}

/* Returns true for the burst's last PDU. */
static bool encode_data(const struct connection *connection, struct burst *burst,
                        struct outgoing *pdu)
{
    struct command *command = burst->command;
    /* Every PDU but the last is a whole number of words (RFC 7143 11.7.7). */
    const uint32_t left = burst->end - burst->offset;
    const uint32_t segment = segment_length(connection);
    const uint32_t length = left <= segment ? left : segment & ~3U;
    const bool is_last = length == left;

    uint8_t *bhs = outgoing_start(pdu, OP_DATA_OUT, is_last ? FLAG_FINAL : 0, command->itt);
    if (burst->ttt != RESERVED_TAG)
        memcpy(bhs + BHS_LUN, command->task->lun, LUN_SIZE);
    pdu_put(bhs, BHS_TTT, burst->ttt);
    pdu_put(bhs, BHS_DATA_SN, burst->data_sn++);
    pdu_put(bhs, BHS_BUFFER_OFFSET, burst->offset);
    /* Sending the same bytes over and over is no progress. */
    if (ranges_next_absent(&command->bytes, burst->offset) < burst->offset + length)
        command->progress_at = connection->session->now;
    attach_data(pdu, command, burst->offset, length);
    burst->offset += length;
    return is_last;
}

bool data_out_next_unsolicited(struct connection *connection, struct outgoing *pdu)
{
    struct burst *burst = &connection->outflow.unsolicited;
    if (!burst->command)
        return false;
    if (encode_data(connection, burst, pdu))
        burst->command = NULL;
    return true;
}

static void release_burst(struct session *session, struct burst *burst)
{
    burst->command->bursts--;
    list_remove(&burst->link);
    list_prepend(&session->free_bursts, &burst->link);
}

bool data_out_next_solicited(struct connection *connection, struct outgoing *pdu)
{
    struct burst *burst = LIST_HEAD_ITEM(&connection->outflow.solicited, struct burst, link);
    if (!burst)
        return false;
    if (encode_data(connection, burst, pdu))
        release_burst(connection->session, burst);
    return true;
}

void data_out_cancel(struct command *command)
{
    struct outflow *outflow = &command->connection->outflow;
    if (outflow->unsolicited.command == command)
        outflow->unsolicited.command = NULL;
    if (command->bursts == 0)
        return;
    LIST_EACH(burst, &outflow->solicited, struct burst, link) {
        if (burst->command == command)
            release_burst(command->connection->session, burst);
    }
}

void data_out_free(struct session *session)
{
    LIST_EACH(burst, &session->free_bursts, struct burst, link)
        free(burst);
}

static void queue_burst(struct command *command, uint32_t ttt, uint32_t offset, uint32_t length)
{
    struct connection *connection = command->connection;
    struct burst *burst = LIST_HEAD_ITEM(&connection->session->free_bursts, struct burst, link);
    if (burst)
        list_remove(&burst->link);
    else
        burst = malloc(sizeof(*burst));
    if (!burst) {
        connection_fail(connection, HF_ERR_SYSTEM, "out of memory");
        return;
    }
    *burst =
        (struct burst){.command = command, .ttt = ttt, .offset = offset, .end = offset + length};
    list_append(&connection->outflow.solicited, &burst->link);
    command->bursts++;
}

static const char *fault_of_r2t(const struct command *command, const uint8_t *bhs)
{
    const struct task *task = command->task;
    const struct params *granted = &command->connection->session->status.granted;
    const uint32_t offset = pdu_get(bhs, BHS_BUFFER_OFFSET);
    const uint32_t length = pdu_get(bhs, BHS_DESIRED_LENGTH);
    if (task->direction != HF_DATA_OUT)
        return "an R2T for a command that writes nothing";
    if (length == 0 || offset > task->length || length > task->length - offset)
        return "an R2T that lies outside its command";
    /* MaxBurstLength is not enforced: LIO exceeds it with DataSequenceInOrder=No. */
    if (pdu_get(bhs, BHS_TTT) == RESERVED_TAG)
        return "an R2T without a transfer tag";
    if (command->bursts >= granted->max_outstanding_r2t + MAX_RECOVERY_R2TS)
        return "more R2Ts than MaxOutstandingR2T";
    return NULL;
}

/* Returns false for a duplicate, and when the connection fails. */
static bool record_r2t(struct command *command, uint32_t r2t_sn)
{
    struct connection *connection = command->connection;
    struct sequence *numbers = &command->numbers;
    if (command->r2t_sn_is_open) {
        command->r2t_sn_is_open = false;
        command->r2t_sn_jumped |= r2t_sn != numbers->next;
        sequence_restart(numbers, r2t_sn);
    }

    if (sequence_has(numbers, r2t_sn)) {
        session_count(connection->session, COUNT_DUPLICATES);
        return false;
    }
    const uint32_t known = numbers->end - numbers->next;
    if (r2t_sn - numbers->next < known)
        snack_was_answered(connection);
    if (r2t_sn - numbers->next > known) {
        session_count(connection->session, COUNT_R2T_GAPS);
        if (!connection_may_heal(connection, "an R2T was lost"))
            return false;
    }
    if (sequence_receive(numbers, r2t_sn))
        return true;
    connection_fail(connection, HF_ERR_PROTOCOL, "too many R2Ts are missing");
    return false;
}

void data_out_receive_r2t(struct connection *connection, const struct incoming *pdu)
{
    struct command *command = command_on(connection, pdu_get(pdu->bhs, BHS_ITT));
    if (!command)
        return;
    const char *fault = fault_of_r2t(command, pdu->bhs);
    if (fault) {
        connection_violation(connection, fault);
        return;
    }
    /* Data that followed an ABORT TASK could bring the write back to life. */
    if (command->abort_step == ABORT_TASK_SENT ||
        !record_r2t(command, pdu_get(pdu->bhs, BHS_R2T_SN)))
        return;

    const uint32_t offset = pdu_get(pdu->bhs, BHS_BUFFER_OFFSET);
    const bool is_recovery = ranges_next_absent(&command->bytes, offset) != offset;
    const bool is_withdrawn = command->abort_step == ABORT_AWAITS_PING ||
                              command->abort_step == ABORT_AWAITS_ACKNOWLEDGEMENT;
    if ((is_withdrawn || (is_recovery && !command->is_unconfirmed)) &&
        damaged_write_withdraw(command))
        return;
    if (is_recovery && !command->is_unconfirmed)
        session_count(connection->session, COUNT_RECOVERY_R2TS);
    else
        command_made_progress(connection->session, command);
    queue_burst(command, pdu_get(pdu->bhs, BHS_TTT), offset, pdu_get(pdu->bhs, BHS_DESIRED_LENGTH));
    snack_consider(command);
}
