#include "block/command.h"

#include "block/attention.h"
#include "block/lun.h"

static struct sense sense_of(const struct task *task)
{
    struct sense sense = {0};
    if (task->outcome == TASK_ANSWERED && task->status == SCSI_CHECK_CONDITION)
        sense_parse(task->sense, task->sense_length, &sense);
    return sense;
}

bool task_succeeded(const struct task *task)
{
    if (task->outcome != TASK_ANSWERED)
        return false;
    if (task->status == SCSI_GOOD || task->status == SCSI_CONDITION_MET)
        return true;
    const struct sense sense = sense_of(task);
    return sense.key == SENSE_RECOVERED_ERROR && !sense.deferred;
}

static enum hf_status status_of_sense(const struct sense *sense)
{
    if (sense->key == SENSE_DATA_PROTECT)
        return sense->code == ASC_SPACE_EXHAUSTED ? HF_ERR_NO_SPACE : HF_ERR_READ_ONLY;
    if (sense->key == SENSE_NOT_READY && sense_in_family(sense, ASC_NOT_READY))
        return HF_ERR_BUSY;
    if (sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_LUN_NOT_SUPPORTED)
        return HF_ERR_NOT_FOUND;
    if (sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_INVALID_OPCODE)
        return HF_ERR_UNSUPPORTED;
    return HF_ERR_IO;
}

static enum hf_status answer_error(const struct task *task, const char *what,
                                   struct hf_error *error)
{
    if (task->status == SCSI_CHECK_CONDITION) {
        const struct sense sense = sense_of(task);
        char text[SENSE_TEXT_SIZE];
        return error_set(error, status_of_sense(&sense), "%s failed: %s", what,
                         sense_describe(&sense, text));
    }
    if (task->status == SCSI_RESERVATION_CONFLICT)
        return error_set(error, HF_ERR_CONFLICT, "%s failed: a reservation forbids it", what);
    const bool busy = task->status == SCSI_BUSY || task->status == SCSI_TASK_SET_FULL;
    return error_set(error, busy ? HF_ERR_BUSY : HF_ERR_IO,
                     "%s failed: the target answered %s (0x%02x)", what,
                     scsi_status_name(task->status), task->status);
}

enum hf_status task_error(const struct task *task, const char *what, struct hf_error *error)
{
    static const struct {
        enum hf_status status;
        const char *reason;
    } outcomes[] = {
        [TASK_NOT_RUN] = {HF_ERR_UNREACHABLE, "it could not be sent"},
        [TASK_ABORTED] = {HF_ERR_UNREACHABLE, "it was aborted, and may have taken effect"},
        [TASK_TIMED_OUT] = {HF_ERR_TIMEOUT, "the target did not answer it in time"},
        [TASK_REJECTED] = {HF_ERR_PROTOCOL, "the target rejected the command"},
        [TASK_IN_DOUBT] = {HF_ERR_UNREACHABLE, "the session was lost before the answer came"},
    };
    if (task->outcome == TASK_ANSWERED)
        return answer_error(task, what, error);
    return error_set(error, outcomes[task->outcome].status, "%s failed: %s", what,
                     outcomes[task->outcome].reason);
}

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
    struct hf_target *target = path->target;
    command->sense = sense_of(task);
    if (command->nexus && path_is_up(path))
        attention_notice(command->nexus, &command->sense);

    const uint64_t now = target_now(target);
    if (!path_is_up(path) || !is_worth_retrying(command) || now >= command->give_up_at) {
        command->done(command);
    } else if (command->attempts++ < PROMPT_RETRIES && command->sense.key == SENSE_UNIT_ATTENTION) {
        session_submit(path->session, task);
    } else {
        command->retry_at = now + backoff(command->attempts, MILLISECOND, 250 * MILLISECOND);
        list_append(&path->delayed_commands, &command->link);
        target_wake_at(target, command->retry_at);
    }
}

bool path_send(struct path *path, struct nexus *nexus, struct path_command *command)
{
    if (!path_is_up(path))
        return false;
    if (nexus)
        memcpy(command->task.lun, nexus->lun->address, LUN_SIZE);
    command->task.done = task_done;
    command->path = path;
    command->nexus = nexus;
    command->attempts = 0;
    command->give_up_at =
        time_after(target_now(path->target), path->target->options.session.command_timeout);
    session_submit(path->session, &command->task);
    return true;
}

bool nexus_send(struct nexus *nexus, struct path_command *command)
{
    return nexus_is_identified(nexus) && path_send(nexus->path, nexus, command);
}

void commands_resume(struct path *path)
{
    LIST_EACH(command, &path->delayed_commands, struct path_command, link) {
        if (path_is_up(path) && !target_is_due(path->target, command->retry_at))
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
