/* Carries Text Requests and their answers. */
#include <stdio.h>

#include "session/core.h"

#define SEGMENT_KEY "MaxRecvDataSegmentLength"

enum {
    MIN_SEGMENT_LENGTH = 512,
    MAX_SEGMENT_LENGTH = (1 << 24) - 1,
    MAX_NEGOTIATION_TEXT = 64 * 1024,
    /* Rounds that add nothing to the answer. The rest are bounded by its size. */
    MAX_IDLE_ROUNDS = 16,
};

void session_exchange_text(struct session *session, struct text_exchange *exchange)
{
    session->user_exchange = (struct user_exchange){.exchange = exchange};
    session_wake(session);
}

void session_set_segment_length(struct session *session, uint32_t length)
{
    length = MIN(MAX(length, MIN_SEGMENT_LENGTH), MAX_SEGMENT_LENGTH);
    session->config.offer.max_recv_data_segment_length = length;
    EACH_CONNECTION(connection, session) {
        if (connection->state >= CONNECTION_IN_LOGIN)
            connection->exchange.wanted_segment = length;
    }
    session_wake(session);
}

void exchange_invited(struct connection *connection)
{
    /* An exchange that is pending already counts as the answer (RFC 7143 11.9.1). */
    connection->exchange.is_invited = connection->exchange.step == EXCHANGE_IDLE;
}

bool exchange_changes_segments(const struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    return exchange->step != EXCHANGE_IDLE &&
           exchange->new_receive_segment != connection->receive_segment;
}

/* Pairs that do not fit are left out: the target's offer then goes unanswered, and lapses. */
static void add_pair(struct exchange *exchange, const char *key, const char *value)
{
    const size_t room = sizeof(exchange->request) - exchange->request_length;
    const size_t length =
        (size_t)snprintf(exchange->request + exchange->request_length, room, "%s=%s", key, value);
    if (length < room)
        exchange->request_length += (uint32_t)length + 1;
}

static void begin(struct connection *connection, uint64_t timeout, size_t answer_limit)
{
    struct session *session = connection->session;
    struct exchange *exchange = &connection->exchange;
    *exchange = (struct exchange){
        .step = EXCHANGE_DUE,
        .itt = session_new_tag(session, TAG_OF_REQUEST),
        .ttt = RESERVED_TAG,
        .finish_by = time_after(session->now, timeout),
        .answer = {.limit = answer_limit},
        .new_receive_segment = connection->receive_segment,
        .new_send_segment = connection->send_segment,
        .wanted_segment = exchange->wanted_segment,
    };
}

static void begin_user_exchange(struct connection *connection)
{
    struct session *session = connection->session;
    const struct text_exchange *wanted = session->user_exchange.exchange;
    struct exchange *exchange = &connection->exchange;
    session->user_exchange.is_started = true;
    begin(connection, session->config.login_timeout, wanted->answer_limit);
    exchange->is_for_user = true;
    exchange->request_length = (uint32_t)MIN(wanted->request_length, sizeof(exchange->request));
    memcpy(exchange->request, wanted->request, exchange->request_length);
}

static void begin_negotiation(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    begin(connection, connection->session->config.recovery_timeout, MAX_NEGOTIATION_TEXT);
    if (!exchange->wanted_segment)
        return;
    char value[sizeof("4294967295")];
    snprintf(value, sizeof(value), "%u", exchange->wanted_segment);
    add_pair(exchange, SEGMENT_KEY, value);
    exchange->new_receive_segment = exchange->wanted_segment;
    exchange->wanted_segment = 0;
    /* The target may use the new length before we hear that it does. */
    connection->longest_segment = MAX(connection->longest_segment, exchange->new_receive_segment);
}

static void end_user_exchange(struct session *session, const struct hf_error *error)
{
    session->user_exchange.is_done = true;
    session->user_exchange.result = error ? *error : (struct hf_error){0};
    session_wake(session);
}

static void end(struct connection *connection, const struct hf_error *error)
{
    struct session *session = connection->session;
    struct exchange *exchange = &connection->exchange;
    exchange->step = EXCHANGE_IDLE;
    if (exchange->is_for_user) {
        session->user_exchange.answer = exchange->answer;
        end_user_exchange(session, error);
    } else {
        text_release(&exchange->answer);
    }
    exchange->answer = (struct text_buffer){0};
    exchange->is_for_user = false;
}

void exchange_run(struct session *session)
{
    EACH_CONNECTION(connection, session) {
        const struct exchange *exchange = &connection->exchange;
        const struct user_exchange *user_exchange = &session->user_exchange;
        if (exchange->step == EXCHANGE_IDLE && connection_is_usable(connection)) {
            if (user_exchange->exchange && !user_exchange->is_started && !user_exchange->is_done)
                begin_user_exchange(connection);
            else if (exchange->is_invited || exchange->wanted_segment)
                begin_negotiation(connection);
        }
        if (exchange->step != EXCHANGE_IDLE && session_reached(session, exchange->finish_by))
            connection_fail(connection, HF_ERR_TIMEOUT,
                            "the target did not finish answering a Text Request in time");
    }
}

