/* Cuts the received bytes into PDUs, and checks their digests. */
#include "session/core.h"
#include "session/data_in.h"
#include "session/dispatch.h"
#include "session/establish.h"
#include "wire/digest.h"

enum {
    STAGING_SIZE = 128 * 1024,
    /* From this length on, one more system call costs less than copying the payload. */
    BULK_LENGTH = 32 * 1024,
    /* A trailer and a header, with digests. */
    PDU_BOUNDARY = 3 + DIGEST_SIZE + BHS_SIZE + DIGEST_SIZE,
};

static void enter_phase(struct receiver *receiver, enum receive_phase phase, uint32_t need)
{
    receiver->phase = phase;
    receiver->have = 0;
    receiver->need = need;
}

static bool reserve_segment(struct receiver *receiver, uint32_t length)
{
    if (length <= receiver->segment_size)
        return true;
    uint8_t *segment = realloc(receiver->segment, length);
    if (!segment)
        return false;
    receiver->segment = segment;
    receiver->segment_size = length;
    return true;
}

bool receiver_start(struct receiver *receiver)
{
    enter_phase(receiver, RECEIVE_HEADER, BHS_SIZE);
    receiver->payload = NULL;
    receiver->command = NULL;
    receiver->expects_bulk = false;
    if (!receiver->staging)
        receiver->staging = malloc(STAGING_SIZE);
    return receiver->staging && reserve_segment(receiver, DEFAULT_SEGMENT_LENGTH);
}

void receiver_free(struct receiver *receiver)
{
    free(receiver->staging);
    free(receiver->segment);
}

void receiver_forget(struct receiver *receiver, const struct command *command)
{
    if (receiver->command == command)
        receiver->command = NULL;
}

static void end_pdu(struct connection *connection, bool intact)
{
    struct receiver *receiver = &connection->receiver;
    const struct incoming pdu = {
        .bhs = receiver->header,
        .data = receiver->segment,
        .length = pdu_data_length(receiver->header),
        .intact = intact,
        .landed_for = receiver->command,
    };
    receiver->payload = NULL;
    receiver->command = NULL;
    receiver->expects_bulk = pdu.length >= BULK_LENGTH;

    connection_trace(connection, "<", pdu.bhs, pdu_opcode(pdu.bhs) == OP_DATA_IN ? NULL : pdu.data);
    if (connection->state == CONNECTION_IN_LOGIN)
        establish_receive(connection, &pdu);
    else
        dispatch_pdu(connection, &pdu);
    /* Only now, since the last Login Response turns the digests on. */
    enter_phase(receiver, RECEIVE_HEADER,
                BHS_SIZE + (connection->has_header_digest ? DIGEST_SIZE : 0));
}

static bool header_is_sound(struct connection *connection)
{
    const uint8_t *bhs = connection->receiver.header;
    if (connection->has_header_digest &&
        !digest_matches(digest_update(DIGEST_START, bhs, BHS_SIZE), bhs + BHS_SIZE)) {
        /* Its length cannot be trusted, so the next PDU cannot be found (RFC 7143 7.8). */
        session_count(connection->session, COUNT_HEADER_DIGEST_ERRORS);
        connection_fail(connection, HF_ERR_IO, "a PDU arrived with a bad header digest");
    } else if (bhs[BHS_AHS_LENGTH] != 0) {
        connection_violation(connection, "a PDU with an additional header");
    } else if (pdu_data_length(bhs) > connection->longest_segment) {
        connection_violation(connection, "a data segment longer than MaxRecvDataSegmentLength");
    }
    return connection_is_open(connection);
}

static void end_header(struct connection *connection)
{
    struct receiver *receiver = &connection->receiver;
    if (!header_is_sound(connection))
        return;
    const uint32_t length = pdu_data_length(receiver->header);
    if (pdu_opcode(receiver->header) == OP_DATA_IN) {
        receiver->command = data_in_admit(connection, receiver->header);
    } else if (reserve_segment(receiver, length)) {
        receiver->payload = receiver->segment;
    } else {
        connection_fail(connection, HF_ERR_SYSTEM, "out of memory");
    }

    receiver->digest = DIGEST_START;
    enter_phase(receiver, RECEIVE_PAYLOAD, length);
    if (length == 0 && connection_is_open(connection))
        end_pdu(connection, true);
}

static void end_payload(struct connection *connection)
{
    struct receiver *receiver = &connection->receiver;
    const uint32_t trailer =
        pdu_padding(receiver->need) + (connection->has_data_digest ? DIGEST_SIZE : 0);
    if (trailer == 0)
        end_pdu(connection, true);
    else
        enter_phase(receiver, RECEIVE_TRAILER, trailer);
}

