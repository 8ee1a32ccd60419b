/* Notices a command that makes no progress. */
#include "session/watchdog.h"

#include "session/core.h"
#include "session/snack.h"

static uint64_t stalled_at(const struct session *session, const struct command *command)
{
    return MAX(command->progress_at, command->asked_at) + session_patience(session);
}

static uint64_t timeout_of(const struct session *session, const struct command *command)
{
    const struct session_config *config = &session->config;
    /* The answer to TASK REASSIGN cannot be trusted on LIO, so silence has to decide. */
    if (command->is_unconfirmed && !command->task->timeout)
        return MIN(config->recovery_timeout, config->command_timeout);
    return command->task->timeout ? command->task->timeout : config->command_timeout;
}

/* With pings turned off, only a loss that is known gets one. The command's timeout finds the rest.
 */
static bool calls_for_ping(const struct session *session, const struct command *command)
{
    if (snack_is_awaited(command))
        return true;
    if (session->config.ping_interval == NEVER)
        return command->is_refused;
    return command->cmd_sn == session->exp_cmd_sn ||
           session->now >= command->connection->ping.answered_at + session_patience(session);
}

static void inspect(struct session *session, struct command *command)
{
    if (command->state != COMMAND_ACTIVE || command->abort_step != ABORT_NONE)
        return;
    const uint64_t idle = session->now - command->progress_at;
    if (idle >= timeout_of(session, command)) {
        session_count(session, COUNT_COMMAND_TIMEOUTS);
        session_log(session, HF_LEVEL_WARNING,
                    "a command (opcode 0x%02x) has made no progress for %.1f s; aborting it",
                    command->task->cdb[0], (double)idle / SECOND);
        management_abort(command, command->is_unconfirmed ? TASK_ABORTED : TASK_TIMED_OUT);
    } else if (command->inflow.abandoned && idle >= session->config.recovery_timeout) {
        management_abort(command, TASK_ABORTED);
    } else if (session_level(session) > 0 && session->now >= stalled_at(session, command) &&
               calls_for_ping(session, command)) {
        ping_probe(command->connection);
    }
}

/* A window that stays closed with nothing in flight would hold the queue for ever. */
static void watch_window(struct session *session)
{
    if (list_is_empty(&session->queue) || session->commands_in_use > 0) {
        session->starved_since = NEVER;
        return;
    }
    session->starved_since = MIN(session->starved_since, session->now);
    if (session_reached(session,
                        time_after(session->starved_since, session->config.command_timeout)))
        session_fail(session, "the target accepts no commands: its CmdSN window stays closed");
}

void watchdog_run(struct session *session)
{
    watch_window(session);
    if (session->commands_in_use == 0 || !session_reached(session, session->sweep_at))
        return;
    LIST_EACH(command, &session->numbered, struct command, link)
        inspect(session, command);
    session->sweep_at = session->now + MAX(session_patience(session) / 2, 1);
    session_reached(session, session->sweep_at);
}

/* Only the command at which ExpCmdSN has stopped is known to be missing (RFC 7143 7.2.1). */
static void plug_gap(struct command *command)
{
    if (++command->repeats > MAX_REPEATS)
        connection_fail(command->connection, HF_ERR_TIMEOUT,
                        "the target does not acknowledge a command");
    else
        command_retry(command);
}

void watchdog_probed(struct connection *connection, uint64_t sent_at)
{
    struct session *session = connection->session;
    if (session_level(session) == 0)
        return;
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->connection != connection || command->state != COMMAND_ACTIVE ||
            command->abort_step != ABORT_NONE || sent_at < stalled_at(session, command))
            continue;
        if (command->cmd_sn == session->exp_cmd_sn)
            plug_gap(command);
        else if (command_is_acknowledged(session, command))
            snack_repeat(command);
    }
}
