/* Acts on the target's Asynchronous Messages. */
#include "session/async.h"

#include "session/core.h"
#include "session/response.h"

static void report_sense(const struct session *session, const struct incoming *pdu)
{
    const uint8_t *sense;
    const uint32_t length = response_sense(pdu, &sense);
    if (length > 0 && session->events.sense)
        session->events.sense(session->events.user, pdu->bhs + BHS_LUN, sense, length);
}

static void drop_connections(const struct connection *carrier, const uint8_t *bhs)
{
    const bool drops_all = bhs[BHS_ASYNC_EVENT] == ASYNC_SESSION_DROP;
    const struct retention retention = {
        .time2wait = get_be16(bhs + BHS_ASYNC_PARAMETER2),
        .time2retain = get_be16(bhs + BHS_ASYNC_PARAMETER3),
    };
    EACH_CONNECTION(connection, carrier->session) {
        if (drops_all || connection->cid == get_be16(bhs + BHS_ASYNC_PARAMETER1))
            recovery_drop_announced(connection, retention, drops_all || connection == carrier);
    }
}

/* Only FastAbort sessions may be sent this, and Holdfast offers none. Obeying it is harmless. */
static void acknowledge_termination(struct connection *connection, const uint8_t *lun)
{
    LIST_EACH(command, &connection->session->numbered, struct command, link) {
        if (command->connection == connection && memcmp(command->task->lun, lun, LUN_SIZE) == 0)
            data_out_cancel(command);
    }
    ping_reply(connection, lun, RESERVED_TAG);
}

void async_receive(struct connection *connection, const struct incoming *pdu)
{
    struct session *session = connection->session;
    switch (pdu->bhs[BHS_ASYNC_EVENT]) {
    case ASYNC_SCSI_EVENT:
        report_sense(session, pdu);
        break;
    case ASYNC_LOGOUT_REQUEST:
        logout_requested(connection, get_be16(pdu->bhs + BHS_ASYNC_PARAMETER3) * SECOND);
        break;
    case ASYNC_CONNECTION_DROP:
    case ASYNC_SESSION_DROP:
        drop_connections(connection, pdu->bhs);
        break;
    case ASYNC_NEGOTIATION_REQUEST:
        exchange_invited(connection);
        break;
    case ASYNC_TASKS_TERMINATED:
        acknowledge_termination(connection, pdu->bhs + BHS_LUN);
        break;
    default:
        session_log(session, HF_LEVEL_INFO, "ignoring the target's asynchronous event %u",
                    pdu->bhs[BHS_ASYNC_EVENT]);
        break;
    }
}
