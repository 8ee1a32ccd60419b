/* The session's entry points: its life, its input and its turn. */
#include <assert.h>
#include <openssl/crypto.h>
#include <stdio.h>

#include "session/core.h"
#include "session/establish.h"
#include "session/watchdog.h"

unsigned session_connection_count(const struct session_config *config)
{
    return MIN(MAX(config->offer.max_connections, 1), MAX_CONNECTIONS);
}

struct session *session_new(const struct session_config *config,
                            const struct session_driver *driver,
                            const struct session_events *events)
{
    const unsigned count = session_connection_count(config);
    struct session *session = calloc(1, sizeof(*session) + count * sizeof(struct connection));
    if (!session)
        return NULL;
    if (!commands_init(session)) {
        free(session);
        return NULL;
    }
    session->config = *config;
    session->driver = *driver;
    session->events = *events;
    session->status.portal_group = -1;
    session->starved_since = NEVER;
    list_init(&session->done);
    list_init(&session->free_bursts);
    list_init(&session->resets.queue);
    list_init(&session->resets.refused);
    session->connection_count = count;
    for (unsigned i = 0; i < count; i++)
        connection_init(&session->connections[i], session, i);
    return session;
}

const struct session_status *session_status(const struct session *session)
{
    return &session->status;
}

void session_wake(const struct session *session)
{
    session->driver.wake(session->driver.user);
}

uint32_t session_new_tag(struct session *session, uint32_t kind)
{
    return kind | (++session->last_tag & TAG_SERIAL_MASK);
}

void session_log(const struct session *session, enum hf_level level, const char *format, ...)
{
    if (!session->events.log)
        return;
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    session->events.log(session->events.user, level, line);
}

static void update_status(struct session *session)
{
    static const enum hf_path_state path_states[] = {
        [SESSION_FREE] = HF_PATH_CONNECTING,
        [SESSION_LOGGED_IN] = HF_PATH_UP,
        [SESSION_FAILED] = HF_PATH_DOWN,
        [SESSION_CLOSED] = HF_PATH_CLOSED,
    };
    struct session_status *status = &session->status;
    status->state = path_states[session->state];
    status->connections = 0;
    EACH_CONNECTION(connection, session) {
        status->connections += connection_is_logged_in(connection) ? 1 : 0;
        if (connection->cleanup.state != CLEANUP_NONE)
            status->state = HF_PATH_RECOVERING;
    }
}

void session_set_state(struct session *session, enum session_state state)
{
#define FROM(state) (1U << SESSION_##state)
    static const uint32_t sources[] __attribute__((unused)) = {
        [SESSION_LOGGED_IN] = FROM(FREE) | FROM(FAILED),
        [SESSION_FAILED] = FROM(LOGGED_IN),
        [SESSION_CLOSED] = FROM(FREE) | FROM(LOGGED_IN) | FROM(FAILED),
    };
#undef FROM
    assert(sources[state] & (1U << session->state));
    session->state = state;
    update_status(session);
}

void session_lower_level(struct session *session, uint32_t level, const char *evidence)
{
    if (level >= session_level(session))
        return;
    session_log(session, HF_LEVEL_WARNING,
                "the target granted ErrorRecoveryLevel %u but %s; using level %u from now on",
                session->status.granted.error_recovery_level, evidence, level);
    session->config.offer.error_recovery_level = level;
}

void session_give_up(struct session *session, const struct hf_error *why)
{
    if (session->state != SESSION_LOGGED_IN || session->is_failing)
        return;
    session->is_failing = true;
    session->failure = *why;
    session_wake(session);
}

void session_fail(struct session *session, const char *why)
{
    struct hf_error error;
    error_set(&error, HF_ERR_UNREACHABLE, "%s", why);
    session_give_up(session, &error);
}

void session_withdraw(struct session *session, struct task *task)
{
    session_wake(session);
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->task == task && command->state == COMMAND_ACTIVE && !command->has_status)
            management_abort(command, TASK_ABORTED);
    }
    EACH_CONNECTION(connection, session)
        connection_requeue_unsent(connection);
    LIST_EACH(queued, &session->queue, struct task, link) {
        if (queued != task)
            continue;
        task->outcome = TASK_NOT_RUN;
        list_remove(&task->link);
        list_append(&session->done, &task->link);
    }
}

void session_submit(struct session *session, struct task *task)
{
    const bool is_first = list_is_empty(&session->queue);
    task->data_sent = false;
    list_append(&session->queue, &task->link);
    if (is_first)
        session_wake(session);
}

