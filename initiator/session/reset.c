/* Carries out the resets and task set functions that the user asks for. */
#include "session/core.h"

void session_manage(struct session *session, struct management *management)
{
    list_append(&session->resets.queue, &management->link);
    session_wake(session);
}

bool reset_is_pending(const struct session *session)
{
    return session->resets.step != RESET_IDLE;
}

bool reset_is_under_way(const struct session *session)
{
    return session->resets.step == RESET_SENT;
}

static bool is_covered(const struct management *function, const struct task *task)
{
    if (function->function == TMF_CLEAR_ACA)
        return false;
    return function->function == TMF_TARGET_WARM_RESET ||
           function->function == TMF_TARGET_COLD_RESET ||
           memcmp(function->lun, task->lun, LUN_SIZE) == 0;
}

bool reset_pauses_task(const struct session *session, const struct task *task)
{
    const enum reset_step step = session->resets.step;
    return step == RESET_DRAINING || step == RESET_DUE ||
           (step != RESET_IDLE && is_covered(session->resets.current, task));
}

static void own_reset_done(struct management *management, const struct hf_error *error)
{
    struct session *session = CONTAINER_OF(management, struct session, resets.own);
    /* After a reinstatement there is nothing left to end. */
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (error && command->abort_step == ABORT_BY_RESET)
            session_give_up(session, error);
    }
}

/* The ladder's reset goes ahead of the user's. */
static struct management *next_function(struct session *session)
{
    struct resets *resets = &session->resets;
    if (!resets->is_needed)
        return LIST_HEAD_ITEM(&resets->queue, struct management, link);
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->abort_step != ABORT_BY_RESET)
            continue;
        if (session->experience.lacks_lun_reset || !command_is_acknowledged(session, command)) {
            session_fail(session, "a command could not be aborted");
            return NULL;
        }
        session_log(session, HF_LEVEL_WARNING, "a command could not be aborted; resetting its LUN");
        resets->own = (struct management){.function = TMF_LUN_RESET, .done = own_reset_done};
        memcpy(resets->own.lun, command->task->lun, LUN_SIZE);
        list_init(&resets->own.link);
        return &resets->own;
    }
    resets->is_needed = false;
    return LIST_HEAD_ITEM(&resets->queue, struct management, link);
}

static void finish(struct session *session, const struct hf_error *error)
{
    session->resets.step = RESET_DONE;
    session->resets.result = error ? *error : (struct hf_error){0};
    session_wake(session);
}

/* tgt overlooks a write that lacks data, so those get a while to finish. */
static bool writes_have_their_data(struct session *session)
{
    const struct resets *resets = &session->resets;
    const uint64_t grace = resets->started_at + session->config.recovery_timeout / 4;
    LIST_EACH(command, &session->numbered, struct command, link) {
        const struct task *task = command->task;
        if (task->direction == HF_DATA_OUT && command->abort_step == ABORT_NONE &&
            is_covered(resets->current, task) &&
            ranges_next_absent(&command->bytes, 0) < task->length &&
            !session_reached(session, grace))
            return false;
    }
    return true;
}

/*
 * Real targets do not wait for commands in transit as 4.2.3.3 asks. One that does would wait for a
 * gap in CmdSN on any LUN, which no ABORT TASK can close once the function is under way.
 */
static bool target_holds_all(struct session *session)
{
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->state != COMMAND_ACTIVE)
            return false;
        if (!command_is_acknowledged(session, command)) {
            if (session_reached(session, command->connection->ping.answered_at + 10 * MILLISECOND))
                ping_probe(command->connection);
            return false;
        }
    }
    return true;
}

static void enter_step(struct session *session, enum reset_step step)
{
    session->resets.step = step;
    EACH_CONNECTION(connection, session)
        connection_requeue_unsent(connection);
}

