/* Task management functions (4.2.3.3, 7.2.2, 11.5, 11.6). */
#include "sim/sim.h"

/* A function on many tasks, which has to wait for them. */
struct function {
    struct list link;
    struct target_connection *connection;
    struct packet *request;
    bool executed;
};

bool tmf_covers(unsigned function, const uint8_t lun[LUN_SIZE], const struct job *job)
{
    if (function == TMF_TARGET_WARM_RESET || function == TMF_TARGET_COLD_RESET)
        return true;
    return (function == TMF_ABORT_TASK_SET || function == TMF_CLEAR_TASK_SET ||
            function == TMF_LUN_RESET) &&
           memcmp(lun, job->lun, LUN_SIZE) == 0;
}

static void respond(struct target_connection *connection, const struct packet *request,
                    enum tmf_response code)
{
    struct packet *response = target_reply(OP_TMF_RESPONSE, request, NULL, 0);
    response->bhs[BHS_RESPONSE] = (uint8_t)code;
    response->job = request->job;
    target_send(connection, response);
}

static void move_task(struct target_task *task, struct target_connection *connection)
{
    task->connection = connection;
    task->has_stat_sn = false;
    task->snack_tag = 0;
}

static enum tmf_response abort_task(struct target_connection *connection,
                                    const struct packet *request)
{
    struct sim *sim = connection->sim;
    struct target_task *task = target_find_task(sim, packet_get(request, BHS_REFERENCED_TAG));
    const uint32_t cmd_sn = packet_get(request, BHS_REF_CMD_SN);
    if (task && task->stage == STAGE_ANSWERED) {
        if (task->connection != connection) {
            move_task(task, connection);
            target_task_answer(task, target_task_response(task));
        }
        return TMF_NO_SUCH_TASK;
    }

    const bool awaited = target_in_window(&sim->target, cmd_sn) &&
                         serial_before(cmd_sn, packet_get(request, BHS_CMD_SN));
    if (awaited)
        target_plug(sim, cmd_sn);
    if (task)
        target_task_terminate(task);
    target_deliver_in_order(sim);
    return task || awaited ? TMF_COMPLETE : TMF_NO_SUCH_TASK;
}

static void resume_write(struct target_task *task, uint32_t exp_data_sn)
{
    struct sim *sim = task->job->sim;
    target_write_close_all(task);
    if (sim->scenario.habits.renumbers_r2ts)
        task->piece_count = MIN(task->piece_count, exp_data_sn);
    if (target_is(sim, PERSONALITY_LIO))
        memset(task->have, 0, sizeof(task->have));
    task->timeouts = 0;
    target_write_continue(task);
}

static void resume_read(struct target_task *task, uint32_t exp_data_sn)
{
    task->was_resumed = true;
    if (exp_data_sn <= task->sent)
        task->reassigned_at = MAX(task->reassigned_at, exp_data_sn);
    if (!task->job->sim->scenario.habits.ignores_exp_data_sn)
        task->acknowledged = MAX(task->acknowledged, task->reassigned_at);
    target_read_restart(task);
}

static void reassign(struct target_connection *connection, const struct packet *request)
{
    struct sim *sim = connection->sim;
    const bool lio = target_is(sim, PERSONALITY_LIO);
    const uint32_t exp_data_sn = packet_get(request, BHS_EXP_DATA_SN);
    struct target_task *task = target_find_task(sim, packet_get(request, BHS_REFERENCED_TAG));
    if (!task) {
        respond(connection, request, lio ? TMF_COMPLETE : TMF_NO_SUCH_TASK);
        return;
    }
    if (task->connection->state != TARGET_RETAINING) {
        respond(connection, request, TMF_STILL_ALLEGIANT);
        return;
    }

    if (lio && task->was_resumed) {
        faults_excuse(sim, REMEDY_ANY); /* it has lost count of DataSN, and hangs up */
        target_lose_connection(connection);
        return;
    }

    const bool same_segments = task->connection->segment_length == connection->segment_length;
    respond(connection, request, lio ? TMF_REJECTED : TMF_COMPLETE);
    if (lio && (!same_segments || memcmp(request->bhs + BHS_LUN, task->job->lun, LUN_SIZE) != 0))
        return;
    move_task(task, connection);
    if (task->stage == STAGE_RECEIVING)
        resume_write(task, exp_data_sn);
    else if (task->stage > STAGE_EXECUTING && task->job->direction == HF_DATA_IN &&
             task->job->answer.status == SCSI_GOOD)
        resume_read(task, exp_data_sn);
    else if (task->stage > STAGE_EXECUTING)
        target_task_answer(task, target_task_response(task));
}

