/* Sends Logout Requests, and acts on their answers. */
#include "session/core.h"

void session_logout(struct session *session)
{
    if (session->is_closing)
        return;
    session->is_closing = true;
    session->close_by = NEVER; /* the time is known again in session_run() */
    session_wake(session);
}

void logout_requested(struct connection *connection, uint64_t allowance)
{
    struct session *session = connection->session;
    /* Half for the commands in flight, which leaves the rest for the Logout itself. */
    const uint64_t drain_by = session->now + MIN(allowance / 2, session->config.recovery_timeout);
    if (connection->state == CONNECTION_LOGOUT_REQUESTED)
        connection->logout.drain_by = MIN(connection->logout.drain_by, drain_by);
    if (connection->state != CONNECTION_LOGGED_IN)
        return;
    session_count(session, COUNT_LOGOUT_REQUESTS);
    connection_set_state(connection, CONNECTION_LOGOUT_REQUESTED);
    connection_requeue_unsent(connection);
    connection->logout.drain_by = drain_by;
}

void logout_start(struct connection *carrier, struct connection *subject, enum logout_reason reason)
{
    struct session *session = carrier->session;
    struct logout *logout = &carrier->logout;
    logout->step = LOGOUT_DUE;
    logout->reason = reason;
    logout->subject = subject;
    logout->itt = session_new_tag(session, TAG_OF_REQUEST);
    logout->answer_by = time_after(session->now, session->config.recovery_timeout);
    session_reached(session, logout->answer_by);
}

static void close_when_drained(struct session *session)
{
    struct hf_error error;
    if (session->close_by == NEVER)
        session->close_by = time_after(session->now, session->config.login_timeout);
    if (session->state != SESSION_LOGGED_IN) {
        error_set(&error, HF_ERR_UNREACHABLE, "the session is down, so no logout was sent");
        session_close(session, &error);
        return;
    }
    if (session_reached(session, session->close_by)) {
        error_set(&error, HF_ERR_TIMEOUT, "the logout did not finish within %g s",
                  (double)session->config.login_timeout / SECOND);
        session_close(session, &error);
        return;
    }
    if (session->commands_in_use > 0)
        return;
    EACH_CONNECTION(connection, session) {
        if (connection->logout.step != LOGOUT_IDLE)
            return;
    }
    struct connection *carrier = connection_least_loaded(session);
    if (carrier)
        logout_start(carrier, carrier, LOGOUT_SESSION);
}

static void leave_when_drained(struct connection *connection)
{
    struct session *session = connection->session;
    if (connection->commands > 0 && !session_reached(session, connection->logout.drain_by))
        return;
    logout_start(connection, connection,
                 connection_sibling(connection) ? LOGOUT_CONNECTION : LOGOUT_SESSION);
}

void logout_run(struct session *session)
{
    if (session->is_closing && session->state != SESSION_CLOSED)
        close_when_drained(session);
    EACH_CONNECTION(connection, session) {
        const struct logout *logout = &connection->logout;
        if (logout->step == LOGOUT_IDLE && connection->state == CONNECTION_LOGOUT_REQUESTED)
            leave_when_drained(connection);
        else if (logout->step != LOGOUT_IDLE && session_reached(session, logout->answer_by))
            connection_fail(connection, HF_ERR_TIMEOUT, "the target did not answer a logout");
    }
}

bool logout_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    struct logout *logout = &connection->logout;
    if (logout->step != LOGOUT_DUE)
        return false;
    logout->step = LOGOUT_SENT;
    uint8_t *bhs = outgoing_start_immediate(connection, pdu, OP_LOGOUT_REQUEST,
                                            (uint8_t)logout->reason, logout->itt);
    if (logout->reason == LOGOUT_SESSION)
        connection->session->logout_was_sent = true;
    else
        put_be16(bhs + BHS_CID, logout->subject->cid);

    if (logout->subject == connection) {
        connection_set_state(connection, CONNECTION_IN_LOGOUT);
        status_acknowledge(connection, bhs);
    } else {
        pdu_put(bhs, BHS_EXP_STAT_SN, logout->subject->cleanup.exp_stat_sn);
    }
    return true;
}

void logout_receive(struct connection *connection, const struct incoming *pdu)
{
    struct logout *logout = &connection->logout;
    if (logout->step != LOGOUT_SENT || pdu_get(pdu->bhs, BHS_ITT) != logout->itt)
        return;
    const enum logout_response response = pdu->bhs[BHS_RESPONSE];
    const struct retention retention = {
        .time2wait = get_be16(pdu->bhs + BHS_TIME2WAIT),
        .time2retain = get_be16(pdu->bhs + BHS_TIME2RETAIN),
    };
    if (logout->subject != connection) {
        logout->step = LOGOUT_IDLE;
        recovery_logout_answered(logout->subject, logout->reason, response, retention);
    } else if (response == LOGOUT_DONE) {
        connection_end(connection, ENDING_LOGGED_OUT, NULL);
    } else {
        if (response != LOGOUT_NO_SUCH_CID)
            recovery_set_retention(connection, retention);
        connection_fail(connection, HF_ERR_IO, "the target could not log out (response %u)",
                        response);
    }
}

static void session_logged_out(struct connection *connection)
{
    struct session *session = connection->session;
    const bool is_confirmed = connection->ending == ENDING_LOGGED_OUT;
    if (is_confirmed) {
        EACH_CONNECTION(other, session)
            connection_close(other);
        /* The answer is only a claim, so what may change the disk stays in doubt while the session
         * goes on. */
        LIST_EACH(command, &session->numbered, struct command, link) {
            if (session->is_closing || command->task->direction == HF_DATA_IN)
                command_finish(session, command, TASK_ABORTED);
        }
    }
    connection_close(connection);
    /* A hang-up stands in for the answer, but proves nothing about commands still in flight. */
    if (session->is_closing)
        session_close(session, list_is_empty(&session->numbered) ? NULL : &connection->error);
    else
        session_fail(session, "the target asked for a logout");
}

bool logout_ended(struct connection *connection)
{
    /* The answer to one connection's Logout says nothing of the session's, sent meanwhile. */
    const bool left_alone =
        connection->ending == ENDING_LOGGED_OUT && connection->logout.reason != LOGOUT_SESSION;
    /* Some arrays hang up instead of answering, and all may close the session's other links. */
    if (connection->session->logout_was_sent && connection->ending != ENDING_FAILED &&
        !left_alone) {
        session_logged_out(connection);
        return true;
    }
    if (connection->ending != ENDING_LOGGED_OUT)
        return false;
    recovery_connection_closed(connection);
    return true;
}

void logout_cancel(struct connection *carrier)
{
    const struct logout *logout = &carrier->logout;
    if (logout->step != LOGOUT_IDLE && logout->subject != carrier)
        recovery_logout_lost(logout->subject);
    carrier->logout = (struct logout){0};
}
