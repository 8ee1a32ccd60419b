/* Sends task management requests, and matches their answers. */
#include "session/core.h"
#include "session/reassign.h"

void management_announce(struct connection *connection)
{
    connection->function.may_be_due = true;
}

/* The step after ABORT TASK. A new session disturbs no other host, as a reset does. */
static void escalate_abort(struct session *session, struct command *command)
{
    if (!command->task->reset_on_timeout) {
        session_fail(session, "a command could not be aborted");
        return;
    }
    command->abort_step = ABORT_BY_RESET;
    session->resets.is_needed = true;
    session_wake(session);
}

void management_abort(struct command *command, enum task_outcome outcome)
{
    struct session *session = command->connection->session;
    if (command->abort_step != ABORT_NONE)
        return;
    command->abort_outcome = outcome;
    if (session->experience.lacks_abort_task) {
        escalate_abort(session, command);
        return;
    }
    command->abort_step = ABORT_TASK_DUE;
    management_announce(command->connection);
    session_wake(session);
}

static uint64_t timeout_of(const struct session *session, const struct function *function)
{
    const uint64_t wanted =
        function->referenced_tag == RESERVED_TAG ? session->resets.current->timeout : 0;
    return MAX(session->config.recovery_timeout, wanted);
}

static uint8_t *start_function(struct connection *connection, struct outgoing *pdu,
                               enum tmf_function code, const uint8_t *lun, uint32_t referenced_tag)
{
    struct session *session = connection->session;
    struct function *function = &connection->function;
    function->is_outstanding = true;
    function->code = code;
    function->itt = session_new_tag(session, TAG_OF_REQUEST);
    function->referenced_tag = referenced_tag;
    function->answer_by = time_after(session->now, timeout_of(session, function));
    session_wake(session); /* for that deadline */

    uint8_t *bhs =
        outgoing_start_immediate(connection, pdu, OP_TMF_REQUEST, (uint8_t)code, function->itt);
    if (code != TMF_TARGET_WARM_RESET && code != TMF_TARGET_COLD_RESET)
        memcpy(bhs + BHS_LUN, lun, LUN_SIZE);
    pdu_put(bhs, BHS_REFERENCED_TAG, referenced_tag);
    return bhs;
}

static void encode_abort(struct command *command, struct outgoing *pdu)
{
    struct connection *connection = command->connection;
    uint8_t *bhs =
        start_function(connection, pdu, TMF_ABORT_TASK, command->task->lun, command->itt);
    pdu_put(bhs, BHS_REF_CMD_SN, command->cmd_sn);
    command->abort_step = ABORT_TASK_SENT;
    list_remove(&command->to_send);
    data_out_cancel(command);
    session_count(connection->session, COUNT_TASK_ABORTS);
}

/* RFC 7143 reserves the LUN field here, but LIO refuses the function without it. */
static void encode_reassign(struct command *command, struct outgoing *pdu)
{
    uint8_t *bhs = start_function(command->connection, pdu, TMF_TASK_REASSIGN, command->task->lun,
                                  command->itt);
    pdu_put(bhs, BHS_EXP_DATA_SN, reassign_begin(command));
}

static bool next_for_a_command(struct connection *connection, struct outgoing *pdu)
{
    LIST_EACH(command, &connection->session->numbered, struct command, link) {
        if (command->connection != connection)
            continue;
        if (command->state == COMMAND_ADOPTED)
            encode_reassign(command, pdu);
        else if (command->abort_step == ABORT_TASK_DUE)
            encode_abort(command, pdu);
        else
            continue;
        return true;
    }
    connection->function.may_be_due = false;
    return false;
}

bool management_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    if (connection->function.is_outstanding)
        return false;
    const struct management *reset = reset_take_due(connection->session);
    if (reset) {
        start_function(connection, pdu, reset->function, reset->lun, RESERVED_TAG);
        return true;
    }
    return connection->function.may_be_due && !reset_is_under_way(connection->session) &&
           next_for_a_command(connection, pdu);
}

static void abort_answered(struct command *command, enum tmf_response response)
{
    struct session *session = command->connection->session;
    const bool is_gone = response == TMF_NO_SUCH_TASK || response == TMF_NO_SUCH_LUN;
    if (response != TMF_COMPLETE && !is_gone) {
        session->experience.lacks_abort_task |= response == TMF_NOT_SUPPORTED;
        escalate_abort(session, command);
        return;
    }
    /* An unacknowledged command may sit in the target's reordering queue, out of an abort's
     * sight; and if its CmdSN was not plugged, nothing after it will ever run. */
    const bool is_unplugged = command->cmd_sn == session->exp_cmd_sn;
    const bool may_be_queued = !command_is_acknowledged(session, command) && is_gone;
    if (is_unplugged || may_be_queued)
        session_fail(session, "the target did not account for an aborted command");
    if (command->abort_outcome == TASK_REJECTED || !(is_unplugged || may_be_queued))
        command_finish(session, command, command->abort_outcome);
}

static void conclude(struct connection *connection, enum tmf_response response)
{
    struct function *function = &connection->function;
    struct command *command = command_on(connection, function->referenced_tag);
    function->is_outstanding = false;
    if (function->referenced_tag == RESERVED_TAG)
        reset_answered(connection->session, response);
    else if (command && function->code == TMF_ABORT_TASK)
        abort_answered(command, response);
    else if (command)
        reassign_answered(command, response);
}

static bool is_awaited(const struct connection *connection, uint32_t itt)
{
    return connection->function.is_outstanding && connection->function.itt == itt;
}

void management_receive(struct connection *connection, const struct incoming *pdu)
{
    if (is_awaited(connection, pdu_get(pdu->bhs, BHS_ITT)))
        conclude(connection, pdu->bhs[BHS_RESPONSE]);
}

void management_rejected(struct connection *connection, uint32_t itt, uint8_t reason)
{
    /* Not TMF_REJECTED, which LIO has made ambiguous. */
    if (is_awaited(connection, itt))
        conclude(connection,
                 reason == REJECT_NOT_SUPPORTED ? TMF_NOT_SUPPORTED : TMF_NOT_AUTHORISED);
}

static void time_out(struct connection *connection)
{
    struct session *session = connection->session;
    struct function *function = &connection->function;
    struct command *command = command_on(connection, function->referenced_tag);
    function->is_outstanding = false;
    if (function->referenced_tag == RESERVED_TAG) {
        struct hf_error error;
        error_set(&error, HF_ERR_TIMEOUT, "the target did not answer a reset within %g s",
                  (double)timeout_of(session, function) / SECOND);
        reset_lost(session, &error);
    } else if (command && function->code == TMF_ABORT_TASK) {
        escalate_abort(session, command);
    } else if (command) {
        session_fail(session, "the target did not answer TASK REASSIGN");
    }
}

void management_run(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        if (connection->function.is_outstanding &&
            session_reached(session, connection->function.answer_by))
            time_out(connection);
    }
    reset_run(session);
}

void management_cancel(struct connection *connection)
{
    const struct function *function = &connection->function;
    if (function->is_outstanding && function->referenced_tag == RESERVED_TAG) {
        struct hf_error error;
        error_set(&error, HF_ERR_UNREACHABLE,
                  "the connection was lost before the target answered a reset");
        reset_lost(connection->session, &error);
    }
    connection->function = (struct function){0};
}
