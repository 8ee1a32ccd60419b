/* Decides where and when a session's connections log in. */
#include "session/establish.h"

#include "session/core.h"
#include "session/dispatch.h"
#include "session/login_status.h"

enum {
    MAX_REDIRECTS = 8
};

/* Nothing at first, then 50 ms doubling up to `longest`. */
static uint64_t pause_after(uint32_t failures, uint64_t longest)
{
    return failures == 0 ? 0 : backoff(failures - 1, 50 * MILLISECOND, longest);
}

static bool is_leading(const struct connection *connection)
{
    return connection->session->state != SESSION_LOGGED_IN;
}

static void connect_to(struct connection *connection, const struct portal *portal)
{
    const struct session *session = connection->session;
    connection->portal = *portal;
    connection->login_by = time_after(session->now, session->config.login_timeout);
    connection_set_state(connection, CONNECTION_CONNECTING);
    session->driver.connect(session->driver.user, connection->number, &connection->portal);
}

/* Each failure moves on to the next portal, and each connection starts at its own. */
static void start_attempt(struct connection *connection)
{
    struct session *session = connection->session;
    const uint32_t step = connection->number + connection->failures;
    connection->portal_index = (session->home_index + step) % session->config.portal_count;
    connection->redirects = 0;
    /* A temporary redirect holds for the session that it made, and for no later one. */
    const bool at_home = !is_leading(connection) && connection->portal_index == session->home_index;
    connect_to(connection,
               at_home ? &session->home : &session->config.portals[connection->portal_index]);
}

static bool is_wanted(const struct connection *connection)
{
    const struct session *session = connection->session;
    if (is_leading(connection))
        return connection->number == 0 && session->state != SESSION_CLOSED;
    if (connection->cleanup.state != CLEANUP_NONE)
        return recovery_wants_login(connection);
    return connection->number < session->status.granted.max_connections && !session->is_closing &&
           !session->logout_was_sent && connection_sibling(connection);
}

void establish_run(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        if (connection->state == CONNECTION_FREE && is_wanted(connection) &&
            session_reached(session, connection->connect_at))
            start_attempt(connection);

        const bool connecting = connection->state == CONNECTION_CONNECTING;
        if ((connecting || connection->state == CONNECTION_IN_LOGIN) &&
            session_reached(session, connection->login_by))
            connection_fail(connection, HF_ERR_TIMEOUT, "%s within %g s; %s",
                            connecting ? "no connection" : "connected, but no answer to the login",
                            (double)session->config.login_timeout / SECOND,
                            connecting ? "check the address, the route and any firewall"
                                       : "check that an iSCSI target listens on this port");
    }
}

void establish_reinstate(struct session *session)
{
    struct connection *leader = &session->connections[0];
    leader->failures = 0;
    leader->connect_at = MAX(session->no_login_until, session->now + losses_pause(session));
}

/* A new CID keeps late news of the old connection from striking its successor. */
static void choose_cid(struct connection *connection)
{
    struct session *session = connection->session;
    bool taken = true;
    while (taken) {
        connection->cid = ++session->last_cid;
        taken = false;
        EACH_CONNECTION(other, session)
            taken |= other != connection && other->cid == connection->cid;
    }
}

void establish_replace(struct connection *connection)
{
    const struct session *session = connection->session;
    if (connection->cleanup.state == CLEANUP_NONE)
        choose_cid(connection);
    connection->connect_at = session->now + pause_after(connection->failures, 2 * SECOND);
}

void session_connected(struct session *session, unsigned number)
{
    struct connection *connection = &session->connections[number];
    if (connection->state != CONNECTION_CONNECTING || connection->ending != ENDING_NONE)
        return;
    const bool leads = is_leading(connection);
    /* A fresh start keeps a stray command of an old session outside the new one's window. */
    uint8_t start[sizeof(session->cmd_sn)];
    if (leads && session->driver.random(session->driver.user, start, sizeof(start)))
        session->cmd_sn = get_be32(start);
    const struct login_request request = {
        .config = &session->config,
        .session_params = leads ? NULL : &session->status.granted,
        .tsih = leads ? 0 : session->status.tsih,
        .cid = connection->cid,
        .itt = session_new_tag(session, TAG_OF_REQUEST),
        .cmd_sn = session->cmd_sn,
        .exp_stat_sn = connection->cleanup.exp_stat_sn,
        .md5_only = session->experience.needs_md5_only,
        .skips_security = session->experience.skips_security,
        .random = session->driver.random,
        .user = session->driver.user,
    };
    connection->login = receiver_start(&connection->receiver) ? login_new(&request) : NULL;
    if (!connection->login) {
        connection_fail(connection, HF_ERR_SYSTEM, "out of memory");
        return;
    }
    connection->cleanup.login_was_sent = connection->cleanup.state != CLEANUP_NONE;
    connection->longest_segment = DEFAULT_SEGMENT_LENGTH;
    connection->login_pdu_is_due = true;
    connection_set_state(connection, CONNECTION_IN_LOGIN);
}