static void end_trailer(struct connection *connection)
{
    const struct receiver *receiver = &connection->receiver;
    const uint32_t padding = pdu_padding(pdu_data_length(receiver->header));
    end_pdu(connection,
            !connection->has_data_digest ||
                digest_matches(digest_update(receiver->digest, receiver->trailer, padding),
                               receiver->trailer + padding));
}

/* Accounts for bytes of the present phase that have been stored. */
static void advance(struct connection *connection, const uint8_t *bytes, uint32_t length)
{
    struct receiver *receiver = &connection->receiver;
    if (receiver->phase == RECEIVE_PAYLOAD && connection->has_data_digest)
        receiver->digest = digest_update(receiver->digest, bytes, length);
    receiver->have += length;

    /* Another protocol shows in its first byte, and may never send a whole header. */
    if (connection->state == CONNECTION_IN_LOGIN &&
        pdu_opcode(receiver->header) != OP_LOGIN_RESPONSE)
        establish_not_iscsi(connection);
    else if (receiver->have < receiver->need)
        return;
    else if (receiver->phase == RECEIVE_HEADER)
        end_header(connection);
    else if (receiver->phase == RECEIVE_PAYLOAD)
        end_payload(connection);
    else
        end_trailer(connection);
}

/* Where the phase's bytes from `at` on belong, as far as that is one place. NULL drops them. */
static struct iovec place_of(const struct receiver *receiver, uint32_t at)
{
    const uint32_t left = receiver->need - at;
    if (receiver->phase == RECEIVE_PAYLOAD && receiver->command)
        return task_piece(receiver->command->task,
                          pdu_get(receiver->header, BHS_BUFFER_OFFSET) + at, left);
    const uint8_t *start = receiver->phase == RECEIVE_PAYLOAD  ? receiver->payload
                           : receiver->phase == RECEIVE_HEADER ? receiver->header
                                                               : receiver->trailer;
    return (struct iovec){start ? (uint8_t *)start + at : NULL, left};
}

/* The places into which the rest of a payload is read without a copy. Returns their number. */
static unsigned direct_places(const struct receiver *receiver, struct iovec *vectors)
{
    unsigned count = 0;
    if (receiver->phase != RECEIVE_PAYLOAD || !(receiver->command || receiver->payload))
        return 0;
    for (uint32_t at = receiver->have; at < receiver->need && count < SESSION_INPUT_VECTORS - 1;
         count++) {
        vectors[count] = place_of(receiver, at);
        at += (uint32_t)vectors[count].iov_len;
    }
    return count;
}

unsigned session_input(struct session *session, unsigned number,
                       struct iovec vectors[SESSION_INPUT_VECTORS])
{
    const struct connection *connection = &session->connections[number];
    const struct receiver *receiver = &connection->receiver;
    if (!connection_is_open(connection))
        return 0;

    unsigned count = direct_places(receiver, vectors);
    /* Amid long payloads, stop after the next header, so that its payload lands in place too. */
    const bool bulk = receiver->phase == RECEIVE_PAYLOAD
                          ? count > 0 && receiver->need >= BULK_LENGTH
                          : receiver->expects_bulk;
    vectors[count++] = (struct iovec){receiver->staging, bulk ? PDU_BOUNDARY : STAGING_SIZE};
    return count;
}

uint32_t session_payload_left(const struct session *session, unsigned number)
{
    const struct receiver *receiver = &session->connections[number].receiver;
    return receiver->phase == RECEIVE_PAYLOAD ? receiver->need - receiver->have : 0;
}

void session_received(struct session *session, unsigned number, size_t length)
{
    struct connection *connection = &session->connections[number];
    struct receiver *receiver = &connection->receiver;
    connection->alive_at = session->now;

    struct iovec direct[SESSION_INPUT_VECTORS];
    const unsigned count = direct_places(receiver, direct);
    for (unsigned i = 0; i < count && length > 0; i++) {
        const uint32_t step = (uint32_t)MIN(length, direct[i].iov_len);
        advance(connection, direct[i].iov_base, step);
        length -= step;
    }

    const uint8_t *bytes = receiver->staging;
    for (size_t left = length; left > 0 && connection_is_open(connection);) {
        const struct iovec place = place_of(receiver, receiver->have);
        const uint32_t step = (uint32_t)MIN(left, place.iov_len);
        if (place.iov_base)
            memcpy(place.iov_base, bytes, step);
        advance(connection, bytes, step);
        bytes += step;
        left -= step;
    }
}
