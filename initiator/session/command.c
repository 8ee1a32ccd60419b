/* Takes a SCSI task from its submission to its command PDU, and ends it. */
#include <assert.h>

#include "session/core.h"
#include "session/data_out.h"
#include "wire/serial.h"

/* A command's tag is its place in the table, below a count of how often that place was used. */
#define TAG_REUSE_STEP ((uint32_t)MAX_COMMANDS)

enum {
    /* What a command weighs, besides its bytes, in the choice of a connection. */
    COMMAND_WEIGHT = 4096,
    /* LIO sets aside as much for a smaller window as for this one. */
    SMALL_WINDOW = 16,
};

static bool grow_table(struct session *session)
{
    if (session->table_size == MAX_COMMANDS)
        return false;
    struct command *command = calloc(1, sizeof(*command));
    if (!command)
        return false;
    command->itt = session->table_size;
    list_init(&command->to_send);
    list_init(&command->attention);
    list_init(&command->holding);
    list_append(&session->free_commands, &command->link);
    session->table[session->table_size++] = command;
    return true;
}

bool commands_init(struct session *session)
{
    list_init(&session->queue);
    list_init(&session->numbered);
    list_init(&session->free_commands);
    /* With one in hand, lack of memory can slow the session but never stop it. */
    return grow_table(session);
}

void commands_free(struct session *session)
{
    for (uint32_t i = 0; i < session->table_size; i++) {
        sequence_free(&session->table[i]->numbers);
        ranges_free(&session->table[i]->bytes);
        free(session->table[i]);
    }
}

void command_set_state(struct command *command, enum command_state state)
{
#define FROM(state) (1U << COMMAND_##state)
    static const uint32_t sources[] __attribute__((unused)) = {
        [COMMAND_FREE] = FROM(UNSENT) | FROM(FINISHED),
        [COMMAND_UNSENT] = FROM(FREE),
        [COMMAND_ACTIVE] = FROM(UNSENT) | FROM(ADRIFT) | FROM(REASSIGNING),
        [COMMAND_ORPHANED] = FROM(ACTIVE) | FROM(REASSIGNING),
        [COMMAND_ADRIFT] = FROM(ORPHANED) | FROM(ADOPTED),
        [COMMAND_ADOPTED] = FROM(ADRIFT),
        [COMMAND_REASSIGNING] = FROM(ADOPTED),
        [COMMAND_FINISHED] = ~(FROM(FREE) | FROM(FINISHED)),
    };
#undef FROM
    assert(sources[state] & (1U << command->state));
    command->state = state;
}

static struct command *take_command(struct session *session, struct task *task)
{
    if (list_is_empty(&session->free_commands) && !grow_table(session))
        return NULL;
    struct command *command = CONTAINER_OF(session->free_commands.next, struct command, link);
    list_remove(&command->link);
    list_remove(&task->link);
    task->status = 0;
    task->transferred = task->overflow = task->sense_length = 0;

    command->task = task;
    command->itt = (command->itt + TAG_REUSE_STEP) & TAG_SERIAL_MASK;
    sequence_restart(&command->numbers, 0);
    ranges_clear(&command->bytes);
    command->inflow = (struct inflow){0};
    command->r2t_sn_is_open = command->r2t_sn_jumped = command->was_damaged = false;
    command->has_status = command->is_unconfirmed = command->was_resumed = false;
    command->transmissions = command->repeats = command->recoveries = command->bytes_at_loss = 0;
    command->abort_step = ABORT_NONE;
    command_set_state(command, COMMAND_UNSENT);
    session->commands_in_use++;
    session->unsent++;
    return command;
}

static void release_command(struct session *session, struct command *command)
{
    command_set_state(command, COMMAND_FREE);
    command->task = NULL;
    list_prepend(&session->free_commands, &command->link);
    session->commands_in_use--;
}

struct command *command_by_tag(const struct session *session, uint32_t itt)
{
    const uint32_t index = itt % MAX_COMMANDS;
    struct command *command = index < session->table_size ? session->table[index] : NULL;
    if (!command || command->itt != itt)
        return NULL;
    return command->state > COMMAND_UNSENT && command->state < COMMAND_FINISHED ? command : NULL;
}

struct command *command_on(const struct connection *connection, uint32_t itt)
{
    struct command *command = command_by_tag(connection->session, itt);
    if (!command || command->connection != connection)
        return NULL;
    /* A reassigned task may speak first, when the answer to TASK REASSIGN was lost. */
    const bool speaks = command->state == COMMAND_ACTIVE || command->state == COMMAND_REASSIGNING;
    return speaks ? command : NULL;
}

bool command_is_acknowledged(const struct session *session, const struct command *command)
{
    return serial_before(command->cmd_sn, session->exp_cmd_sn);
}

void command_attach(struct command *command, struct connection *connection)
{
    if (connection->commands++ == 0)
        connection->busy_since = connection->session->now;
    connection->load += COMMAND_WEIGHT + (uint64_t)command->task->length;
    command->connection = connection;
    command->inflow.segment_epoch = connection->segment_epoch;
}

void command_withdraw(struct command *command)
{
    list_remove(&command->to_send);
    list_remove(&command->attention);
    list_remove(&command->holding);
    data_out_cancel(command);
    receiver_forget(&command->connection->receiver, command);
}

