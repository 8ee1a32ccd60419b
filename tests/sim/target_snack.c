/* The four kinds of SNACK (11.16). */
#include "sim/sim.h"

static void resend_statuses(struct target_connection *connection, const struct packet *snack)
{
    struct sim *sim = connection->sim;
    const uint32_t begin = packet_get(snack, BHS_BEG_RUN);
    const uint32_t run = packet_get(snack, BHS_RUN_LENGTH);
    bool any = false;
    LIST_EACH(status, &connection->statuses, struct packet, link) {
        const uint32_t stat_sn = packet_get(status, BHS_STAT_SN);
        if ((begin || run) && (serial_before(stat_sn, begin) || (run && stat_sn - begin >= run)))
            continue;
        const struct target_task *task = target_find_task(sim, packet_get(status, BHS_ITT));
        const bool as_response =
            task && pdu_opcode(status->bhs) == OP_DATA_IN &&
            (target_is(sim, PERSONALITY_LIO) || status->length > connection->segment_length);
        target_resend(connection, as_response ? target_task_response(task) : packet_copy(status));
        any = true;
    }
    if (!any && target_is(sim, PERSONALITY_STRICT))
        target_reject(connection, snack, REJECT_PROTOCOL_ERROR);
}

static void take_data_ack(struct target_connection *connection, const struct packet *snack,
                          struct target_task *task)
{
    struct sim *sim = connection->sim;
    const uint32_t next = packet_get(snack, BHS_BEG_RUN);
    if (!task || next > task->sent || next < task->acknowledged) {
        if (target_is(sim, PERSONALITY_LIO))
            target_lose_connection(connection);
        else
            target_reject(connection, snack, REJECT_INVALID_DATA_ACK);
        return;
    }
    /* The checker has checked the numbers. This checks bytes, which a new cut renumbers. */
    for (const struct piece *piece = task->pieces; piece < task->pieces + next; piece++) {
        REQUIRE(sim, !memchr(task->job->record.arrived + piece->offset, 0, piece->length),
                "11.16.2: a DataACK for job %u covers bytes that never arrived", task->job->number);
    }
    task->acknowledged = next;
    if (task->stage == STAGE_SENDING && next == task->sent)
        task->due = sim->now;
}

/* 7.8 a.1 and a.2. */
static void refuse(struct target_task *task, const struct packet *snack)
{
    target_reject(task->connection, snack, REJECT_SNACK);
    if (task->stage == STAGE_SENDING && !task->has_stat_sn)
        target_task_fail(task, SENSE_SNACK_REJECTED);
}

/* 11.17.2: the Reject says which number comes next. */
static void reject_unsent(struct target_task *task, const struct packet *snack, uint32_t next)
{
    struct packet *reject = target_reply(OP_REJECT, NULL, snack->bhs, BHS_SIZE);
    reject->job = task->job;
    reject->bhs[BHS_RESPONSE] = REJECT_PROTOCOL_ERROR;
    pdu_put(reject->bhs, BHS_DATA_SN, next);
    target_send(task->connection, reject);
}

static void resend_r2ts(struct target_task *task, const struct packet *snack)
{
    struct sim *sim = task->connection->sim;
    const uint32_t begin = packet_get(snack, BHS_BEG_RUN);
    const uint32_t run = packet_get(snack, BHS_RUN_LENGTH);
    const uint32_t end = run ? begin + run : task->piece_count;
    if (begin >= end || end > task->piece_count) {
        reject_unsent(task, snack, task->piece_count);
        return;
    }
    for (uint32_t r2t_sn = begin; r2t_sn < end; r2t_sn++) {
        if (target_is(sim, PERSONALITY_LIO))
            task->pieces[r2t_sn].ttt = sim->target.next_ttt++;
        target_send(task->connection, target_write_r2t(task, r2t_sn));
    }
}

/* False when the segment length has changed under the data, so that no replica can be sent. */
static bool can_replicate(const struct target_task *task, const struct packet *snack,
                          uint32_t begin, uint32_t end)
{
    const struct target_connection *connection = task->connection;
    for (const struct piece *piece = task->pieces + begin; piece < task->pieces + end; piece++) {
        if (piece->length <= connection->segment_length)
            continue;
        REQUIRE(connection->sim, snack->known_segment_length != connection->segment_length,
                "11.16.3: a plain SNACK for job %u after the segment length changed",
                task->job->number);
        faults_excuse(connection->sim, REMEDY_END_TASK);
        return false;
    }
    return true;
}

static void resend_data(struct target_task *task, const struct packet *snack)
{
    struct target_connection *connection = task->connection;
    const bool lio = target_is(connection->sim, PERSONALITY_LIO);
    const uint32_t run = packet_get(snack, BHS_RUN_LENGTH);
    uint32_t begin = packet_get(snack, BHS_BEG_RUN);
    if (lio && task->stage < STAGE_SENDING)
        return;
    if (lio && (begin < task->acknowledged || begin + run > task->sent - 1)) {
        target_reject(connection, snack, REJECT_INVALID_FIELD);
        target_lose_connection(connection);
        return;
    }

    if (begin == 0 && run == 0)
        begin = task->acknowledged;
    const uint32_t end = run ? begin + run : task->sent;
    if (begin >= end || end > task->sent || begin < task->acknowledged)
        reject_unsent(task, snack, task->sent);
    else if (!can_replicate(task, snack, begin, end) ||
             faults_strike(connection->sim, FAULT_SNACK_REJECTED))
        refuse(task, snack);
    else
        for (uint32_t data_sn = begin; data_sn < end; data_sn++)
            target_resend(connection, target_read_packet(task, data_sn));
}

static void resegment_data(struct target_task *task, const struct packet *snack)
{
    if (task->stage >= STAGE_SENDING && faults_strike(task->job->sim, FAULT_SNACK_REJECTED)) {
        refuse(task, snack);
        return;
    }
    task->snack_tag = packet_get(snack, BHS_SNACK_TAG);
    if (task->stage >= STAGE_SENDING)
        target_read_restart(task);
}

void target_snack(struct target_connection *connection, const struct packet *snack)
{
    struct sim *sim = connection->sim;
    const unsigned type = packet_function(snack);
    struct target_task *task = snack->job ? target_find_task(sim, snack->job->record.itt) : NULL;
    if (task && task->connection != connection)
        task = NULL;

    if (target_is(sim, PERSONALITY_TGT) ||
        (target_is(sim, PERSONALITY_LIO) && type == SNACK_R_DATA))
        target_lose_connection(connection);
    else if (type == SNACK_STATUS)
        resend_statuses(connection, snack);
    else if (type == SNACK_DATA_ACK)
        take_data_ack(connection, snack, task);
    else if (!task && target_is(sim, PERSONALITY_STRICT))
        target_reject(connection, snack, REJECT_PROTOCOL_ERROR);
    else if (!task)
        return;
    else if (type == SNACK_R_DATA)
        resegment_data(task, snack);
    else if (task->job->direction == HF_DATA_OUT)
        resend_r2ts(task, snack);
    else
        resend_data(task, snack);
}
