/* Moves the tasks of a lost connection to another. */
#include "session/reassign.h"

#include "session/core.h"
#include "session/data_in.h"

/* Connections that one command may lose without progress, before the session is given up. */
enum {
    MAX_RECOVERIES = 6
};

static void set_adrift(struct session *session, struct command *command)
{
    command_detach(command);
    command_set_state(command, COMMAND_ADRIFT);
    session->has_adrift = true;
}

/* Only new bytes are progress here: a status, or old data, can be resent for ever. */
static uint32_t count_recovery(struct command *command)
{
    const uint32_t bytes = ranges_next_absent(&command->bytes, 0);
    if (bytes > command->bytes_at_loss) {
        command->bytes_at_loss = bytes;
        command->recoveries = 0;
    }
    /* LIO cannot resume a read twice: it hangs up on the request, and would do so every time. */
    const bool looks_refused = command->state == COMMAND_REASSIGNING && command->was_resumed &&
                               command->task->direction == HF_DATA_IN;
    command->recoveries += looks_refused ? MAX_RECOVERIES / 2 : 1;
    return command->recoveries;
}

bool reassign_orphan(struct connection *connection)
{
    struct session *session = connection->session;
    bool is_hopeful = true;
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->connection != connection)
            continue;
        is_hopeful &= count_recovery(command) <= MAX_RECOVERIES;
        if (command->state == COMMAND_ADOPTED) {
            set_adrift(session, command);
            continue;
        }
        /* Task management does not outlive its connection (RFC 7143 7.14). */
        command->abort_step = ABORT_NONE;
        command_withdraw(command);
        command_set_state(command, COMMAND_ORPHANED);
    }
    return is_hopeful;
}

void reassign_release(struct connection *connection, bool kept, uint64_t from, uint64_t until)
{
    struct session *session = connection->session;
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->connection != connection || command->state != COMMAND_ORPHANED)
            continue;
        /* The logout discarded whatever ExpCmdSN had not passed: that needs a retry instead. */
        const bool is_known = command_is_acknowledged(session, command);
        if (is_known && !kept && command->is_unconfirmed) {
            /* It may never have moved here, and then this logout has not ended it. */
            session_fail(session, "a connection was logged out while a task was moving to it");
            continue;
        }
        if (is_known && !kept) {
            command_finish(session, command, TASK_ABORTED);
            continue;
        }
        command->reassign_at = from;
        command->reassign_by = is_known ? until : NEVER;
        set_adrift(session, command);
    }
}

static void adopt(struct command *command, struct connection *connection)
{
    const struct session *session = connection->session;
    command_attach(command, connection);
    command->progress_at = session->now;
    command->repeats = 0;
    if (command_is_acknowledged(session, command)) {
        command_set_state(command, COMMAND_ADOPTED);
        management_announce(connection);
    } else {
        command_set_state(command, COMMAND_ACTIVE);
        command_retry(command);
    }
}

void reassign_run(struct session *session)
{
    if (!session->has_adrift)
        return;
    session->has_adrift = false;
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (command->state == COMMAND_ADRIFT && session_reached(session, command->reassign_at)) {
            struct connection *connection = connection_least_loaded(session);
            if (connection)
                adopt(command, connection);
        }
        if (command->state != COMMAND_ADRIFT && command->state != COMMAND_ADOPTED)
            continue;
        session->has_adrift = true;
        /* The target's clock may run behind ours, so expiry does not prove the task dead. */
        if (session_reached(session, command->reassign_by))
            session_fail(session, "Time2Retain ran out before every task was reassigned");
    }
}

uint32_t reassign_begin(struct command *command)
{
    const struct session *session = command->connection->session;
    command_set_state(command, COMMAND_REASSIGNING);
    command->is_unconfirmed = true;
    command->progress_at = session->now;
    /* For a write it acknowledges R2Ts (RFC 7143 7.2.2), and LIO insists on that. */
    const uint32_t exp_data_sn =
        command->r2t_sn_jumped ? command->inflow.acknowledged : command->numbers.next;
    data_in_rewind(command, exp_data_sn);
    command->r2t_sn_is_open = command->task->direction == HF_DATA_OUT;
    return exp_data_sn;
}

void reassign_answered(struct command *command, enum tmf_response response)
{
    struct session *session = command->connection->session;
    switch (response) {
    case TMF_COMPLETE:
    case TMF_REJECTED:
        /* LIO says "rejected" when it resumes a task and "complete" when it has none. Both are
         * taken as "perhaps": the watchdog aborts a task that then stays silent. */
        session->experience.connection_recovery_works = true;
        command_set_state(command, COMMAND_ACTIVE);
        command->progress_at = session->now;
        break;
    case TMF_NO_SUCH_TASK:
        command_finish(session, command, TASK_ABORTED);
        break;
    case TMF_NO_REASSIGNMENT:
    case TMF_NOT_SUPPORTED:
        session_lower_level(session, 1, "does not reassign tasks");
        session_fail(session, "the target does not reassign tasks");
        break;
    default:
        session_fail(session, "the target refused to reassign a task");
        break;
    }
}