static bool is_obeyed(struct target_connection *connection, const struct packet *request)
{
    struct sim *sim = connection->sim;
    const bool refused = faults_strike(sim, FAULT_TMF_REFUSED);
    if (!refused && !faults_strike(sim, FAULT_TMF_IGNORED))
        return true;
    /* A reset can stand in for an abort, but plugs no gap in CmdSN. */
    const bool reset_will_do =
        sim->scenario.resets_on_timeout && packet_function(request) == TMF_ABORT_TASK &&
        serial_before(packet_get(request, BHS_REF_CMD_SN), sim->target.exp_cmd_sn);
    faults_excuse(sim, reset_will_do ? REMEDY_RESET_LUN : REMEDY_ANY);
    if (refused)
        respond(connection, request, sim->scenario.habits.tmf_refusal);
    return false;
}

void target_manage(struct target_connection *connection, const struct packet *request)
{
    if (!is_obeyed(connection, request))
        return;
    switch (packet_function(request)) {
    case TMF_ABORT_TASK:
        respond(connection, request, abort_task(connection, request));
        break;
    case TMF_TASK_REASSIGN:
        reassign(connection, request);
        break;
    case TMF_CLEAR_ACA:
        respond(connection, request, TMF_COMPLETE);
        break;
    default: {
        struct function *function = allocate(sizeof(*function));
        function->connection = connection;
        function->request = packet_copy(request);
        list_append(&connection->sim->target.functions, &function->link);
    }
    }
}

static void function_free(struct function *function)
{
    list_remove(&function->link);
    free(function->request);
    free(function);
}

void target_drop_functions(struct target_connection *connection)
{
    struct target *target = &connection->sim->target;
    bool dropped = false;
    LIST_EACH(function, &target->functions, struct function, link) {
        if (function->connection == connection) {
            function_free(function);
            dropped = true;
        }
    }
    LIST_EACH(task, &target->tasks, struct target_task, link) {
        if (dropped && task->doomed) {
            task->doomed = false;
            if (task->stage == STAGE_RECEIVING)
                task->due = connection->sim->now + SECOND;
        }
    }
}

static bool affects(const struct function *function, const struct target_task *task)
{
    const struct packet *request = function->request;
    return tmf_covers(packet_function(request), request->bhs + BHS_LUN, task->job) &&
           serial_before(task->cmd_sn, packet_get(request, BHS_CMD_SN)) &&
           task->stage != STAGE_HELD && !task->has_stat_sn;
}

/* Steps a and b: every earlier command and all solicited data must be in. LIO does not wait. */
static bool is_ready(struct sim *sim, const struct function *function)
{
    bool ready = !serial_before(sim->target.exp_cmd_sn, packet_get(function->request, BHS_CMD_SN));
    LIST_EACH(task, &sim->target.tasks, struct target_task, link) {
        if (!affects(function, task))
            continue;
        task->doomed = true;
        if (target_write_is_waiting(task) && task->connection->state == TARGET_LOGGED_IN)
            ready = false;
    }
    return ready || target_is(sim, PERSONALITY_LIO);
}

static bool is_fenced(const struct sim *sim, const struct function *function)
{
    const unsigned code = packet_function(function->request);
    return sim->scenario.habits.fences_resets || code == TMF_ABORT_TASK_SET ||
           code == TMF_CLEAR_TASK_SET;
}

static bool is_behind_fence(const struct target_connection *connection)
{
    const struct packet *oldest = LIST_HEAD_ITEM(&connection->statuses, struct packet, link);
    return connection->state == TARGET_LOGGED_IN && oldest &&
           serial_before(packet_get(oldest, BHS_STAT_SN), connection->fence);
}

static void execute(struct sim *sim, struct function *function)
{
    function->executed = true;
    LIST_EACH(task, &sim->target.tasks, struct target_task, link) {
        if (affects(function, task))
            target_task_terminate(task);
    }
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        channel->target.fence = channel->target.stat_sn;
        if (is_fenced(sim, function) && is_behind_fence(&channel->target))
            target_ping(&channel->target);
    }
}

static bool may_respond(struct sim *sim, const struct function *function)
{
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        if (is_fenced(sim, function) && is_behind_fence(&channel->target))
            return false;
    }
    return function->executed;
}

void target_run_functions(struct sim *sim)
{
    LIST_EACH(function, &sim->target.functions, struct function, link) {
        if (!function->executed && is_ready(sim, function))
            execute(sim, function);
        if (!may_respond(sim, function))
            continue;
        const bool cold = packet_function(function->request) == TMF_TARGET_COLD_RESET;
        respond(function->connection, function->request, TMF_COMPLETE);
        function_free(function);
        if (cold) {
            target_end_session(sim);
            return;
        }
    }
}
