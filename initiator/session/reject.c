/* Acts on Reject PDUs. */
#include "session/reject.h"

#include "session/core.h"
#include "session/snack.h"

static const char *reason_in_words(uint8_t reason)
{
    static const char *const words[] = {
        [REJECT_DATA_DIGEST] = "bad data digest",
        [REJECT_SNACK] = "SNACK refused",
        [REJECT_PROTOCOL_ERROR] = "protocol error",
        [REJECT_NOT_SUPPORTED] = "not supported",
        [REJECT_TOO_MANY_IMMEDIATE] = "too many immediate commands",
        [REJECT_TASK_IN_PROGRESS] = "task in progress",
        [REJECT_INVALID_DATA_ACK] = "invalid DataACK",
        [REJECT_INVALID_FIELD] = "invalid field",
        [REJECT_OUT_OF_RESOURCES] = "out of resources",
        [REJECT_WAITING_FOR_LOGOUT] = "waiting for logout",
    };
    return reason < ARRAY_SIZE(words) && words[reason] ? words[reason] : "unknown reason";
}

static bool is_passing(uint8_t reason)
{
    return reason == REJECT_DATA_DIGEST || reason == REJECT_OUT_OF_RESOURCES ||
           reason == REJECT_TOO_MANY_IMMEDIATE || reason == REJECT_WAITING_FOR_LOGOUT;
}

/* A rejected command leaves a gap in CmdSN, which a retry, an abort or a new session must close. */
static void command_rejected(struct command *command, uint8_t reason)
{
    struct connection *connection = command->connection;
    struct session *session = connection->session;
    const enum task_outcome outcome = is_passing(reason) ? TASK_NOT_RUN : TASK_REJECTED;
    const bool is_only_copy = command->transmissions == 1;
    if (reason == REJECT_TASK_IN_PROGRESS || command->state != COMMAND_ACTIVE)
        return;
    if (command_is_acknowledged(session, command)) {
        /* Either the target counted it after all, or it refused a copy and runs the original. */
        if (is_only_copy)
            command_finish(session, command, outcome);
        return;
    }

    command->is_refused = true;
    data_out_cancel(command);
    if (reason == REJECT_WAITING_FOR_LOGOUT || connection->state != CONNECTION_LOGGED_IN) {
        logout_requested(connection, 0);
    } else if (session_level(session) == 0) {
        connection_fail(connection, HF_ERR_IO, "the target rejected a command: %s",
                        reason_in_words(reason));
        if (is_only_copy)
            command_finish(session, command, outcome);
    } else if (!is_passing(reason)) {
        management_abort(command, is_only_copy ? TASK_REJECTED : TASK_ABORTED);
    } else if (reason == REJECT_DATA_DIGEST && command->repeats < MAX_REPEATS) {
        /* The rest wait for the watchdog, which gives the target a moment. */
        command->repeats++;
        command_retry(command);
    }
}

/*
 * The target owes a recovery R2T or a status. LIO takes the Reject for the write's status, and
 * forgets the write once that is acknowledged.
 */
static void data_rejected(struct command *command, const uint8_t *reject)
{
    if (command->abort_step == ABORT_AWAITS_ACKNOWLEDGEMENT)
        return;
    if (list_is_empty(&command->holding))
        status_hold(command, pdu_get(reject, BHS_STAT_SN));
    if (reject[BHS_RESPONSE] == REJECT_DATA_DIGEST)
        damaged_write_withdraw(command);
}

void reject_receive(struct connection *connection, const struct incoming *pdu)
{
    const uint8_t reason = pdu->bhs[BHS_RESPONSE];
    const uint8_t *request = pdu->data;
    if (pdu->length < BHS_SIZE) {
        connection_violation(connection, "a Reject without the rejected header");
        return;
    }
    session_count(connection->session, COUNT_REJECTS);
    if (reason != REJECT_DATA_DIGEST)
        session_log(connection->session, HF_LEVEL_INFO,
                    "the target rejected a PDU with opcode 0x%02x: %s", pdu_opcode(request),
                    reason_in_words(reason));

    const uint32_t itt = pdu_get(request, BHS_ITT);
    struct command *command = command_on(connection, itt);
    if (command && reason == REJECT_DATA_DIGEST)
        damaged_write_report(command);
    switch (pdu_opcode(request)) {
    case OP_SCSI_COMMAND:
        if (command)
            command_rejected(command, reason);
        break;
    case OP_SNACK:
        snack_rejected(connection, request, pdu->bhs);
        break;
    case OP_TMF_REQUEST:
        management_rejected(connection, itt, reason);
        break;
    case OP_TEXT_REQUEST:
        exchange_rejected(connection, itt, reason_in_words(reason));
        break;
    case OP_LOGOUT_REQUEST:
        connection_fail(connection, HF_ERR_PROTOCOL, "the target rejected a logout: %s",
                        reason_in_words(reason));
        break;
    case OP_DATA_OUT:
        if (command)
            data_rejected(command, pdu->bhs);
        break;
    default:
        /* A ping is repeated anyway. */
        break;
    }
}
