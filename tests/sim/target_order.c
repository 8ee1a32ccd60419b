/* Delivers commands in the order of CmdSN (4.2.2.1). */
#include "sim/sim.h"

bool target_in_window(const struct target *target, uint32_t cmd_sn)
{
    return !serial_before(cmd_sn, target->exp_cmd_sn) && !serial_after(cmd_sn, target->max_cmd_sn);
}

void target_update_window(struct sim *sim)
{
    struct target *target = &sim->target;
    uint32_t room = target->closed_until > sim->now ? 0 : sim->scenario.habits.window;
    LIST_EACH(task, &target->tasks, struct target_task, link) {
        if (room > 0 && task->stage != STAGE_HELD && task->stage != STAGE_ANSWERED)
            room--;
    }
    if (serial_after(target->exp_cmd_sn + room - 1, target->max_cmd_sn))
        target->max_cmd_sn = target->exp_cmd_sn + room - 1;
}

static void execute(struct target_connection *connection, const struct packet *request)
{
    switch (pdu_opcode(request->bhs)) {
    case OP_SCSI_COMMAND: {
        struct target_task *task = target_find_task(connection->sim, packet_get(request, BHS_ITT));
        if (task)
            target_task_start(task);
        break;
    }
    case OP_NOP_OUT:
        target_nop_out(connection, request);
        break;
    case OP_TEXT_REQUEST:
        target_text(connection, request);
        break;
    case OP_TMF_REQUEST:
        target_manage(connection, request);
        break;
    default:
        target_logout(connection, request);
        break;
    }
}

void target_deliver_in_order(struct sim *sim)
{
    struct target *target = &sim->target;
    while (target->early[target->exp_cmd_sn % MAX_WINDOW].arrived) {
        struct early_command *slot = &target->early[target->exp_cmd_sn++ % MAX_WINDOW];
        const struct early_command command = *slot;
        *slot = (struct early_command){.arrived = false};
        if (command.packet && (command.connection->state == TARGET_LOGGED_IN ||
                               pdu_opcode(command.packet->bhs) == OP_SCSI_COMMAND))
            execute(command.connection, command.packet);
        free(command.packet);
    }
}

void target_plug(struct sim *sim, uint32_t cmd_sn)
{
    struct early_command *slot = &sim->target.early[cmd_sn % MAX_WINDOW];
    free(slot->packet);
    *slot = (struct early_command){.arrived = true};
}

void target_discard_early(struct target_connection *connection)
{
    struct target *target = &connection->sim->target;
    for (struct early_command *slot = target->early; slot < target->early + MAX_WINDOW; slot++) {
        if (slot->connection == connection) {
            free(slot->packet);
            *slot = (struct early_command){.arrived = false};
        }
    }
    LIST_EACH(task, &target->tasks, struct target_task, link) {
        if (task->connection == connection && task->stage == STAGE_HELD)
            target_task_free(task);
    }
}

/* 7.3: the CmdSN of a rejected command does not count as received. */
static bool rejects_command(struct target_connection *connection, const struct packet *command)
{
    struct sim *sim = connection->sim;
    const struct habits *habits = &sim->scenario.habits;
    if (connection->leaving && habits->rejects_while_leaving) {
        target_reject(connection, command, REJECT_WAITING_FOR_LOGOUT);
        return true;
    }
    if (!command->job->refused && !faults_strike(sim, FAULT_COMMAND_REJECTED))
        return false;
    /* A target known to lack ABORT TASK leaves only a new session to close the gap. */
    if (sim->faults.struck[FAULT_TMF_REFUSED] &&
        sim->scenario.habits.tmf_refusal == TMF_NOT_SUPPORTED)
        faults_excuse(sim, REMEDY_ANY);
    if (sim_working_level(sim) == 0)
        faults_excuse(sim, REMEDY_ANY); /* level 0 has no retry */
    command->job->refused = habits->command_refusal != REJECT_OUT_OF_RESOURCES;
    target_reject(connection, command, habits->command_refusal);
    return true;
}

void target_order(struct target_connection *connection, const struct packet *request)
{
    struct sim *sim = connection->sim;
    const uint32_t cmd_sn = packet_get(request, BHS_CMD_SN);
    struct early_command *slot = &sim->target.early[cmd_sn % MAX_WINDOW];
    const bool immediate = packet_is_immediate(request);
    if (!immediate && (!target_in_window(&sim->target, cmd_sn) || slot->arrived))
        return;

    if (pdu_opcode(request->bhs) == OP_SCSI_COMMAND) {
        if (!request->job || rejects_command(connection, request))
            return;
        target_task_new(connection, request);
        if (faults_strike(sim, FAULT_WINDOW_CLOSES))
            sim->target.closed_until = sim->now + 1 + sim_below(sim, 2 * SECOND);
    }
    if (immediate)
        execute(connection, request);
    else
        *slot = (struct early_command){connection, packet_copy(request), true};
    target_deliver_in_order(sim);
}
