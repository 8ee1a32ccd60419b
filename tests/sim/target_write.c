/* Solicits write data, and asks again for what is missing (7.8, 11.8). */
#include "sim/sim.h"

#define SEQUENCE_TIMEOUT (3 * SECOND)

enum {
    MAX_SEQUENCE_TIMEOUTS = 8
};

struct packet *target_write_r2t(const struct target_task *task, uint32_t r2t_sn)
{
    const struct piece *piece = &task->pieces[r2t_sn];
    struct packet *r2t = packet_new(OP_R2T, NULL, 0);
    r2t->job = task->job;
    memcpy(r2t->bhs + BHS_LUN, task->job->lun, LUN_SIZE);
    pdu_put(r2t->bhs, BHS_ITT, task->itt);
    pdu_put(r2t->bhs, BHS_TTT, piece->ttt);
    pdu_put(r2t->bhs, BHS_R2T_SN, r2t_sn);
    pdu_put(r2t->bhs, BHS_BUFFER_OFFSET, piece->offset);
    pdu_put(r2t->bhs, BHS_DESIRED_LENGTH, piece->length);
    return r2t;
}

static void send_r2t(struct target_task *task, uint32_t offset, uint32_t length)
{
    struct sim *sim = task->connection->sim;
    if (task->piece_count == MAX_NUMBERED) {
        faults_excuse(sim, REMEDY_ANY);
        task->damaged = true;
        return;
    }
    task->pieces[task->piece_count] = (struct piece){
        .offset = offset, .length = length, .ttt = sim->target.next_ttt++, .open = true};
    target_send(task->connection, target_write_r2t(task, task->piece_count++));
}

static uint32_t open_r2ts(const struct target_task *task)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < task->piece_count; i++)
        count += task->pieces[i].open;
    return count;
}

bool target_write_is_waiting(const struct target_task *task)
{
    return task->stage == STAGE_RECEIVING && (task->unsolicited_open || open_r2ts(task) > 0);
}

/* Asks for a run of bytes that have neither come nor been asked for. False if there are none. */
static bool solicit(struct target_task *task)
{
    struct sim *sim = task->connection->sim;
    const struct params *params = &sim->target.params;
    const uint32_t length = task->job->length;
    uint8_t covered[MAX_TRANSFER];
    memcpy(covered, task->have, length);
    for (uint32_t i = 0; i < task->piece_count; i++) {
        if (task->pieces[i].open)
            memset(covered + task->pieces[i].offset, 1, task->pieces[i].length);
    }

    const uint32_t from = params->data_sequence_in_order ? 0 : sim_below(sim, length) & ~511U;
    const uint8_t *start = memchr(covered + from, 0, length - from);
    start = start ? start : memchr(covered, 0, length);
    if (!start)
        return false;
    const uint32_t offset = (uint32_t)(start - covered);
    const uint32_t most = MIN(length - offset, params->max_burst_length);
    const uint8_t *end = memchr(start, 1, most);
    send_r2t(task, offset, end ? (uint32_t)(end - start) : most);
    return true;
}

void target_write_continue(struct target_task *task)
{
    struct sim *sim = task->connection->sim;
    if (task->stage != STAGE_RECEIVING || task->connection->state != TARGET_LOGGED_IN)
        return;
    while (!task->doomed && !task->damaged && !task->unsolicited_open &&
           open_r2ts(task) < sim->target.params.max_outstanding_r2t && solicit(task))
        ;

    /* 11.4.2: no status before the F bit of every sequence. */
    if (target_write_is_waiting(task))
        task->due = sim->now + SEQUENCE_TIMEOUT;
    else if (task->doomed)
        task->due = NEVER;
    else if (task->damaged)
        target_task_fail(task, SENSE_CRC_ERROR);
    else
        target_task_execute_soon(task);
}

void target_write_close_all(struct target_task *task)
{
    task->unsolicited_open = false;
    for (uint32_t i = 0; i < task->piece_count; i++)
        task->pieces[i].open = false;
}

static bool recovers(const struct sim *sim)
{
    return sim->target.params.error_recovery_level > 0 && sim_working_level(sim) > 0;
}

void target_write_time_out(struct target_task *task)
{
    struct sim *sim = task->connection->sim;
    sim_trace(sim, "job %u: the target has waited long enough for data", task->job->number);
    if (!(sim->faults.excused & REMEDY_RESEND))
        sim_blame(sim, "4.2.5.2: job %u owes data, and never sent it", task->job->number);
    if (!recovers(sim) || ++task->timeouts > MAX_SEQUENCE_TIMEOUTS) {
        target_lose_connection(task->connection);
        return;
    }
    target_write_close_all(task);
    target_write_continue(task);
}

void target_write_store(struct target_task *task, uint32_t offset, const struct packet *packet)
{
    if (offset > task->job->length || packet->length > task->job->length - offset)
        return;
    memcpy(task->data + offset, packet->data, packet->length);
    memset(task->have + offset, 1, packet->length);
}

static void close_sequence(struct target_task *task, uint32_t ttt)
{
    if (ttt == RESERVED_TAG)
        task->unsolicited_open = false;
    for (uint32_t i = 0; i < task->piece_count; i++) {
        if (task->pieces[i].ttt == ttt)
            task->pieces[i].open = false;
    }
    if (!recovers(task->connection->sim) && !target_write_is_waiting(task)) {
        for (uint32_t i = 0; i < task->piece_count; i++)
            task->damaged |=
                !!memchr(task->have + task->pieces[i].offset, 0, task->pieces[i].length);
    }
}

static void refuse_damaged(struct target_task *task, const struct packet *packet)
{
    struct sim *sim = task->connection->sim;
    if (!recovers(sim) || sim->scenario.habits.ends_damaged_writes)
        task->damaged = true;
    else if (target_is(sim, PERSONALITY_LIO) && task->stage == STAGE_RECEIVING && !task->doomed)
        send_r2t(task, packet_get(packet, BHS_BUFFER_OFFSET), packet->length);
}

void target_data_out(struct target_connection *connection, const struct packet *packet)
{
    struct target_task *task = target_find_task(connection->sim, packet_get(packet, BHS_ITT));
    if (task && (task->connection != connection || task->stage > STAGE_RECEIVING))
        task = NULL;
    if (task && packet->data_damaged)
        refuse_damaged(task, packet);
    if (packet->data_damaged)
        target_reject(connection, packet, REJECT_DATA_DIGEST);
    if (!task)
        return;

    if (!packet->data_damaged)
        target_write_store(task, packet_get(packet, BHS_BUFFER_OFFSET), packet);
    if (pdu_has(packet->bhs, FLAG_FINAL))
        close_sequence(task, packet_get(packet, BHS_TTT));
    task->timeouts = 0;
    target_write_continue(task);
}