bool exchange_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    struct exchange *exchange = &connection->exchange;
    if (exchange->step != EXCHANGE_DUE)
        return false;
    exchange->step = EXCHANGE_SENT;
    uint8_t *bhs = outgoing_start_immediate(connection, pdu, OP_TEXT_REQUEST, 0, exchange->itt);
    memcpy(bhs + BHS_LUN, exchange->lun, LUN_SIZE);
    pdu_put(bhs, BHS_TTT, exchange->ttt);
    pdu->data = (const uint8_t *)exchange->request;
    pdu->data_length = exchange->request_length;
    return true;
}

static bool is_declaration(const char *key)
{
    return text_list_position("TargetAlias,TargetAddress,TargetName,TargetPortalGroupTag", key) >=
           0;
}

/* Only the segment length may change after the login, so every offer is declined. */
static void answer_offers(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    struct text_reader reader = text_reader_of(&exchange->answer);
    struct text_pair pair;
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;) {
        uint64_t length;
        if (item != TEXT_PAIR)
            continue;
        if (strcmp(pair.key, SEGMENT_KEY) != 0) {
            if (!is_declaration(pair.key) && !text_is_refusal(pair.value))
                add_pair(exchange, pair.key, "NotUnderstood");
        } else if (text_is_refusal(pair.value)) {
            exchange->new_receive_segment = connection->receive_segment;
        } else if (text_parse_number(pair.value, &length) && length >= MIN_SEGMENT_LENGTH &&
                   length <= MAX_SEGMENT_LENGTH) {
            exchange->new_send_segment = (uint32_t)length;
        }
    }
    text_release(&exchange->answer);
    exchange->answer = (struct text_buffer){.limit = MAX_NEGOTIATION_TEXT};
}

static void apply_segment_lengths(struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    struct params *granted = &connection->session->status.granted;
    if (connection->receive_segment != exchange->new_receive_segment)
        connection->segment_epoch++;
    connection->receive_segment = granted->max_recv_data_segment_length =
        exchange->new_receive_segment;
    connection->send_segment = granted->max_send_data_segment_length = exchange->new_send_segment;
}

static bool gather(struct connection *connection, const struct incoming *pdu)
{
    struct exchange *exchange = &connection->exchange;
    text_append(&exchange->answer, pdu->data, pdu->length);
    const bool ends_offers = !exchange->is_for_user && !pdu_has(pdu->bhs, FLAG_CONTINUE);
    if (exchange->answer.fault == TEXT_NO_MEMORY)
        connection_fail(connection, HF_ERR_SYSTEM, "out of memory");
    else if (exchange->answer.fault == TEXT_TOO_LONG)
        connection_fail(connection, HF_ERR_PROTOCOL, "the target's text is longer than %zu bytes",
                        exchange->answer.limit);
    else if ((pdu->length == 0 || ends_offers) && ++exchange->idle_rounds > MAX_IDLE_ROUNDS)
        connection_fail(connection, HF_ERR_PROTOCOL, "the target's text goes on without end");
    else if (ends_offers)
        answer_offers(connection);
    return connection_is_open(connection);
}

static bool is_awaited(const struct connection *connection, uint32_t itt)
{
    return connection->exchange.step == EXCHANGE_SENT && connection->exchange.itt == itt;
}

void exchange_receive(struct connection *connection, const struct incoming *pdu)
{
    struct exchange *exchange = &connection->exchange;
    if (!is_awaited(connection, pdu_get(pdu->bhs, BHS_ITT)))
        return;
    exchange->request_length = 0;
    if (!gather(connection, pdu))
        return;
    /* tgt cuts a long answer at any byte without the C bit, so only the F bit ends it. */
    if (!pdu_has(pdu->bhs, FLAG_FINAL)) {
        exchange->step = EXCHANGE_DUE;
        exchange->ttt = pdu_get(pdu->bhs, BHS_TTT);
        memcpy(exchange->lun, pdu->bhs + BHS_LUN, LUN_SIZE);
        return;
    }
    if (!exchange->is_for_user)
        apply_segment_lengths(connection);
    end(connection, NULL);
}

void exchange_rejected(struct connection *connection, uint32_t itt, const char *reason)
{
    struct hf_error error;
    if (!is_awaited(connection, itt))
        return;
    error_set(&error, HF_ERR_UNSUPPORTED, "the target rejected a Text Request: %s", reason);
    end(connection, &error);
}

void exchange_cancel(struct connection *connection)
{
    struct hf_error error = connection->error;
    if (error.status == HF_OK)
        error_set(&error, HF_ERR_UNREACHABLE, "the connection closed during a Text Request");
    if (connection->exchange.step != EXCHANGE_IDLE)
        end(connection, &error);
    connection->exchange = (struct exchange){0};
}

void exchange_abandon(struct session *session, const struct hf_error *why)
{
    if (session->user_exchange.exchange && !session->user_exchange.is_done)
        end_user_exchange(session, why);
}

void exchange_deliver(struct session *session)
{
    if (!session->user_exchange.is_done)
        return;
    struct user_exchange user_exchange = session->user_exchange;
    session->user_exchange = (struct user_exchange){0};
    const bool has_answer = user_exchange.result.status == HF_OK && user_exchange.answer.bytes;
    user_exchange.exchange->done(user_exchange.exchange,
                                 has_answer ? user_exchange.answer.bytes : "",
                                 has_answer ? user_exchange.answer.length : 0,
                                 user_exchange.result.status ? &user_exchange.result : NULL);
    text_release(&user_exchange.answer);
}
