/* Hands each received PDU to the file that handles its opcode. */
#include "session/dispatch.h"

#include "session/async.h"
#include "session/core.h"
#include "session/data_in.h"
#include "session/reject.h"
#include "session/response.h"
#include "wire/serial.h"

void dispatch_window(struct connection *connection, uint32_t exp_cmd_sn, uint32_t max_cmd_sn)
{
    struct session *session = connection->session;
    if (serial_before(max_cmd_sn, exp_cmd_sn - 1))
        return;
    if (serial_after(max_cmd_sn, session->max_cmd_sn))
        session->max_cmd_sn = max_cmd_sn;
    const uint32_t window = MIN(max_cmd_sn - exp_cmd_sn + 1, MAX_COMMANDS);
    session->widest_window = MAX(session->widest_window, window);
    /* A target cannot acknowledge what was never sent. */
    if (serial_after(exp_cmd_sn, session->exp_cmd_sn))
        session->exp_cmd_sn =
            serial_after(exp_cmd_sn, session->cmd_sn) ? session->cmd_sn : exp_cmd_sn;
}

static bool uses_stat_sn(const uint8_t *bhs)
{
    switch (pdu_opcode(bhs)) {
    case OP_R2T:
        return false;
    case OP_DATA_IN:
        return pdu_has(bhs, FLAG_STATUS);
    case OP_NOP_IN:
        return pdu_get(bhs, BHS_ITT) != RESERVED_TAG;
    default:
        return true;
    }
}

/* The whole PDU counts as lost, its status too (RFC 7143 7.8). */
static void discard_damaged(struct connection *connection, const struct incoming *pdu)
{
    session_count(connection->session, COUNT_DATA_DIGEST_ERRORS);
    if (!connection_may_heal(connection, "a PDU arrived with a bad data digest"))
        return;
    if (pdu->landed_for)
        data_in_damaged(pdu->landed_for, pdu->bhs);
    /* A Data-In that is resent brings its status along. */
    if (uses_stat_sn(pdu->bhs))
        status_damaged(connection, pdu_get(pdu->bhs, BHS_STAT_SN), pdu->landed_for != NULL);
}

struct handler {
    void (*receive)(struct connection *connection, const struct incoming *pdu);
    /* The others can tell a duplicate by its tag, and a status may be resent in another form. */
    bool new_only;
};

static const struct handler handlers[OPCODE_MASK + 1] = {
    [OP_NOP_IN] = {ping_receive, false},
    [OP_SCSI_RESPONSE] = {response_receive, false},
    [OP_TMF_RESPONSE] = {management_receive, false},
    [OP_TEXT_RESPONSE] = {exchange_receive, true},
    [OP_DATA_IN] = {data_in_receive, false},
    [OP_LOGOUT_RESPONSE] = {logout_receive, false},
    [OP_R2T] = {data_out_receive_r2t, false},
    [OP_ASYNC_MESSAGE] = {async_receive, true},
    [OP_REJECT] = {reject_receive, true},
};

void dispatch_pdu(struct connection *connection, const struct incoming *pdu)
{
    const uint8_t *bhs = pdu->bhs;
    const struct handler *handler = &handlers[pdu_opcode(bhs)];
    if (!handler->receive) {
        connection_violation(connection, "a PDU with an unknown opcode");
        return;
    }
    if (!pdu->intact || data_in_is_probe(pdu)) {
        discard_damaged(connection, pdu);
        return;
    }
    dispatch_window(connection, pdu_get(bhs, BHS_EXP_CMD_SN), pdu_get(bhs, BHS_MAX_CMD_SN));

    bool is_new = true;
    if (uses_stat_sn(bhs))
        is_new = status_receive(connection, pdu_get(bhs, BHS_STAT_SN));
    else if (pdu_opcode(bhs) != OP_DATA_IN)
        status_hint(connection, pdu_get(bhs, BHS_STAT_SN));
    if (connection_is_open(connection) && (is_new || !handler->new_only))
        handler->receive(connection, pdu);
}