bool establish_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    if (!connection->login_pdu_is_due)
        return false;
    connection->login_pdu_is_due = false;
    *pdu = (struct outgoing){0};
    pdu->data = login_next_pdu(connection->login, pdu->header);
    pdu->data_length = pdu_data_length(pdu->header);
    return true;
}

static void begin_session(struct connection *connection, const struct login_result *result)
{
    struct session *session = connection->session;
    struct session_status *status = &session->status;
    if (session->state == SESSION_FAILED)
        session_count(session, COUNT_SESSION_REINSTATEMENTS);
    status->negotiated = true;
    status->granted = result->params;
    status->tsih = result->tsih;
    status->portal_group = result->portal_group;
    memcpy(status->authentication, result->authentication, sizeof(status->authentication));

    /* The login was immediate, so the first command has its CmdSN. Some targets count it. */
    session->cmd_sn = session->exp_cmd_sn = result->exp_cmd_sn;
    session->max_cmd_sn = result->exp_cmd_sn - 1;
    session->home_index = connection->portal_index;
    session->home = connection->portal;
    session->widest_window = session->damaged_writes.withdrawn = 0;
    session->recognition.has_inquiry = false;
    losses_session_began(session);
    session->owes_up = true;
    EACH_CONNECTION(other, session) {
        other->failures = 0;
        if (other != connection)
            establish_replace(other);
    }
    session_set_state(session, SESSION_LOGGED_IN);
}

static void begin_full_feature_phase(struct connection *connection)
{
    struct session *session = connection->session;
    const struct login_result *result = login_result(connection->login);
    const struct params *params = &result->params;
    connection_set_state(connection, CONNECTION_LOGGED_IN);
    connection->has_header_digest = params->header_digest == DIGEST_CRC32C;
    connection->has_data_digest = params->data_digest == DIGEST_CRC32C;
    connection->send_segment = params->max_send_data_segment_length;
    connection->receive_segment = params->max_recv_data_segment_length;
    connection->longest_segment = MAX(connection->receive_segment, DEFAULT_SEGMENT_LENGTH);
    connection->logged_in_at = session->now;
    status_start(connection, result->stat_sn + 1);

    if (is_leading(connection))
        begin_session(connection, result);
    dispatch_window(connection, result->exp_cmd_sn, result->max_cmd_sn);
    recovery_logged_in(connection);
    login_free(connection->login);
    connection->login = NULL;
}

void establish_receive(struct connection *connection, const struct incoming *pdu)
{
    /* The request's text belongs to the login, and must have gone before the login moves on. */
    if (connection->login_pdu_is_due || !batch_is_empty(&connection->batch)) {
        connection_violation(connection, "a Login Response that was not asked for");
        return;
    }
    switch (login_receive(connection->login, pdu->bhs, pdu->data)) {
    case LOGIN_SEND:
        connection->login_pdu_is_due = true;
        break;
    case LOGIN_DONE:
        begin_full_feature_phase(connection);
        break;
    case LOGIN_REDIRECTED:
        connection_end(connection, ENDING_REDIRECTED, NULL);
        break;
    case LOGIN_FAILED:
        connection_end(connection, ENDING_FAILED, &login_result(connection->login)->error);
        break;
    }
}

void establish_not_iscsi(struct connection *connection)
{
    connection_fail(connection, HF_ERR_PROTOCOL,
                    "the answer is not iSCSI; check the port (targets usually listen on %d)",
                    DEFAULT_PORT);
}