void reset_run(struct session *session)
{
    struct resets *resets = &session->resets;
    if (resets->step == RESET_IDLE) {
        resets->current = next_function(session);
        if (!resets->current)
            return;
        list_remove(&resets->current->link);
        resets->started_at = session->now;
        enter_step(session, RESET_WAITING);
    }
    if (resets->step == RESET_WAITING && writes_have_their_data(session))
        enter_step(session, RESET_DRAINING);
    if (resets->step != RESET_DRAINING && resets->step != RESET_DUE)
        return;
    resets->step = target_holds_all(session) ? RESET_DUE : RESET_DRAINING;
    /* Twice the timeout, since an ABORT TASK may be using the connection for one. */
    const uint64_t timeout = session->config.recovery_timeout;
    if (session_reached(session, time_after(time_after(resets->started_at, timeout), timeout))) {
        struct hf_error error;
        error_set(&error, HF_ERR_TIMEOUT,
                  "the reset was not sent: the target has not taken the commands before it");
        finish(session, &error);
    }
}

const struct management *reset_take_due(struct session *session)
{
    struct resets *resets = &session->resets;
    if (resets->step != RESET_DUE)
        return NULL;
    resets->step = RESET_SENT;
    if (resets->current->function == TMF_LUN_RESET)
        session_count(session, COUNT_LUN_RESETS);
    return resets->current;
}

static void explain_refusal(enum tmf_response response, struct hf_error *error)
{
    if (response == TMF_NO_SUCH_LUN || response == TMF_NO_SUCH_TASK)
        error_set(error, HF_ERR_NOT_FOUND, "the target has no such LUN");
    else if (response == TMF_NOT_SUPPORTED)
        error_set(error, HF_ERR_UNSUPPORTED, "the target does not support this kind of reset");
    else if (response == TMF_NOT_AUTHORISED)
        error_set(error, HF_ERR_AUTH, "the target does not allow this initiator this reset");
    else
        error_set(error, HF_ERR_IO, "the target refused the reset (response %u)", response);
}

/* tgt answers "no such task" to a reset that finds no task to end. */
static bool found_nothing_to_end(const struct session *session, enum tmf_response response)
{
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (is_covered(session->resets.current, command->task))
            return false;
    }
    return response == TMF_NO_SUCH_TASK;
}

void reset_answered(struct session *session, enum tmf_response response)
{
    const struct management *function = session->resets.current;
    if (response != TMF_COMPLETE && !found_nothing_to_end(session, response)) {
        struct hf_error error;
        explain_refusal(response, &error);
        session->experience.lacks_lun_reset |=
            function->function == TMF_LUN_RESET && response == TMF_NOT_SUPPORTED;
        finish(session, &error);
        return;
    }
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (is_covered(function, command->task))
            command_finish(session, command,
                           command->abort_step == ABORT_NONE ? TASK_ABORTED
                                                             : command->abort_outcome);
    }
    if (function->function == TMF_TARGET_COLD_RESET)
        session_fail(session, "a cold reset ends every session");
    finish(session, NULL);
}

void reset_lost(struct session *session, const struct hf_error *why)
{
    /* A cold reset may close the connection before its answer leaves (RFC 7143 11.5.1). */
    const bool is_expected = session->resets.current->function == TMF_TARGET_COLD_RESET &&
                             why->status == HF_ERR_UNREACHABLE;
    /* It may yet strike, and then no one could say which tasks it ended. */
    session_give_up(session, why);
    finish(session, is_expected ? NULL : why);
}

void reset_abandon(struct session *session, const struct hf_error *why)
{
    struct resets *resets = &session->resets;
    if (resets->step != RESET_IDLE && resets->step != RESET_DONE)
        finish(session, why);
    if (list_is_empty(&resets->queue))
        return;
    resets->refusal = *why;
    list_move_all(&resets->refused, &resets->queue);
}

void reset_deliver(struct session *session)
{
    struct resets *resets = &session->resets;
    /* The tasks that it ended are done first, and one may still have bytes to send. */
    if (resets->step == RESET_DONE && session->pinned == 0) {
        resets->step = RESET_IDLE;
        resets->current->done(resets->current, resets->result.status ? &resets->result : NULL);
        session_wake(session);
    }
    while (!list_is_empty(&resets->refused)) {
        struct management *management = CONTAINER_OF(resets->refused.next, struct management, link);
        list_remove(&management->link);
        management->done(management, &resets->refusal);
    }
}
