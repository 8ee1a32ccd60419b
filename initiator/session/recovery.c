/* Decides how a failed connection or session is recovered. */
#include "session/core.h"
#include "session/establish.h"
#include "session/login_status.h"
#include "session/reassign.h"
#include "session/snack.h"

/*
 * Reinstating the CID is tried first, for this long: LIO answers every Logout with a Time2Retain
 * of 0, which forfeits the tasks that it would otherwise resume.
 */
#define LOGIN_HEAD_START SECOND

enum {
    MAX_REFUSALS = 3
};

static struct retention retention_of(const struct connection *connection)
{
    const struct params *granted = &connection->session->status.granted;
    if (connection->cleanup.has_retention)
        return connection->cleanup.retention;
    return (struct retention){granted->default_time2wait, granted->default_time2retain};
}

/* A stage lasts no longer than recovery_timeout, however long the target would wait. */
static void start_clock(struct connection *connection)
{
    const struct session *session = connection->session;
    struct cleanup *cleanup = &connection->cleanup;
    const struct retention retention = retention_of(connection);
    const uint64_t retained = retention.time2retain ? retention.time2retain * SECOND : NEVER;
    cleanup->begin_at = session->now + retention.time2wait * SECOND;
    cleanup->finish_by =
        time_after(cleanup->begin_at, MIN(retained, session->config.recovery_timeout));
    connection->connect_at = MAX(connection->connect_at, cleanup->begin_at);
}

static bool tasks_are_kept(const struct connection *connection)
{
    return session_level(connection->session) == 2 && retention_of(connection).time2retain > 0;
}

void recovery_set_retention(struct connection *connection, struct retention retention)
{
    /* The keys allow no more (RFC 7143 13.15), and a stray value must not stall us for a day. */
    enum {
        LONGEST_WAIT = 3600
    };
    retention.time2wait = MIN(retention.time2wait, LONGEST_WAIT);
    connection->cleanup.has_retention = true;
    connection->cleanup.retention = retention;
}

void recovery_note_time2wait(struct session *session)
{
    session->no_login_until = 0;
    EACH_CONNECTION(connection, session) {
        uint64_t until = 0;
        if (connection->cleanup.state != CLEANUP_NONE)
            until = connection->cleanup.begin_at;
        else if (connection_is_logged_in(connection))
            until = session->now + retention_of(connection).time2wait * SECOND;
        session->no_login_until = MAX(session->no_login_until, until);
    }
}

static void escalate(struct connection *connection, const char *why)
{
    struct hf_error error;
    error_set(&error, connection->error.status ? connection->error.status : HF_ERR_UNREACHABLE,
              "%s (%s)", why, connection->error.message);
    session_give_up(connection->session, &error);
}

static bool can_recover(const struct connection *connection)
{
    const struct session *session = connection->session;
    if (session_level(session) < 2 || session->is_failing || session->logout_was_sent)
        return false;
    /* With the last connection, a Time2Retain of 0 takes the session too. */
    return connection_sibling(connection) ||
           (tasks_are_kept(connection) && !session->config.has_other_paths);
}

void recovery_begin(struct connection *connection)
{
    struct session *session = connection->session;
    struct cleanup *cleanup = &connection->cleanup;
    session_count(session, COUNT_CONNECTIONS_LOST);
    losses_note_connection(connection);
    if (connection->ending == ENDING_TRANSPORT)
        snack_judge_hangup(connection);

    /* A connection that failed before it did any work is replaced ever more slowly. */
    const bool was_steady = session->now - connection->logged_in_at >= SECOND;
    if (was_steady)
        connection->failures = 0;
    cleanup->state = CLEANUP_WAIT;
    cleanup->exp_stat_sn = status_expected(connection, NULL);
    connection_close(connection);
    establish_replace(connection);
    connection->failures += was_steady ? 0 : 1;
    start_clock(connection);

    if (!can_recover(connection)) {
        session_give_up(session, &connection->error);
    } else if (!reassign_orphan(connection)) {
        escalate(connection, "a command lost one connection after another");
    } else {
        session->status.last_error = connection->error;
        session_log(session, HF_LEVEL_WARNING, "%s; recovering the connection",
                    connection->error.message);
    }
}

/* The old connection is logged out. A `retention` of NULL means that its tasks ended with it. */
static void finish_cleanup(struct connection *connection, const struct retention *retention)
{
    struct session *session = connection->session;
    const uint64_t begin_at = session->now + (retention ? retention->time2wait * SECOND : 0);
    reassign_release(connection, retention != NULL, begin_at,
                     begin_at + (retention ? retention->time2retain * SECOND : 0));
    connection->cleanup = (struct cleanup){0};
    if (connection->state == CONNECTION_FREE)
        establish_replace(connection);
}

static void finish_recovery(struct connection *connection, const struct retention *retention)
{
    session_count(connection->session, COUNT_CONNECTION_RECOVERIES);
    losses_note_recovery(connection->session);
    finish_cleanup(connection, retention);
}

/* What is left of the times that began with the failure. */
static void finish_in_time_left(struct connection *connection)
{
    const struct session *session = connection->session;
    const uint64_t expiry =
        connection->cleanup.begin_at + retention_of(connection).time2retain * SECOND;
    const struct retention left = {
        .time2retain = (uint32_t)((expiry - MIN(expiry, session->now) + SECOND - 1) / SECOND),
    };
    finish_recovery(connection, tasks_are_kept(connection) ? &left : NULL);
}

void recovery_connection_closed(struct connection *connection)
{
    connection_close(connection);
    reassign_orphan(connection);
    finish_cleanup(connection, NULL);
}