void session_set_time(struct session *session, uint64_t now)
{
    session->now = now;
}

uint64_t session_deadline(const struct session *session)
{
    return session->deadline;
}

void session_disconnected(struct session *session, unsigned connection, const struct hf_error *why)
{
    connection_end(&session->connections[connection], ENDING_TRANSPORT, why);
}

static void deliver_results(struct session *session)
{
    while (!list_is_empty(&session->done)) {
        struct task *task = CONTAINER_OF(session->done.next, struct task, link);
        list_remove(&task->link);
        task->done(task);
    }
    reset_deliver(session);
    exchange_deliver(session);
}

static void tear_down(struct session *session, const struct hf_error *why)
{
    EACH_CONNECTION(connection, session) {
        connection_close(connection);
        connection->cleanup = (struct cleanup){0};
    }
    commands_abandon(session);
    reset_abandon(session, why);
    exchange_abandon(session, why);
    session->is_failing = session->logout_was_sent = session->has_adrift = false;
    session->starved_since = NEVER;
}

static void close_quietly(struct session *session, const struct hf_error *error)
{
    struct hf_error why;
    error_set(&why, HF_ERR_CANCELLED, "the session was closed");
    tear_down(session, error ? error : &why);
    if (session->state != SESSION_CLOSED)
        session_set_state(session, SESSION_CLOSED);
    /* Callbacks may submit more, and nothing may be left undone. */
    do {
        commands_refuse_queue(session);
        deliver_results(session);
    } while (!list_is_empty(&session->queue));
}

void session_close(struct session *session, const struct hf_error *error)
{
    if (error) {
        session->status.last_error = *error;
        error = &session->status.last_error;
    }
    close_quietly(session, error);
    session->events.closed(session->events.user, error);
}

void session_free(struct session *session)
{
    if (!session)
        return;
    close_quietly(session, NULL);
    EACH_CONNECTION(connection, session)
        connection_free(connection);
    data_out_free(session);
    commands_free(session);
    OPENSSL_cleanse(&session->config, sizeof(session->config));
    free(session);
}

/* Session recovery, the last stage (RFC 7143 7.1.4.4). */
static void go_down(struct session *session)
{
    if (session->is_closing || session_is_discovery(session)) {
        session_close(session, &session->failure);
        return;
    }
    session->status.last_error = session->failure;
    recovery_note_time2wait(session);
    losses_session_lost(session);
    tear_down(session, &session->status.last_error);
    session_set_state(session, SESSION_FAILED);
    establish_reinstate(session);
    session->events.down(session->events.user, &session->status.last_error);
    deliver_results(session);
}

/* Acts on one ending. Returns false when there is none. */
static bool settle_one(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        if (connection->ending == ENDING_NONE)
            continue;
        if (!connection_is_logged_in(connection))
            establish_ended(connection);
        else if (!logout_ended(connection))
            recovery_begin(connection);
        return true;
    }
    if (!session->is_failing)
        return false;
    go_down(session);
    return true;
}

static void run_logged_in(struct session *session)
{
    recovery_run(session);
    damaged_writes_run(session);
    management_run(session);
    exchange_run(session);
    if (!session->is_closing && !damaged_writes_pause_commands(session))
        commands_dispatch(session);
    watchdog_run(session);
    EACH_CONNECTION(connection, session) {
        if (connection_is_logged_in(connection) && !session_is_discovery(session)) {
            status_run(connection);
            ping_run(connection);
        }
    }
}

static void refuse_work(struct session *session)
{
    struct hf_error why;
    commands_refuse_queue(session);
    if (session->state != SESSION_LOGGED_IN) {
        error_set(&why, HF_ERR_UNREACHABLE, "the session is not logged in");
        reset_abandon(session, &why);
        exchange_abandon(session, &why);
    }
}

void session_run(struct session *session)
{
    if (session->owes_up) {
        session->owes_up = false;
        session->events.up(session->events.user);
    }
    while (settle_one(session))
        continue;
    /* Results go first, so that the work they prompt joins this batch. */
    deliver_results(session);

    do {
        session->deadline = NEVER;
        if (session->state == SESSION_LOGGED_IN)
            run_logged_in(session);
        if (session->state != SESSION_LOGGED_IN || session->is_closing)
            refuse_work(session);
        logout_run(session);
        establish_run(session);
    } while (settle_one(session));

    update_status(session);
    deliver_results(session);
}
