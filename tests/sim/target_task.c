/* The life of a SCSI task in the target. */
#include "sim/sim.h"

void sense_segment(uint8_t segment[2 + SENSE_SIZE], uint32_t code)
{
    uint8_t *sense = segment + 2;
    put_be16(segment, SENSE_SIZE);
    memset(sense, 0, SENSE_SIZE);
    sense[0] = 0x70;
    sense[2] = (uint8_t)(code >> 16);
    sense[7] = SENSE_SIZE - 8;
    put_be16(sense + 12, (uint16_t)code);
}

uint32_t sense_code(const uint8_t *sense, size_t length)
{
    return length < 14 ? 0 : (uint32_t)sense[2] << 16 | get_be16(sense + 12);
}

struct target_task *target_find_task(struct sim *sim, uint32_t itt)
{
    LIST_EACH(task, &sim->target.tasks, struct target_task, link) {
        if (task->itt == itt)
            return task;
    }
    return NULL;
}

bool target_has_unfinished_task(const struct sim *sim, const struct job *job)
{
    LIST_EACH(task, &sim->target.tasks, struct target_task, link) {
        if ((!job || task->job == job) && task->stage <= STAGE_EXECUTING)
            return true;
    }
    return false;
}

void target_task_new(struct target_connection *connection, const struct packet *command)
{
    struct sim *sim = connection->sim;
    const uint32_t itt = packet_get(command, BHS_ITT);
    REQUIRE(sim, !target_find_task(sim, itt), "4.2.5.3: ITT %#x is still in use at the target",
            itt);

    struct target_task *task = allocate(sizeof(*task));
    task->job = command->job;
    task->connection = connection;
    task->itt = itt;
    task->cmd_sn = packet_get(command, BHS_CMD_SN);
    task->due = NEVER;
    task->unsolicited_open = !pdu_has(command->bhs, FLAG_FINAL);
    target_write_store(task, 0, command);
    list_append(&sim->target.tasks, &task->link);
}

void target_task_free(struct target_task *task)
{
    list_remove(&task->link);
    free(task);
}

void target_task_execute_soon(struct target_task *task)
{
    struct sim *sim = task->connection->sim;
    task->stage = STAGE_EXECUTING;
    task->due = sim->now + (sim->scenario.jobs ? sim_below(sim, 1U << sim_below(sim, 14)) : 0);
    if (faults_strike(sim, FAULT_SLOW_TASK))
        task->due += SECOND + sim_below(sim, 7 * SECOND);
    else if (faults_strike(sim, FAULT_HUNG_TASK))
        task->due += sim->scenario.habits.hang;
}

void target_task_start(struct target_task *task)
{
    if (task->job->direction != HF_DATA_OUT) {
        target_task_execute_soon(task);
        return;
    }
    task->stage = STAGE_RECEIVING;
    target_write_continue(task);
}

static void take_effect(struct target_task *task)
{
    struct job *job = task->job;
    struct sim *sim = job->sim;
    sim_trace(sim, "job %u takes effect", job->number);
    REQUIRE(sim, job->state != JOB_OVER, "stale: job %u takes effect after its end", job->number);
    REQUIRE(sim, job->executions == 0, "stale: job %u takes effect twice", job->number);
    job->executions++;
    if (job->direction == HF_DATA_OUT)
        memcpy(sim->target.disk[job->region], task->data, job->length);
    else
        memcpy(task->data, sim->target.disk[job->region], job->length);
}

void target_task_terminate(struct target_task *task)
{
    struct job *job = task->job;
    if (task->stage == STAGE_EXECUTING && job->answer.status == SCSI_GOOD &&
        sim_one_in(job->sim, 2))
        take_effect(task);
    target_task_free(task);
}

void target_task_put_status(const struct target_task *task, struct packet *packet)
{
    const struct job *job = task->job;
    const uint32_t length = job->answer.length;
    packet->bhs[BHS_STATUS] = job->answer.status;
    if (length != job->length) {
        packet->bhs[BHS_FLAGS] |= length < job->length ? FLAG_UNDERFLOW : FLAG_OVERFLOW;
        pdu_put(packet->bhs, BHS_RESIDUAL, MAX(length, job->length) - MIN(length, job->length));
    }
    pdu_put(packet->bhs, BHS_STAT_SN, task->stat_sn);
}

struct packet *target_task_response(const struct target_task *task)
{
    uint8_t segment[2 + SENSE_SIZE];
    const uint32_t sense = task->job->answer.sense;
    sense_segment(segment, sense);
    struct packet *response = packet_new(OP_SCSI_RESPONSE, segment, sense ? sizeof(segment) : 0);
    response->job = task->job;
    pdu_put(response->bhs, BHS_ITT, task->itt);
    pdu_put(response->bhs, BHS_SNACK_TAG, task->snack_tag);
    if (task->job->direction == HF_DATA_IN && !target_is(task->job->sim, PERSONALITY_LIO))
        pdu_put(response->bhs, BHS_EXP_DATA_SN, task->sent);
    target_task_put_status(task, response);
    return response;
}

void target_task_answer(struct target_task *task, struct packet *packet)
{
    struct target_connection *connection = task->connection;
    task->stage = STAGE_ANSWERED;
    task->due = NEVER;
    if (!task->has_stat_sn) {
        task->has_stat_sn = true;
        task->stat_sn = connection->stat_sn;
        target_send(connection, packet);
        return;
    }
    /* 11.16.3: a second response has the StatSN of the first, and takes its place. */
    LIST_EACH(status, &connection->statuses, struct packet, link) {
        if (packet_get(status, BHS_STAT_SN) == task->stat_sn) {
            list_append(&status->link, &packet_copy(packet)->link);
            list_remove(&status->link);
            free(status);
        }
    }
    target_resend(connection, packet);
}

void target_task_fail(struct target_task *task, uint32_t sense)
{
    task->job->answer = (struct answer){SCSI_CHECK_CONDITION, sense, 0};
    target_task_answer(task, target_task_response(task));
}

void target_task_run(struct target_task *task)
{
    task->due = NEVER;
    if (task->stage == STAGE_EXECUTING) {
        if (task->job->answer.status == SCSI_GOOD)
            take_effect(task);
        if (task->job->direction == HF_DATA_IN)
            target_read_plan(task);
        task->stage = STAGE_SENDING;
    }
    /* The device goes on without a connection; the transfers wait for a new one. */
    if (task->connection->state != TARGET_LOGGED_IN)
        return;
    if (task->stage == STAGE_RECEIVING)
        target_write_time_out(task);
    else if (task->job->direction == HF_DATA_IN)
        target_read_continue(task);
    else
        target_task_answer(task, target_task_response(task));
}
