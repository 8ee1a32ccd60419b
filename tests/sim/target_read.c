/* Cuts read data into sequences and PDUs, in any order that was negotiated (11.7). */
#include "sim/sim.h"

enum {
    MAX_SEQUENCES = MAX_TRANSFER / 512
};

static void shuffle(struct sim *sim, struct piece *pieces, uint32_t count)
{
    for (uint32_t i = count; i > 1; i--) {
        const uint32_t other = sim_below(sim, i);
        const struct piece kept = pieces[i - 1];
        pieces[i - 1] = pieces[other];
        pieces[other] = kept;
    }
}

/* Returns the number of pieces. The last inherits the flags of the whole. */
static uint32_t cut(struct piece whole, uint32_t size, struct piece *pieces)
{
    uint32_t count = 0;
    for (uint32_t done = 0; done < whole.length; done += size) {
        pieces[count++] =
            (struct piece){.offset = whole.offset + done, .length = MIN(size, whole.length - done)};
    }
    pieces[count - 1].final = whole.final;
    pieces[count - 1].a_bit = whole.a_bit;
    pieces[count - 1].ttt = whole.ttt;
    return count;
}

static uint32_t piece_size(const struct target_task *task)
{
    const struct target_connection *connection = task->connection;
    return MIN(connection->segment_length, connection->sim->scenario.habits.data_in_size);
}

void target_read_plan(struct target_task *task)
{
    struct sim *sim = task->connection->sim;
    const struct params *params = &sim->target.params;
    const uint32_t length = job_transfer_length(task->job);
    if (length == 0)
        return;

    struct piece sequences[MAX_SEQUENCES];
    const uint32_t count =
        cut((struct piece){.length = length}, params->max_burst_length, sequences);
    if (!params->data_sequence_in_order)
        shuffle(sim, sequences, count);

    uint32_t unasked = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct piece *pieces = task->pieces + task->piece_count;
        const uint32_t added = cut(sequences[i], piece_size(task), pieces);
        if (!params->data_pdu_in_order)
            shuffle(sim, pieces, added);
        task->piece_count += added;

        /* 11.7.2: once in MaxBurstLength bytes, and at the end. */
        struct piece *last = &pieces[added - 1];
        last->final = true;
        unasked += sequences[i].length;
        if (sim->scenario.habits.sets_a_bit && params->error_recovery_level > 0 &&
            (unasked >= params->max_burst_length || i == count - 1)) {
            last->a_bit = true;
            last->ttt = sim->target.next_ttt++;
            unasked = 0;
        }
    }
    for (uint32_t i = 0; i < task->piece_count; i++)
        task->pieces[i].segment_length = task->connection->segment_length;
}

/* Cuts the pieces that are yet to be sent for a new MaxRecvDataSegmentLength. */
static void resegment(struct target_task *task)
{
    struct piece old[MAX_NUMBERED];
    const uint32_t old_count = task->piece_count;
    memcpy(old, task->pieces, sizeof(old));
    task->acknowledged = MAX(task->acknowledged, task->reassigned_at);
    task->piece_count = task->sent = MAX(task->sent, task->reassigned_at);
    for (uint32_t i = task->sent; i < old_count; i++) {
        struct piece run = old[i];
        while (!old[i].final && old[i + 1].offset == run.offset + run.length) {
            const uint32_t offset = run.offset;
            run = old[++i];
            run.length += run.offset - offset;
            run.offset = offset;
        }
        task->piece_count += cut(run, piece_size(task), task->pieces + task->piece_count);
    }
    for (uint32_t i = task->sent; i < task->piece_count; i++)
        task->pieces[i].segment_length = task->connection->segment_length;
}

static bool carries_status(const struct target_task *task, uint32_t data_sn)
{
    return task->job->sim->scenario.habits.status_in_data && data_sn == task->piece_count - 1 &&
           task->snack_tag == 0 && task->job->answer.status == SCSI_GOOD;
}

struct packet *target_read_packet(const struct target_task *task, uint32_t data_sn)
{
    const struct piece *piece = &task->pieces[data_sn];
    struct packet *packet = packet_new(OP_DATA_IN, task->data + piece->offset, piece->length);
    packet->job = task->job;
    packet->bhs[BHS_FLAGS] =
        (piece->final ? FLAG_FINAL : 0) | (piece->a_bit ? FLAG_ACKNOWLEDGE : 0);
    if (piece->a_bit)
        memcpy(packet->bhs + BHS_LUN, task->job->lun, LUN_SIZE);
    pdu_put(packet->bhs, BHS_ITT, task->itt);
    pdu_put(packet->bhs, BHS_TTT, piece->a_bit ? piece->ttt : RESERVED_TAG);
    pdu_put(packet->bhs, BHS_DATA_SN, data_sn);
    pdu_put(packet->bhs, BHS_BUFFER_OFFSET, piece->offset);
    if (carries_status(task, data_sn)) {
        packet->bhs[BHS_FLAGS] |= FLAG_STATUS;
        target_task_put_status(task, packet);
    }
    return packet;
}

static uint64_t pause_after(const struct target_task *task, const struct piece *piece)
{
    struct sim *sim = task->connection->sim;
    if (task->has_stat_sn)
        return 0; /* the status that it replaces must not be resent meanwhile */
    if (piece->a_bit && sim->scenario.habits.waits_for_data_ack)
        return 2 * SECOND;
    if (!target_is(sim, PERSONALITY_STRICT) || !piece->final || sim->scenario.jobs == 0)
        return 0;
    if (faults_strike(sim, FAULT_SLOW_TASK))
        return sim_below(sim, 4 * SECOND);
    return sim_below(sim, 4 * (uint32_t)sim->scenario.latency);
}

void target_read_continue(struct target_task *task)
{
    struct target_connection *connection = task->connection;
    if (task->sent < task->piece_count &&
        task->pieces[task->sent].segment_length != connection->segment_length)
        resegment(task);

    while (task->sent < task->piece_count) {
        const uint32_t data_sn = task->sent++;
        if (carries_status(task, data_sn)) {
            target_task_answer(task, target_read_packet(task, data_sn));
            return;
        }
        target_send(connection, target_read_packet(task, data_sn));
        const uint64_t pause = pause_after(task, &task->pieces[data_sn]);
        if (pause > 0) {
            task->due = connection->sim->now + pause;
            return;
        }
    }
    target_task_answer(task, target_task_response(task));
}

void target_read_restart(struct target_task *task)
{
    task->stage = STAGE_SENDING;
    task->sent = task->acknowledged;
    for (uint32_t i = task->sent; i < task->piece_count; i++) {
        if (task->pieces[i].segment_length != task->connection->segment_length) {
            resegment(task);
            break;
        }
    }
    target_read_continue(task);
}
