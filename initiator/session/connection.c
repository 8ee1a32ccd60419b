/* Creates, fails and closes the connections of a session. */
#include <assert.h>
#include <stdio.h>

#include "session/core.h"
#include "wire/trace.h"

void connection_init(struct connection *connection, struct session *session, unsigned number)
{
    connection->session = session;
    connection->number = number;
    list_init(&connection->unsent);
    list_init(&connection->retries);
    list_init(&connection->attention);
    list_init(&connection->outflow.solicited);
    list_init(&connection->statuses.holding);
}

void connection_free(struct connection *connection)
{
    receiver_free(&connection->receiver);
    sequence_free(&connection->statuses.numbers);
}

void connection_set_state(struct connection *connection, enum connection_state state)
{
#define FROM(state) (1U << CONNECTION_##state)
    static const uint32_t sources[] __attribute__((unused)) = {
        [CONNECTION_FREE] = ~FROM(FREE),
        [CONNECTION_CONNECTING] = FROM(FREE),
        [CONNECTION_IN_LOGIN] = FROM(CONNECTING),
        [CONNECTION_LOGGED_IN] = FROM(IN_LOGIN),
        [CONNECTION_LOGOUT_REQUESTED] = FROM(LOGGED_IN),
        [CONNECTION_IN_LOGOUT] = FROM(LOGGED_IN) | FROM(LOGOUT_REQUESTED),
    };
#undef FROM
    assert(sources[state] & (1U << connection->state));
    connection->state = state;
}

bool connection_is_open(const struct connection *connection)
{
    return connection->state >= CONNECTION_IN_LOGIN && connection->ending == ENDING_NONE &&
           !connection->session->is_failing;
}

struct connection *connection_least_loaded(struct session *session)
{
    struct connection *best = NULL;
    EACH_CONNECTION(connection, session) {
        if (connection_is_usable(connection) && (!best || connection->load < best->load))
            best = connection;
    }
    return best;
}

struct connection *connection_sibling(const struct connection *connection)
{
    EACH_CONNECTION(other, connection->session) {
        if (other != connection && connection_is_usable(other))
            return other;
    }
    return NULL;
}

void connection_end(struct connection *connection, enum ending ending, const struct hf_error *error)
{
    if (connection->state == CONNECTION_FREE || connection->ending != ENDING_NONE)
        return;
    connection->ending = ending;
    connection->error = error ? *error : (struct hf_error){0};
    session_wake(connection->session);
}

void connection_fail(struct connection *connection, enum hf_status status, const char *format, ...)
{
    struct hf_error error;
    char portal[PORTAL_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    error_setv(&error, status, format, arguments);
    va_end(arguments);
    error_set(&error, status, "%s: %s", portal_format(&connection->portal, portal), error.message);
    connection_end(connection, ENDING_FAILED, &error);
}

void connection_violation(struct connection *connection, const char *what)
{
    session_count(connection->session, COUNT_PROTOCOL_ERRORS);
    connection_fail(connection, HF_ERR_PROTOCOL, "the target broke the protocol: it sent %s", what);
    if (connection_is_logged_in(connection))
        session_give_up(connection->session, &connection->error);
}

bool connection_may_heal(struct connection *connection, const char *what)
{
    if (session_level(connection->session) > 0)
        return true;
    connection_fail(connection, HF_ERR_IO, "%s, which ErrorRecoveryLevel 0 cannot repair", what);
    return false;
}

void connection_requeue_unsent(struct connection *connection)
{
    while (!list_is_empty(&connection->unsent))
        command_requeue(connection->session,
                        CONTAINER_OF(connection->unsent.prev, struct command, to_send));
}

void connection_close(struct connection *connection)
{
    const struct session_driver *driver = &connection->session->driver;
    if (connection->state == CONNECTION_FREE)
        return;
    driver->disconnect(driver->user, connection->number);
    connection_set_state(connection, CONNECTION_FREE);
    connection->ending = ENDING_NONE;
    connection->has_header_digest = connection->has_data_digest = false;
    connection->snack_is_unanswered = false;

    batch_discard(connection);
    connection_requeue_unsent(connection);
    login_free(connection->login);
    connection->login = NULL;
    connection->ping = (struct ping){0};
    exchange_cancel(connection);
    management_cancel(connection);
    logout_cancel(connection);
}

void connection_trace(const struct connection *connection, const char *direction,
                      const uint8_t *bhs, const uint8_t *data)
{
    if (!connection->session->config.trace)
        return;
    char line[1536];
    pdu_describe(line, sizeof(line), bhs, data);
    session_log(connection->session, HF_LEVEL_TRACE, "cid %u %s %s", connection->cid, direction,
                line);
}