void command_detach(struct command *command)
{
    struct connection *connection = command->connection;
    if (!connection)
        return;
    command_withdraw(command);
    connection->commands--;
    connection->load -= COMMAND_WEIGHT + (uint64_t)command->task->length;
    command->connection = NULL;
}

void command_requeue(struct session *session, struct command *command)
{
    command_detach(command);
    list_prepend(&session->queue, &command->task->link);
    session->unsent--;
    release_command(session, command);
}

void command_made_progress(struct session *session, struct command *command)
{
    if (command->is_unconfirmed)
        session_count(session, COUNT_TASKS_REASSIGNED);
    command->was_resumed |= command->is_unconfirmed;
    command->is_unconfirmed = false;
    command->progress_at = session->now;
    command->repeats = 0;
}

static void hand_back(struct session *session, struct command *command)
{
    list_append(&session->done, &command->task->link);
    release_command(session, command);
}

void command_finish(struct session *session, struct command *command, enum task_outcome outcome)
{
    command->task->outcome = outcome;
    command_detach(command);
    list_remove(&command->link);
    command_set_state(command, COMMAND_FINISHED);
    if (command->in_batch == 0)
        hand_back(session, command);
    else
        session->pinned++;
}

void command_unpin(struct session *session, struct command *command)
{
    if (--command->in_batch == 0 && command->state == COMMAND_FINISHED) {
        session->pinned--;
        hand_back(session, command);
        session_wake(session);
    }
}

void commands_refuse_queue(struct session *session)
{
    LIST_EACH(task, &session->queue, struct task, link)
        task->outcome = TASK_NOT_RUN;
    list_move_all(&session->done, &session->queue);
}

void commands_abandon(struct session *session)
{
    LIST_EACH(command, &session->numbered, struct command, link) {
        const bool never_taken = command->is_refused && command->transmissions == 1;
        command_finish(session, command, never_taken ? TASK_NOT_RUN : TASK_IN_DOUBT);
    }
    commands_refuse_queue(session);
}

/*
 * A target keeps each answered command until ExpStatSN passes it, though its window has moved on.
 * LIO has room for two windows, and then stops reading: even the PDU that would free some. So while
 * a hole holds statuses back, they and the commands in flight stay within a window and a half.
 */
static uint32_t most_in_use(struct session *session)
{
    uint32_t held = 0;
    EACH_CONNECTION(connection, session) {
        if (connection_is_logged_in(connection))
            held += connection->statuses.numbers.end - status_expected(connection, NULL);
    }
    const uint32_t room = MAX(session->widest_window, SMALL_WINDOW) * 3 / 2;
    return held == 0 ? UINT32_MAX : room - MIN(held, room);
}

void commands_dispatch(struct session *session)
{
    if (list_is_empty(&session->queue))
        return;
    const uint32_t most = most_in_use(session);
    LIST_EACH(task, &session->queue, struct task, link) {
        if (session->commands_in_use >= most ||
            serial_after(session->cmd_sn + session->unsent, session->max_cmd_sn))
            return;
        if (reset_pauses_task(session, task))
            continue;
        struct connection *connection = connection_least_loaded(session);
        struct command *command = connection ? take_command(session, task) : NULL;
        if (!command)
            return;
        command_attach(command, connection);
        list_append(&connection->unsent, &command->to_send);
    }
}

void command_retry(struct command *command)
{
    data_out_cancel(command);
    if (list_is_empty(&command->to_send))
        list_append(&command->connection->retries, &command->to_send);
}

/* The CmdSN is given only now, so that each connection sends its numbers in order. */
static struct command *next_to_send(struct connection *connection)
{
    struct session *session = connection->session;
    struct command *command = LIST_HEAD_ITEM(&connection->retries, struct command, to_send);
    if (command) {
        session_count(session, COUNT_COMMAND_RETRIES);
        return command;
    }
    command = LIST_HEAD_ITEM(&connection->unsent, struct command, to_send);
    if (command) {
        command_set_state(command, COMMAND_ACTIVE);
        command->cmd_sn = session->cmd_sn++;
        command->progress_at = session->now;
        list_append(&session->numbered, &command->link);
        session->unsent--;
    }
    return command;
}

bool command_next_pdu(struct connection *connection, struct outgoing *pdu)
{
    struct command *command = next_to_send(connection);
    if (!command)
        return false;
    list_remove(&command->to_send);
    command->transmissions++;
    command->is_refused = false;
    command->asked_at = connection->session->now;

    const struct task *task = command->task;
    const uint32_t length = task->direction == HF_DATA_NONE ? 0 : task->length;
    const uint8_t flags = FLAG_FINAL | FLAG_SIMPLE_TASK;
    uint8_t *bhs = outgoing_start(pdu, OP_SCSI_COMMAND, flags, command->itt);
    memcpy(bhs + BHS_LUN, task->lun, LUN_SIZE);
    pdu_put(bhs, BHS_EXPECTED_LENGTH, length);
    pdu_put(bhs, BHS_CMD_SN, command->cmd_sn);
    memcpy(bhs + BHS_CDB, task->cdb, CDB_SIZE);
    if (length > 0 && task->direction == HF_DATA_IN)
        bhs[BHS_FLAGS] |= FLAG_READ;
    if (length > 0 && task->direction == HF_DATA_OUT)
        data_out_first_burst(command, pdu);
    return true;
}
