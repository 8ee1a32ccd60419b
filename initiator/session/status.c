/* Follows StatSN on a connection, and acknowledges it. */
#include "session/core.h"
#include "session/snack.h"
#include "wire/serial.h"

/* How long an acknowledgement waits for another PDU to carry it. */
#define ACKNOWLEDGE_DELAY (100 * MILLISECOND)
/* LIO asks after every read, and a NOP-Out for each would double the PDUs that it gets. */
#define REQUESTED_DELAY (10 * MILLISECOND)

void status_start(struct connection *connection, uint32_t next_stat_sn)
{
    struct statuses *statuses = &connection->statuses;
    sequence_restart(&statuses->numbers, next_stat_sn);
    /* The last Login Response is not yet acknowledged. */
    statuses->acknowledged = next_stat_sn - 1;
    statuses->due_at = NEVER;
    statuses->is_urgent = false;
}

static bool check_tracked(struct connection *connection, bool tracked)
{
    if (!tracked)
        connection_fail(connection, HF_ERR_PROTOCOL, "too many responses are missing");
    return tracked;
}

static bool expect_up_to(struct connection *connection, uint32_t end)
{
    struct statuses *statuses = &connection->statuses;
    if (!serial_after(end, statuses->numbers.end))
        return true;
    session_count(connection->session, COUNT_STATUS_GAPS);
    if (!sequence_has_holes(&statuses->numbers))
        statuses->gap_since = statuses->asked_at = connection->session->now;
    return connection_may_heal(connection, "a response was lost") &&
           check_tracked(connection, sequence_expect(&statuses->numbers, end));
}

bool status_receive(struct connection *connection, uint32_t stat_sn)
{
    struct statuses *statuses = &connection->statuses;
    if (sequence_has(&statuses->numbers, stat_sn)) {
        session_count(connection->session, COUNT_DUPLICATES);
        return false;
    }
    if (serial_before(stat_sn, statuses->numbers.end))
        snack_was_answered(connection);
    if (stat_sn == statuses->numbers.next)
        statuses->gap_since = connection->session->now;
    return expect_up_to(connection, stat_sn) &&
           check_tracked(connection, sequence_receive(&statuses->numbers, stat_sn));
}

void status_hint(struct connection *connection, uint32_t next_stat_sn)
{
    /* Level 0 could do nothing with it, so a target that fills it in carelessly does no harm. */
    if (session_level(connection->session) > 0)
        expect_up_to(connection, next_stat_sn);
}

void status_damaged(struct connection *connection, uint32_t stat_sn, bool comes_with_data)
{
    struct sequence *numbers = &connection->statuses.numbers;
    if (sequence_has(numbers, stat_sn) || !expect_up_to(connection, stat_sn + 1))
        return;
    if (comes_with_data)
        connection->statuses.asked_at = connection->session->now;
    check_tracked(connection, comes_with_data
                                  ? sequence_mark_asked(numbers, (struct hole){stat_sn, 1})
                                  : sequence_lose(numbers, stat_sn));
}

void status_hold(struct command *command, uint32_t stat_sn)
{
    command->stat_sn = stat_sn;
    if (list_is_empty(&command->holding))
        list_append(&command->connection->statuses.holding, &command->holding);
}

uint32_t status_expected(const struct connection *connection, const struct command *except)
{
    const struct statuses *statuses = &connection->statuses;
    uint32_t expected = statuses->numbers.next;
    /* A write only holds back a Reject, and a reset may wait for that to be acknowledged. */
    const bool writes_hold = !reset_is_under_way(connection->session);
    LIST_EACH(command, &statuses->holding, struct command, holding) {
        if (command != except && (writes_hold || command->task->direction != HF_DATA_OUT) &&
            serial_before(command->stat_sn, expected))
            expected = command->stat_sn;
    }
    return serial_before(expected, statuses->acknowledged) ? statuses->acknowledged : expected;
}

void status_acknowledge(struct connection *connection, uint8_t *bhs)
{
    struct statuses *statuses = &connection->statuses;
    statuses->acknowledged = status_expected(connection, NULL);
    statuses->due_at = NEVER;
    statuses->is_urgent = false;
    pdu_put(bhs, BHS_EXP_STAT_SN, statuses->acknowledged);
}

void status_acknowledge_soon(struct connection *connection)
{
    struct statuses *statuses = &connection->statuses;
    statuses->due_at = MIN(statuses->due_at, connection->session->now + REQUESTED_DELAY);
}

static void watch_holes(struct connection *connection)
{
    struct session *session = connection->session;
    const struct statuses *statuses = &connection->statuses;
    if (session_reached(session, time_after(statuses->gap_since, session->config.recovery_timeout)))
        snack_give_up(connection, "a lost response was not resent");
    else if (session_reached(session, statuses->asked_at + session_patience(session)))
        ping_probe(connection);
}

void status_run(struct connection *connection)
{
    struct session *session = connection->session;
    struct statuses *statuses = &connection->statuses;
    if (sequence_has_holes(&statuses->numbers))
        watch_holes(connection);
    if (status_expected(connection, NULL) == statuses->acknowledged)
        return;
    statuses->due_at = MIN(statuses->due_at, session->now + ACKNOWLEDGE_DELAY);
    /* A function that ends many tasks waits for these acknowledgements (RFC 7143 11.6.1). */
    if (reset_is_pending(session) || session_reached(session, statuses->due_at))
        statuses->is_urgent = true;
}

void status_probed(struct connection *connection, uint64_t sent_at)
{
    struct statuses *statuses = &connection->statuses;
    if (sent_at >= statuses->asked_at + session_patience(connection->session))
        sequence_ask_again(&statuses->numbers);
}

bool status_next_snack(struct connection *connection, struct outgoing *pdu)
{
    struct statuses *statuses = &connection->statuses;
    struct hole hole;
    if (!sequence_has_holes(&statuses->numbers) || !sequence_find_hole(&statuses->numbers, &hole) ||
        !check_tracked(connection, sequence_mark_asked(&statuses->numbers, hole)))
        return false;
    outgoing_start_snack(pdu, SNACK_STATUS, RESERVED_TAG, hole.first, hole.count);
    statuses->asked_at = connection->session->now;
    snack_was_sent(connection, COUNT_STATUS_SNACKS);
    return true;
}

bool status_next_acknowledgement(struct connection *connection, struct outgoing *pdu)
{
    if (!connection->statuses.is_urgent)
        return false;
    uint8_t *bhs = outgoing_start_immediate(connection, pdu, OP_NOP_OUT, 0, RESERVED_TAG);
    pdu_put(bhs, BHS_TTT, RESERVED_TAG);
    return true;
}
