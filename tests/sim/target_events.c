/* NOP, Text and Async Messages (11.9 to 11.11, 11.18, 11.19). */
#include "sim/sim.h"

enum {
    TEXT_PIECE = 30,
};

static void send_nop_in(struct target_connection *connection, uint32_t ttt)
{
    struct packet *nop = target_reply(OP_NOP_IN, NULL, NULL, 0);
    if (ttt != RESERVED_TAG)
        put_be16(nop->bhs + BHS_LUN, EVENT_LUN);
    pdu_put(nop->bhs, BHS_TTT, ttt);
    target_send(connection, nop);
}

void target_ping(struct target_connection *connection)
{
    send_nop_in(connection, connection->sim->target.next_ttt++);
}

void target_notify(struct target_connection *connection)
{
    send_nop_in(connection, RESERVED_TAG);
}

void target_nop_out(struct target_connection *connection, const struct packet *request)
{
    if (packet_get(request, BHS_ITT) == RESERVED_TAG)
        return;
    struct packet *echo = target_reply(OP_NOP_IN, request, request->data, request->length);
    pdu_put(echo->bhs, BHS_TTT, RESERVED_TAG);
    target_send(connection, echo);
}

static struct packet *next_targets(struct target_connection *connection,
                                   const struct packet *request)
{
    static const char list[] = TARGET_LIST;
    if (connection->sim->scenario.habits.endless_text)
        connection->text_sent = 0;
    const uint32_t length = MIN(TEXT_PIECE, sizeof(list) - connection->text_sent);
    struct packet *response =
        target_reply(OP_TEXT_RESPONSE, request, list + connection->text_sent, length);
    connection->text_sent += length;
    const bool last = connection->text_sent == sizeof(list);
    response->bhs[BHS_FLAGS] = last ? FLAG_FINAL : FLAG_CONTINUE;
    pdu_put(response->bhs, BHS_TTT, last ? RESERVED_TAG : connection->sim->target.next_ttt++);
    return response;
}

void target_text(struct target_connection *connection, const struct packet *request)
{
    if (target_is(connection->sim, PERSONALITY_TGT)) {
        target_lose_connection(connection);
        return;
    }
    const bool is_new = packet_get(request, BHS_TTT) == RESERVED_TAG;
    if (is_new)
        connection->text_sent = 0;
    if (!is_new || packet_key(request, "SendTargets")) {
        target_send(connection, next_targets(connection, request));
        return;
    }

    const char *length = packet_key(request, "MaxRecvDataSegmentLength");
    struct packet *response = target_reply(OP_TEXT_RESPONSE, request, NULL, 0);
    pdu_put(response->bhs, BHS_TTT, RESERVED_TAG);
    target_send(connection, response);
    if (length)
        connection->segment_length = (uint32_t)strtoul(length, NULL, 0);
}

static struct packet *async_message(unsigned event, uint32_t first, uint32_t second, uint32_t third)
{
    uint8_t segment[2 + SENSE_SIZE];
    sense_segment(segment, SENSE_CAPACITY_CHANGED);
    const uint32_t length = event == ASYNC_SCSI_EVENT ? sizeof(segment) : 0;
    struct packet *message = target_reply(OP_ASYNC_MESSAGE, NULL, segment, length);
    if (event == ASYNC_SCSI_EVENT || event == ASYNC_TASKS_TERMINATED)
        put_be16(message->bhs + BHS_LUN, EVENT_LUN);
    message->bhs[BHS_ASYNC_EVENT] = (uint8_t)event;
    put_be16(message->bhs + BHS_ASYNC_PARAMETER1, (uint16_t)first);
    put_be16(message->bhs + BHS_ASYNC_PARAMETER2, (uint16_t)second);
    put_be16(message->bhs + BHS_ASYNC_PARAMETER3, (uint16_t)third);
    return message;
}

void target_announce_loss(struct target_connection *lost)
{
    const struct params *params = &lost->sim->target.params;
    struct target_connection *other = target_any_connection(lost->sim);
    if (other)
        target_send(other, async_message(ASYNC_CONNECTION_DROP, lost->cid,
                                         params->default_time2wait, params->default_time2retain));
}

static void drop(struct target_connection *connection, unsigned event)
{
    struct sim *sim = connection->sim;
    const struct habits *habits = &sim->scenario.habits;
    struct target_connection *victim = target_any_connection(sim);
    const uint16_t cid = event == ASYNC_CONNECTION_DROP ? victim->cid : 0;
    target_send(connection, async_message(event, cid, habits->time2wait, habits->time2retain));
    faults_excuse_lost_connection(sim);
    for (; victim; victim = event == ASYNC_SESSION_DROP ? target_any_connection(sim) : NULL)
        target_close(victim, habits->time2wait, habits->time2retain);
}

void target_announce(struct target_connection *connection, unsigned event)
{
    struct sim *sim = connection->sim;
    const bool is_request = event == ASYNC_LOGOUT_REQUEST || event == ASYNC_NEGOTIATION_REQUEST;
    if (event == ASYNC_CONNECTION_DROP || event == ASYNC_SESSION_DROP) {
        drop(connection, event);
        return;
    }
    target_send(connection, async_message(event, 0, 0, is_request ? ASYNC_DEADLINE : 0));
    if (event == ASYNC_SCSI_EVENT)
        sim->target.sense_events++;
    if (event == ASYNC_NEGOTIATION_REQUEST && target_is(sim, PERSONALITY_TGT))
        faults_excuse(sim, REMEDY_ANY);
    if (event == ASYNC_LOGOUT_REQUEST && !connection->leaving) {
        connection->leaving = true;
        connection->due = sim->now + (ASYNC_DEADLINE + 1) * SECOND;
    }
}
