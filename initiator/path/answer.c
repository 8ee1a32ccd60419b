/* Reading the end of a task. */
#include "path/answer.h"

struct sense task_sense(const struct task *task)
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
    const struct sense sense = task_sense(task);
    return sense.key == SENSE_RECOVERED_ERROR && !sense.deferred;
}

bool task_completed(const struct task *task)
{
    return task->outcome == TASK_ANSWERED &&
           (task->status == SCSI_GOOD || task->status == SCSI_CHECK_CONDITION);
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
        const struct sense sense = task_sense(task);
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
