/* Sends NOP-Outs, and answers the target's NOP-Ins. */
#include "session/core.h"
#include "session/snack.h"
#include "session/watchdog.h"

/* With commands waiting, a dead link should cost little more than the ping timeout. */
#define BUSY_PING_INTERVAL (250 * MILLISECOND)

void ping_probe(struct connection *connection)
{
    struct ping *ping = &connection->ping;
    if (ping->is_wanted)
        return;
    ping->is_wanted = ping->is_due = true;
    ping->was_sent = false;
    ping->wanted_at = connection->session->now;
    ping->repeat_at = time_after(ping->wanted_at, connection->session->config.ping_timeout / 4);
}

uint64_t ping_mark(struct connection *connection)
{
    ping_probe(connection);
    connection->ping.last_mark = connection->ping.sent + 1;
    return connection->ping.last_mark;
}

bool ping_passes(struct connection *connection, uint64_t mark)
{
    if (connection->ping.answered >= mark)
        return true;
    ping_probe(connection);
    return false;
}

static uint64_t quiet_until(const struct connection *connection)
{
    const uint64_t interval = connection->session->config.ping_interval;
    const uint64_t idle = time_after(connection->alive_at, interval);
    if (connection->commands == 0 || interval == NEVER)
        return idle;
    return MIN(idle, MAX(connection->alive_at, connection->busy_since) + BUSY_PING_INTERVAL);
}

static uint64_t longest_silence(const struct session *session)
{
    const struct session_config *config = &session->config;
    if (config->ping_interval == NEVER)
        return NEVER;
    return losses_excuse_silence(session) ? MAX(config->ping_timeout, config->command_timeout)
                                          : config->ping_timeout;
}

void ping_run(struct connection *connection)
{
    struct session *session = connection->session;
    struct ping *ping = &connection->ping;
    /* Nothing may be sent after a Logout, which has its own deadline. */
    if (connection->state == CONNECTION_IN_LOGOUT || session->logout_was_sent)
        return;
    if (!ping->is_wanted && !session_reached(session, quiet_until(connection)))
        return;
    ping_probe(connection);

    /* Any byte counts as life: on a busy link the answer may be far behind. */
    const uint64_t timeout = session->config.ping_timeout;
    const uint64_t silent_since = MAX(ping->wanted_at, connection->alive_at);
    if (session_reached(session, time_after(silent_since, longest_silence(session)))) {
        session_count(session, COUNT_PING_TIMEOUTS);
        losses_note_silence(session);
        connection_fail(connection, HF_ERR_TIMEOUT, "the target has been silent for %.1f s",
                        (double)(session->now - connection->alive_at) / SECOND);
    } else if (session_reached(session, ping->repeat_at)) {
        ping->is_due = true;
        ping->repeat_at = time_after(session->now, MAX(timeout / 4, MILLISECOND));
        session_reached(session, ping->repeat_at);
    }
}

void ping_reply(struct connection *connection, const uint8_t lun[LUN_SIZE], uint32_t ttt)
{
    struct ping *ping = &connection->ping;
    /* A target that pings this much without reading the answers does not need them all. */
    if (ping->reply_count == MAX_PING_REPLIES)
        return;
    struct ping_reply *reply = &ping->replies[ping->reply_count++];
    memcpy(reply->lun, lun, LUN_SIZE);
    reply->ttt = ttt;
}

static bool is_due_for_mark(const struct ping *ping)
{
    return ping->sent < ping->last_mark && ping->sent - ping->answered < MAX_PINGS_FOR_MARKS;
}

bool ping_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    struct ping *ping = &connection->ping;
    if (ping->reply_count > 0) {
        uint8_t *bhs = outgoing_start_immediate(connection, pdu, OP_NOP_OUT, 0, RESERVED_TAG);
        memcpy(bhs + BHS_LUN, ping->replies[0].lun, LUN_SIZE);
        pdu_put(bhs, BHS_TTT, ping->replies[0].ttt);
        memmove(ping->replies, ping->replies + 1, --ping->reply_count * sizeof(*ping->replies));
        return true;
    }
    if (!ping->is_due && !is_due_for_mark(ping))
        return false;
    const uint32_t itt = session_new_tag(connection->session, TAG_OF_PING);
    ping->recent_itts[++ping->sent % MAX_PINGS_FOR_MARKS] = itt;
    if (!ping->was_sent) {
        ping->first_sent_at = connection->session->now;
        ping->first_itt = itt;
        ping->first_number = ping->sent;
    }
    ping->is_due = false;
    ping->was_sent = true;
    pdu_put(outgoing_start_immediate(connection, pdu, OP_NOP_OUT, 0, itt), BHS_TTT, RESERVED_TAG);
    return true;
}

/* A late answer to an earlier round says nothing of what was sent since. */
static bool is_awaited(const struct ping *ping, uint32_t itt)
{
    return ping->is_wanted && ping->was_sent && (itt & ~TAG_SERIAL_MASK) == TAG_OF_PING &&
           ((itt - ping->first_itt) & TAG_SERIAL_MASK) <= TAG_SERIAL_MASK / 2;
}

/* Returns 0 for a ping that is answered already, or too old to be remembered. */
static uint64_t number_of(const struct ping *ping, uint32_t itt)
{
    for (uint64_t number = ping->sent;
         number > ping->answered && ping->sent - number < MAX_PINGS_FOR_MARKS; number--) {
        if (ping->recent_itts[number % MAX_PINGS_FOR_MARKS] == itt)
            return number;
    }
    return 0;
}

static void take_answer(struct connection *connection, uint32_t itt)
{
    struct ping *ping = &connection->ping;
    const uint64_t number = number_of(ping, itt);
    ping->answered = MAX(ping->answered, number);
    if (is_awaited(ping, itt)) {
        ping->is_wanted = ping->is_due = false;
        ping->answered_at = connection->session->now;
        ping->answered = MAX(ping->answered, ping->first_number);
        snack_probed(connection);
        status_probed(connection, ping->first_sent_at);
        watchdog_probed(connection, ping->first_sent_at);
    } else if (number != 0) {
        snack_probed(connection);
    }
}

void ping_receive(struct connection *connection, const struct incoming *pdu)
{
    const uint32_t itt = pdu_get(pdu->bhs, BHS_ITT);
    const uint32_t ttt = pdu_get(pdu->bhs, BHS_TTT);
    if (itt != RESERVED_TAG && ttt != RESERVED_TAG)
        connection_violation(connection, "a NOP-In that both answers and asks");
    else if (ttt != RESERVED_TAG)
        ping_reply(connection, pdu->bhs + BHS_LUN, ttt);
    else
        take_answer(connection, itt);
}
