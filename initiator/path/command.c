/* Sending a command on one path, and asking again while the target is busy. */
#include "path/command.h"

#include "base/duration.h"
#include "path/set.h"

static bool is_worth_retrying(const struct path_command *command)
{
    const struct task *task = &command->task;
    if (task->outcome != TASK_ANSWERED)
        return task->outcome == TASK_NOT_RUN ||
               (task->outcome == TASK_ABORTED && command->repeatable);
    if (task->status == SCSI_BUSY || task->status == SCSI_TASK_SET_FULL ||
        command->sense.key == SENSE_UNIT_ATTENTION || command->sense.deferred)
        return true;
    return command->repeatable &&
           (task->status == SCSI_TASK_ABORTED || command->sense.key == SENSE_ABORTED_COMMAND);
}

static void task_done(struct task *task)
{
    enum {
        PROMPT_RETRIES = 8
    };
    struct path_command *command = CONTAINER_OF(task, struct path_command, task);
    struct path *path = command->path;
    struct path_set *set = path->set;
    proof_task_ended(path, task);
    command->sense = task_sense(task);
    if (command->sensed && path_is_up(path))
        command->sensed(command);

    const uint64_t now = paths_now(set);
    if (!path_is_up(path) || !is_worth_retrying(command) || now >= command->give_up_at) {
        command->done(command);
    } else if (command->attempts++ < PROMPT_RETRIES && command->sense.key == SENSE_UNIT_ATTENTION) {
        session_submit(path->session, task);
    } else {
        command->retry_at = now + backoff(command->attempts, MILLISECOND, 250 * MILLISECOND);
        list_append(&path->delayed_commands, &command->link);
        waker_wake_at(&set->waker, command->retry_at);
    }
}

bool path_send(struct path *path, struct path_command *command)
{
    if (!path_is_up(path))
        return false;
    command->task.done = task_done;
    command->path = path;
    command->attempts = 0;
    command->give_up_at =
        time_after(paths_now(path->set), path->set->options->session.command_timeout);
    session_submit(path->session, &command->task);
    return true;
}

void commands_resume(struct path *path)
{
    LIST_EACH(command, &path->delayed_commands, struct path_command, link) {
        if (path_is_up(path) && !waker_is_due(&path->set->waker, command->retry_at))
            continue;
        list_remove(&command->link);
        if (path_is_up(path)) {
            session_submit(path->session, &command->task);
        } else {
            command->task.outcome = TASK_NOT_RUN;
            command->sense = (struct sense){0};
            command->done(command);
        }
    }
}
