/* Gathers the PDUs that are due, most urgent first, and frames them. */
#include "session/core.h"
#include "session/data_out.h"
#include "session/establish.h"
#include "session/snack.h"
#include "wire/digest.h"

/* A batch ends after this many bytes, which is the most that a control PDU waits behind. */
enum {
    BATCH_BYTES = 512 * 1024
};

uint8_t *outgoing_start(struct outgoing *pdu, uint8_t opcode, uint8_t flags, uint32_t itt)
{
    *pdu = (struct outgoing){.header = {[BHS_OPCODE] = opcode, [BHS_FLAGS] = flags}};
    pdu_put(pdu->header, BHS_ITT, itt);
    return pdu->header;
}

uint8_t *outgoing_start_immediate(const struct connection *connection, struct outgoing *pdu,
                                  enum opcode opcode, uint8_t flags, uint32_t itt)
{
    uint8_t *bhs =
        outgoing_start(pdu, (uint8_t)(opcode | OPCODE_IMMEDIATE), FLAG_FINAL | flags, itt);
    pdu_put(bhs, BHS_CMD_SN, connection->session->cmd_sn);
    return bhs;
}

uint8_t *outgoing_start_snack(struct outgoing *pdu, enum snack_type type, uint32_t itt,
                              uint32_t beg_run, uint32_t run_length)
{
    uint8_t *bhs = outgoing_start(pdu, OP_SNACK, (uint8_t)(FLAG_FINAL | type), itt);
    pdu_put(bhs, BHS_TTT, RESERVED_TAG);
    pdu_put(bhs, BHS_BEG_RUN, beg_run);
    pdu_put(bhs, BHS_RUN_LENGTH, run_length);
    return bhs;
}

static size_t wire_length(const struct outgoing *pdu)
{
    return (size_t)pdu->header_length + pdu->data_length + pdu->trailer_length;
}

/* As much of the data segment, from `at` on, as lies together in memory. */
static struct iovec data_piece(const struct outgoing *pdu, uint32_t at)
{
    if (pdu->pinned)
        return task_piece(pdu->pinned->task, pdu->data_offset + at, pdu->data_length - at);
    return (struct iovec){(uint8_t *)pdu->data + at, pdu->data_length - at};
}

/* The same of the whole PDU. */
static struct iovec wire_piece(struct outgoing *pdu, size_t at)
{
    if (at < pdu->header_length)
        return (struct iovec){pdu->header + at, pdu->header_length - at};
    at -= pdu->header_length;
    if (at < pdu->data_length)
        return data_piece(pdu, (uint32_t)at);
    at -= pdu->data_length;
    return (struct iovec){pdu->trailer + at, pdu->trailer_length - at};
}

static void frame(struct connection *connection, struct outgoing *pdu)
{
    put_be24(pdu->header + BHS_DATA_LENGTH, pdu->data_length);
    pdu->header_length = BHS_SIZE;
    if (connection->has_header_digest) {
        digest_store(digest_update(DIGEST_START, pdu->header, BHS_SIZE), pdu->header + BHS_SIZE);
        pdu->header_length += DIGEST_SIZE;
    }
    pdu->trailer_length = (uint8_t)pdu_padding(pdu->data_length);
    if (connection->has_data_digest && pdu->data_length > 0) {
        uint32_t state = DIGEST_START;
        for (uint32_t at = 0; at < pdu->data_length;) {
            const struct iovec piece = data_piece(pdu, at);
            state = digest_update(state, piece.iov_base, piece.iov_len);
            at += (uint32_t)piece.iov_len;
        }
        digest_store(digest_update(state, pdu->trailer, pdu->trailer_length),
                     pdu->trailer + pdu->trailer_length);
        pdu->trailer_length += DIGEST_SIZE;
    }
    if (pdu->pinned)
        pdu->pinned->in_batch++;
    connection_trace(connection, ">", pdu->header, pdu->data);
}

