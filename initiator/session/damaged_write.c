/* Counts write data that arrived damaged, and withdraws such a write from LIO. */
#include <inttypes.h>

#include "session/core.h"
#include "wire/serial.h"

#define LOG_INTERVAL (60 * SECOND)

void damaged_write_report(struct command *command)
{
    struct session *session = command->connection->session;
    struct damaged_writes *writes = &session->damaged_writes;
    command->was_damaged = true;
    session_count(session, COUNT_DATA_DIGEST_ERRORS);
    writes->reported++;
    if (session->now < writes->quiet_until)
        return;
    writes->quiet_until = session->now + LOG_INTERVAL;
    session_log(session, HF_LEVEL_WARNING,
                "write data reached the target damaged and was refused (%" PRIu64
                " so far); check the cables, adapters and switches on the way",
                writes->reported);
}

bool damaged_write_withdraw(struct command *command)
{
    struct session *session = command->connection->session;
    if (session_level(session) == 0 || !recognition_applies(session, QUIRK_LIO_DAMAGED_WRITE))
        return false;
    data_out_cancel(command);
    if (command->abort_step == ABORT_NONE) {
        command->abort_step = ABORT_AWAITS_PING;
        command->abort_outcome = TASK_ABORTED;
        command->asked_at = session->now;
        command->withdrawal_mark = ping_mark(command->connection);
        session->damaged_writes.is_withdrawing = true;
        session->damaged_writes.withdrawn++;
    }
    return true;
}

/* Each write that LIO frees without a status keeps its place in the CmdSN window for good. */
bool damaged_writes_pause_commands(const struct session *session)
{
    return session->damaged_writes.withdrawn >= MAX(session->widest_window / 2, 1);
}

/*
 * The Reject and the recovery R2T come in either order. The answer to a later ping shows that both
 * have left the target, so that it may free the write.
 */
static void await_ping(struct command *command)
{
    struct connection *connection = command->connection;
    if (!ping_passes(connection, command->withdrawal_mark))
        return;
    list_remove(&command->holding);
    command->stat_sn = connection->statuses.numbers.end - 1;
    command->abort_step = ABORT_AWAITS_ACKNOWLEDGEMENT;
}

/* Returns true while it is still waiting. */
static bool advance(struct session *session, struct command *command)
{
    if (command->abort_step == ABORT_AWAITS_PING)
        await_ping(command);
    if (command->abort_step == ABORT_AWAITS_ACKNOWLEDGEMENT &&
        serial_after(status_expected(command->connection, NULL), command->stat_sn)) {
        command->abort_step = ABORT_NONE;
        management_abort(command, TASK_ABORTED);
        return false;
    }
    if (session_reached(session, time_after(command->asked_at, session->config.command_timeout)))
        session_fail(session, "a damaged write could not be withdrawn");
    return true;
}

void damaged_writes_run(struct session *session)
{
    struct damaged_writes *writes = &session->damaged_writes;
    if (damaged_writes_pause_commands(session) && session->commands_in_use == 0 &&
        !session->is_closing)
        session_fail(session, "damaged writes have used up half of the target's command window");
    if (!writes->is_withdrawing)
        return;
    writes->is_withdrawing = false;
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->abort_step == ABORT_AWAITS_PING ||
            command->abort_step == ABORT_AWAITS_ACKNOWLEDGEMENT)
            writes->is_withdrawing |= advance(session, command);
    }
}