static void follow_redirect(struct connection *connection, const struct login_result *result)
{
    struct session *session = connection->session;
    char portal[PORTAL_TEXT_SIZE];
    session_count(session, COUNT_REDIRECTS);
    session_log(session, HF_LEVEL_INFO, "the target has moved %s to %s",
                result->redirect_is_permanent ? "permanently" : "for now",
                portal_format(&result->redirect, portal));
    /* Only an unbroken chain of permanent moves says anything of the configured portal. */
    struct portal *configured = &session->config.portals[connection->portal_index];
    if (result->redirect_is_permanent && portal_equal(configured, &connection->portal))
        *configured = result->redirect;
    connection->redirects++;
    connect_to(connection, &result->redirect);
}

static void retry_with_md5(struct connection *connection)
{
    struct experience *experience = &connection->session->experience;
    if (!experience->has_tried_md5_only)
        session_log(connection->session, HF_LEVEL_WARNING,
                    "CHAP did not work with several algorithms on offer; trying again with MD5 "
                    "alone (--chap-algorithms md5 skips the first try)");
    experience->needs_md5_only = experience->has_tried_md5_only = true;
    connect_to(connection, &connection->portal);
}

/* Some targets were only ever tried with initiators that leave an empty security stage out. */
static void retry_without_security_stage(struct connection *connection)
{
    struct experience *experience = &connection->session->experience;
    experience->skips_security = true;
    experience->usual_failure = connection->error;
    connect_to(connection, &connection->portal);
}

/* If that did not help, the first answer is the one to report, unless the second names CHAP. */
static void abandon_retry(struct connection *connection)
{
    struct session *session = connection->session;
    if (!session->experience.skips_security)
        return;
    if (!session->status.negotiated && connection->error.status != HF_ERR_AUTH)
        connection->error = session->experience.usual_failure;
    /* A target that has worked this way may have had CHAP turned on since. */
    session->experience.skips_security =
        session->status.negotiated && connection->error.status != HF_ERR_AUTH;
}

static void note_failure(struct connection *connection, uint16_t login_status)
{
    struct session *session = connection->session;
    const struct hf_error *error = &connection->error;
    session_count(session, COUNT_LOGIN_FAILURES);
    session->experience.needs_md5_only &= session->status.negotiated;
    const bool is_final = session->state == SESSION_FREE && !session->config.keep_trying;
    if (++connection->failures >= session->config.portal_count && is_final) {
        session_close(session, error);
        return;
    }
    /* An outage repeats one failure for hours: say it once. Recovery reports its own refusals. */
    const bool is_recovering = connection->cleanup.state != CLEANUP_NONE;
    if (!(is_recovering && login_status) &&
        strcmp(error->message, session->status.last_error.message) != 0)
        session_log(session, HF_LEVEL_INFO, "%s", error->message);
    session->status.last_error = *error;

    /* Every portal has its turn before any waiting. */
    const uint32_t rounds = connection->failures / session->config.portal_count;
    const bool is_spare = !is_leading(connection) && !is_recovering;
    connection->connect_at = session->now + pause_after(rounds, (is_spare ? 10 : 2) * SECOND);
    if (is_recovering)
        recovery_login_failed(connection, login_status);
}

void establish_ended(struct connection *connection)
{
    const struct session *session = connection->session;
    const enum ending ending = connection->ending;
    struct login_result result = {0};
    if (connection->login)
        result = *login_result(connection->login);
    if (ending == ENDING_TRANSPORT && connection->login)
        error_set(&connection->error, connection->error.status, "%s during the login; %s",
                  connection->error.message, result.hangup_advice);
    connection_close(connection);

    if (ending == ENDING_REDIRECTED && connection->redirects < MAX_REDIRECTS) {
        follow_redirect(connection, &result);
    } else if (ending == ENDING_REDIRECTED) {
        error_set(&connection->error, HF_ERR_PROTOCOL,
                  "the login was redirected more than %d times; check the target's portals for "
                  "a loop",
                  MAX_REDIRECTS);
        note_failure(connection, 0);
    } else if (result.md5_only_may_help && !session->experience.needs_md5_only &&
               !session->status.negotiated) {
        /* Once a login has worked, a failure here is no reason to weaken the hash. */
        retry_with_md5(connection);
    } else if (!session->status.negotiated && !session->experience.skips_security &&
               result.skipping_security_may_help &&
               (ending == ENDING_TRANSPORT || result.status != 0)) {
        retry_without_security_stage(connection);
    } else {
        abandon_retry(connection);
        note_failure(connection, result.status);
    }
}