/* Commands and solicited data take turns, so that neither starves the other. */
static bool next_task_pdu(struct connection *connection, struct outgoing *pdu)
{
    connection->data_has_turn = !connection->data_has_turn;
    if (connection->data_has_turn)
        return data_out_next_solicited(connection, pdu) || command_next_pdu(connection, pdu);
    return command_next_pdu(connection, pdu) || data_out_next_solicited(connection, pdu);
}

/* In order of urgency. A NOP-Out that only acknowledges is sent when nothing else would. */
static bool next_numbered_pdu(struct connection *connection, struct outgoing *pdu)
{
    return ping_next_pdu(connection, pdu) || snack_next_pdu(connection, pdu) ||
           status_next_snack(connection, pdu) || data_out_next_unsolicited(connection, pdu) ||
           management_next_pdu(connection, pdu) || exchange_next_pdu(connection, pdu) ||
           next_task_pdu(connection, pdu) || status_next_acknowledgement(connection, pdu);
}

static bool next_pdu(struct connection *connection, struct outgoing *pdu)
{
    if (!connection_is_open(connection))
        return false;
    if (connection->state == CONNECTION_IN_LOGIN)
        return establish_next_pdu(connection, pdu);
    /* No request may follow a Logout that covers this connection (RFC 7143 11.14). */
    if (connection->state == CONNECTION_IN_LOGOUT || connection->session->logout_was_sent)
        return false;
    if (logout_next_pdu(connection, pdu))
        return true;
    if (!next_numbered_pdu(connection, pdu))
        return false;
    status_acknowledge(connection, pdu->header);
    return true;
}

static void fill_batch(struct connection *connection)
{
    struct batch *batch = &connection->batch;
    batch->count = batch->sent = 0;
    for (size_t bytes = 0; batch->count < BATCH_PDUS && bytes < BATCH_BYTES; batch->count++) {
        struct outgoing *pdu = &batch->pdus[batch->count];
        if (!next_pdu(connection, pdu))
            return;
        frame(connection, pdu);
        bytes += wire_length(pdu);
    }
}

unsigned session_output(struct session *session, unsigned number, struct iovec *vectors,
                        unsigned room)
{
    struct connection *connection = &session->connections[number];
    struct batch *batch = &connection->batch;
    if (!connection_is_open(connection))
        return 0;
    if (batch_is_empty(batch))
        fill_batch(connection);

    unsigned count = 0;
    batch->offered = 0;
    for (uint32_t i = batch->sent; i < batch->count && count < room; i++) {
        struct outgoing *pdu = &batch->pdus[i];
        for (size_t at = i == batch->sent ? batch->offset : 0;
             at < wire_length(pdu) && count < room; count++) {
            vectors[count] = wire_piece(pdu, at);
            at += vectors[count].iov_len;
            batch->offered += vectors[count].iov_len;
        }
    }
    return count;
}

static void retire_pdu(struct connection *connection)
{
    const struct outgoing *pdu = &connection->batch.pdus[connection->batch.sent++];
    if (pdu->pinned)
        command_unpin(connection->session, pdu->pinned);
}

void session_sent(struct session *session, unsigned number, size_t length)
{
    struct connection *connection = &session->connections[number];
    struct batch *batch = &connection->batch;
    /* Room in a buffer that was full means that the peer is taking data, however slowly. */
    if (batch->is_blocked && length > 0)
        connection->alive_at = session->now;
    batch->is_blocked = length < batch->offered;

    batch->offset += length;
    while (!batch_is_empty(batch) && batch->offset >= wire_length(&batch->pdus[batch->sent])) {
        batch->offset -= wire_length(&batch->pdus[batch->sent]);
        retire_pdu(connection);
    }
}

void batch_discard(struct connection *connection)
{
    while (!batch_is_empty(&connection->batch))
        retire_pdu(connection);
    connection->batch.offset = 0;
    connection->batch.is_blocked = false;
}
