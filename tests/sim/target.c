#include "sim/sim.h"

void target_init(struct sim *sim)
{
    list_init(&sim->target.tasks);
    list_init(&sim->target.functions);
}

void target_free(struct sim *sim)
{
    sim->failed = true; /* nothing that happens from here on is part of the run */
    target_end_session(sim);
}

bool target_is(const struct sim *sim, enum personality personality)
{
    return sim->scenario.habits.personality == personality;
}

void target_resend(struct target_connection *connection, struct packet *packet)
{
    struct sim *sim = connection->sim;
    target_update_window(sim);
    pdu_put(packet->bhs, BHS_EXP_CMD_SN, sim->target.exp_cmd_sn);
    pdu_put(packet->bhs, BHS_MAX_CMD_SN, sim->target.max_cmd_sn);
    packet->framing = connection->framing;
    channel_send(connection->channel, &connection->channel->to_initiator, packet);
}

void target_send(struct target_connection *connection, struct packet *packet)
{
    const bool is_status = packet_is_status(packet);
    if (is_status || pdu_opcode(packet->bhs) != OP_DATA_IN)
        pdu_put(packet->bhs, BHS_STAT_SN, connection->stat_sn);
    if (is_status) {
        connection->stat_sn++;
        list_append(&connection->statuses, &packet_copy(packet)->link);
    }
    target_resend(connection, packet);
}

struct packet *target_reply(enum opcode opcode, const struct packet *request, const void *data,
                            uint32_t length)
{
    struct packet *reply = packet_new(opcode, data, length);
    pdu_put(reply->bhs, BHS_ITT, request ? packet_get(request, BHS_ITT) : RESERVED_TAG);
    return reply;
}

void target_reject(struct target_connection *connection, const struct packet *packet,
                   enum reject_reason reason)
{
    struct packet *reject = target_reply(OP_REJECT, NULL, packet->bhs, BHS_SIZE);
    reject->bhs[BHS_RESPONSE] = (uint8_t)reason;
    reject->job = packet->job;
    target_send(connection, reject);
}

void target_acknowledge(struct target_connection *connection, uint32_t exp_stat_sn)
{
    bool any = false;
    LIST_EACH(status, &connection->statuses, struct packet, link) {
        if (!serial_before(packet_get(status, BHS_STAT_SN), exp_stat_sn))
            break;
        list_remove(&status->link);
        free(status);
        any = true;
    }
    if (!any)
        return;
    LIST_EACH(task, &connection->sim->target.tasks, struct target_task, link) {
        if (task->connection == connection && task->has_stat_sn &&
            serial_before(task->stat_sn, exp_stat_sn))
            target_task_free(task);
    }
}

/* 11.14.4: a Logout carries the ExpStatSN of the connection that it closes. */
static bool acknowledges_own_status(const struct target_connection *connection,
                                    const struct packet *packet)
{
    return pdu_opcode(packet->bhs) != OP_LOGOUT_REQUEST ||
           packet_function(packet) == LOGOUT_SESSION ||
           get_be16(packet->bhs + BHS_CID) == connection->cid;
}

void target_receive(struct target_connection *connection, const struct packet *packet)
{
    const enum opcode opcode = pdu_opcode(packet->bhs);
    if (connection->state == TARGET_IN_LOGIN)
        target_login(connection, packet);
    else if (connection->state == TARGET_LOGGED_IN && opcode != OP_LOGIN_REQUEST) {
        if (acknowledges_own_status(connection, packet))
            target_acknowledge(connection, packet_get(packet, BHS_EXP_STAT_SN));
        if (opcode == OP_DATA_OUT)
            target_data_out(connection, packet);
        else if (packet->data_damaged)
            target_reject(connection, packet, REJECT_DATA_DIGEST);
        else if (opcode == OP_SNACK)
            target_snack(connection, packet);
        else
            target_order(connection, packet);
    }
}

/* 11.4.11: when the window moves and nothing else says so, a NOP-In does. */
static void reopen_window(struct sim *sim)
{
    struct target *target = &sim->target;
    if (target->closed_until <= sim->now)
        target->closed_until = 0;
    if (target->tsih == 0 || !serial_after(target->exp_cmd_sn, target->max_cmd_sn))
        return;
    target_update_window(sim);
    struct target_connection *connection = target_any_connection(sim);
    if (connection && !serial_after(target->exp_cmd_sn, target->max_cmd_sn))
        target_notify(connection);
}

static struct target_task *due_task(struct sim *sim)
{
    LIST_EACH(task, &sim->target.tasks, struct target_task, link) {
        if (task->due <= sim->now)
            return task;
    }
    return NULL;
}

void target_run(struct sim *sim)
{
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        if (channel->target.due <= sim->now)
            target_expire(&channel->target);
    }
    for (struct target_task *task = due_task(sim); task; task = due_task(sim))
        target_task_run(task);
    target_run_functions(sim);
    reopen_window(sim);
}

uint64_t target_deadline(const struct sim *sim)
{
    uint64_t deadline = sim->target.closed_until ? sim->target.closed_until : NEVER;
    LIST_EACH(channel, &sim->channels, struct channel, link)
        deadline = MIN(deadline, channel->target.due);
    LIST_EACH(task, &sim->target.tasks, struct target_task, link)
        deadline = MIN(deadline, task->due);
    return deadline;
}