void recovery_drop_announced(struct connection *connection, struct retention retention,
                             bool is_certain)
{
    struct cleanup *cleanup = &connection->cleanup;
    const struct session *session = connection->session;
    if (cleanup->state == CLEANUP_WAIT && connection->state == CONNECTION_FREE) {
        recovery_set_retention(connection, retention);
        start_clock(connection);
    } else if (!is_certain && cleanup->may_be_announced &&
               session->now - connection->logged_in_at < LOGIN_HEAD_START) {
        /* It speaks of the connection that had this CID before. If not, the socket will tell. */
        cleanup->may_be_announced = false;
    } else if (connection_is_logged_in(connection)) {
        recovery_set_retention(connection, retention);
        connection_fail(connection, HF_ERR_UNREACHABLE, "the target dropped the connection");
    }
}

bool recovery_wants_login(const struct connection *connection)
{
    return connection->cleanup.state == CLEANUP_WAIT && tasks_are_kept(connection) &&
           !connection->session->logout_was_sent;
}

void recovery_logged_in(struct connection *connection)
{
    if (connection->cleanup.state == CLEANUP_NONE)
        return;
    session_log(connection->session, HF_LEVEL_INFO, "connection %u is reinstated", connection->cid);
    finish_in_time_left(connection);
    connection->cleanup.may_be_announced = connection_sibling(connection) != NULL;
}

void recovery_login_failed(struct connection *connection, uint16_t login_status)
{
    struct session *session = connection->session;
    const bool is_first = connection->cleanup.logins++ == 0;
    /* LIO counts the old connection against MaxConnections until a moment after closing it. */
    const bool is_passing =
        login_status == LOGIN_TOO_MANY_CONNECTIONS && connection->cleanup.logins < MAX_REFUSALS;
    if (is_passing)
        connection->connect_at = session->now + connection->cleanup.logins * 10 * MILLISECOND;
    if (login_status == 0 || is_passing || connection_sibling(connection))
        return;
    /* A restart forgets the session too, but shows first as a port that is closed. */
    if (login_status == LOGIN_NO_SUCH_SESSION && is_first && !connection->cleanup.has_retention &&
        !session->experience.connection_recovery_works)
        session_lower_level(session, 1, "forgot the session along with its connection");
    escalate(connection, "the target refused to reinstate the connection");
}

void recovery_logout_lost(struct connection *failed)
{
    if (failed->cleanup.state == CLEANUP_IN_LOGOUT)
        failed->cleanup.state = CLEANUP_WAIT;
}

void recovery_logout_answered(struct connection *failed, enum logout_reason reason,
                              enum logout_response response, struct retention retention)
{
    struct cleanup *cleanup = &failed->cleanup;
    /* An earlier attempt may have worked unheard, so its tasks may still be waiting. If that was a
     * login, this Logout met the new connection, and neither its reason nor any Time2Retain that
     * has come since is about them. */
    if (cleanup->login_was_sent && !tasks_are_kept(failed) && failed->commands > 0) {
        escalate(failed, "the tasks of a failed connection could not be accounted for");
        return;
    }
    if (response == LOGOUT_NO_SUCH_CID || (cleanup->login_was_sent && retention.time2retain == 0)) {
        finish_in_time_left(failed);
        return;
    }
    recovery_set_retention(failed, retention);
    if (response == LOGOUT_DONE || retention.time2retain == 0) {
        const bool kept =
            response == LOGOUT_DONE && reason == LOGOUT_FOR_RECOVERY && retention.time2retain > 0;
        finish_recovery(failed, kept ? &cleanup->retention : NULL);
        return;
    }
    if (response == LOGOUT_NO_RECOVERY)
        session_lower_level(failed->session, 1, "does not support connection recovery");
    cleanup->state = CLEANUP_WAIT;
    start_clock(failed);
    if (++cleanup->logouts >= MAX_REFUSALS)
        escalate(failed, "the target could not clean up after a failed connection");
}

static void log_out_over_sibling(struct connection *failed)
{
    struct session *session = failed->session;
    struct cleanup *cleanup = &failed->cleanup;
    const bool login_goes_first =
        recovery_wants_login(failed) && cleanup->logins + cleanup->logouts == 0;
    const uint64_t head_start = MIN(LOGIN_HEAD_START, (cleanup->finish_by - cleanup->begin_at) / 2);
    if (!session_reached(session, cleanup->begin_at + (login_goes_first ? head_start : 0)))
        return;
    EACH_CONNECTION(carrier, session) {
        if (!connection_is_usable(carrier) || carrier->logout.step != LOGOUT_IDLE)
            continue;
        connection_close(failed);
        cleanup->state = CLEANUP_IN_LOGOUT;
        logout_start(carrier, failed,
                     tasks_are_kept(failed) ? LOGOUT_FOR_RECOVERY : LOGOUT_CONNECTION);
        return;
    }
}

/* Whether any connection is logged in, or can be by reinstatement. */
static bool has_a_way_in(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        if (connection_is_logged_in(connection) || recovery_wants_login(connection))
            return true;
    }
    return false;
}

void recovery_run(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        if (connection->cleanup.state == CLEANUP_NONE)
            continue;
        if (session_reached(session, connection->cleanup.finish_by))
            escalate(connection, "the connection was not recovered in time");
        else if (connection->cleanup.state == CLEANUP_WAIT)
            log_out_over_sibling(connection);
    }
    if (!has_a_way_in(session))
        session_fail(session, "the session has no connection left");
    reassign_run(session);
}
