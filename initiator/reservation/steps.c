/* The commands that reservation jobs are made of. */
#include "reservation/job.h"

static bool path_cannot_serve(const struct sense *sense)
{
    return sense->key == SENSE_NOT_READY &&
           (sense->code == ASC_BECOMING_READY || sense->code == ASC_ALUA_TRANSITION ||
            sense->code == ASC_ALUA_STANDBY || sense->code == ASC_ALUA_UNAVAILABLE);
}

static enum pr_answer answer_of(const struct path_command *command)
{
    const struct task *task = &command->task;
    switch (task->outcome) {
    case TASK_NOT_RUN:
        return PR_NOT_RUN;
    case TASK_REJECTED:
        return PR_REFUSED;
    case TASK_ABORTED:
    case TASK_TIMED_OUT:
        return PR_LOST;
    case TASK_IN_DOUBT:
        return PR_IN_DOUBT;
    case TASK_ANSWERED:
        break;
    }
    if (task_succeeded(task))
        return PR_DONE;
    if (task->status == SCSI_RESERVATION_CONFLICT)
        return PR_CONFLICT;
    if (task->status == SCSI_TASK_ABORTED || command->sense.key == SENSE_ABORTED_COMMAND)
        return PR_LOST;
    return path_cannot_serve(&command->sense) ? PR_NOT_RUN : PR_REFUSED;
}

void pr_take_answer(struct pr_job *job)
{
    job->answer = answer_of(&job->command);
    if (job->answer != PR_DONE)
        task_error(&job->command.task, job->command_name, &job->error);
    if (job->command.sense.key == SENSE_ILLEGAL_REQUEST &&
        job->command.sense.code == ASC_INVALID_OPCODE)
        error_set(&job->error, HF_ERR_UNSUPPORTED, "the device has no persistent reservations");
}

/* Frees the command's buffer, and goes on. */
static void proceed(struct pr_job *job)
{
    free(job->command.task.data);
    job->command.task.data = NULL;
    job->next(job);
}

/* On false, the job has gone on to its next step. */
static bool prepare(struct pr_job *job, enum hf_direction direction, uint32_t length,
                    void (*done)(struct path_command *command))
{
    job->command = (struct path_command){
        .task = {.direction = direction, .data = calloc(1, length), .length = length},
        .repeatable = direction == HF_DATA_IN,
        .done = done,
    };
    if (job->command.task.data)
        return true;
    job->answer = PR_REFUSED;
    error_no_memory(&job->error);
    proceed(job);
    return false;
}

static void send_command(struct pr_job *job)
{
    if (nexus_send(job->nexus, &job->command))
        return;
    job->answer = PR_NOT_RUN;
    error_set(&job->error, HF_ERR_UNREACHABLE, "%s was not sent: the path went down",
              job->command_name);
    proceed(job);
}

static void read_with_room(struct pr_job *job, uint16_t room);

static void explain_failed_read(struct pr_job *job)
{
    const struct sense *sense = &job->command.sense;
    if (job->answer == PR_CONFLICT)
        error_set(&job->error, HF_ERR_CONFLICT,
                  "even %s meets a reservation conflict, so an old-style RESERVE may be in force; "
                  "release it on the host that holds it, or reset the LUN",
                  job->command_name);
    else if (sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_INVALID_CDB_FIELD)
        error_set(&job->error, HF_ERR_UNSUPPORTED, "the device lacks %s", job->command_name);
}

static void read_done(struct path_command *command)
{
    struct pr_job *job = CONTAINER_OF(command, struct pr_job, command);
    struct task *task = &command->task;
    pr_take_answer(job);
    if (job->answer != PR_DONE) {
        explain_failed_read(job);
        proceed(job);
        return;
    }
    const uint16_t room =
        pr_in_more_room(job->query, task->data, task->transferred, (uint16_t)task->length);
    if (room) {
        free(task->data);
        read_with_room(job, room);
        return;
    }
    if (pr_in_decode(job->query, task->data, task->transferred, &job->report, &job->error) != HF_OK)
        job->answer = PR_REFUSED;
    proceed(job);
}

static void read_with_room(struct pr_job *job, uint16_t room)
{
    if (!prepare(job, HF_DATA_IN, room, read_done))
        return;
    pr_in_cdb(job->command.task.cdb, job->query, room);
    send_command(job);
}

void pr_read(struct pr_job *job, enum hf_pr_query query, pr_step *next)
{
    hf_pr_report_free(job->report);
    job->report = NULL;
    job->query = query;
    job->command_name = pr_query_name(query);
    job->next = next;
    read_with_room(job, pr_in_first_room(query));
}

static void write_done(struct path_command *command)
{
    struct pr_job *job = CONTAINER_OF(command, struct pr_job, command);
    pr_take_answer(job);
    proceed(job);
}

void pr_write(struct pr_job *job, const struct hf_pr_request *request, pr_step *next)
{
    job->command_name = pr_action_name(request->action);
    job->next = next;
    if (!prepare(job, HF_DATA_OUT, pr_out_length(request), write_done))
        return;
    pr_out_encode(request, job->command.task.cdb, job->command.task.data);
    send_command(job);
}

static void took_capabilities(struct pr_job *job)
{
    if (job->answer == PR_DONE) {
        job->request.flags &= ~(uint32_t)HF_PR_APTPL;
        job->request.flags |= job->report->summary.aptpl_active ? HF_PR_APTPL : 0U;
    } else {
        /* A device that does not tell gets the bit that this initiator registered with. */
        const bool does_not_tell = job->answer == PR_REFUSED && job->error.status != HF_ERR_SYSTEM;
        job->answer = does_not_tell ? PR_DONE : PR_NOT_RUN;
    }
    job->after_capabilities(job);
}

void pr_match_aptpl(struct pr_job *job, const struct hf_pr_request *request, pr_step *next)
{
    job->request = *request;
    job->request.flags |= job->pr->registration.flags & HF_PR_APTPL;
    job->after_capabilities = next;
    pr_read(job, HF_PR_CAPABILITIES, took_capabilities);
}

static void send_register(struct pr_job *job)
{
    if (job->answer == PR_DONE)
        pr_write(job, &job->request, job->after_register);
    else
        job->after_register(job);
}

void pr_register(struct pr_job *job, const struct hf_pr_request *request, pr_step *next)
{
    job->after_register = next;
    pr_match_aptpl(job, request, send_register);
}

void pr_probe(struct pr_job *job, pr_step *next)
{
    const struct hf_pr_standing *registration = &job->pr->registration;
    const struct hf_pr_request request = {
        .action = HF_PR_REGISTER,
        .key = registration->key,
        .action_key = registration->key,
        .flags = registration->flags & HF_PR_ALL_TG_PT,
    };
    pr_register(job, &request, next);
}

void pr_sweep(struct pr_job *job, uint64_t key, pr_step *next)
{
    const struct hf_pr_request request = {
        .action = HF_PR_PREEMPT,
        /* Without a reservation the type is ignored. */
        .type = job->view.type ? job->view.type : HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY,
        .key = job->pr->registration.key,
        .action_key = key,
    };
    pr_withdraw_others(job->pr, job->nexus);
    pr_write(job, &request, next);
}

/* LIO's generation counts a PREEMPT, but not a REGISTER that removes a key: see history.c. */
bool pr_should_leave_by_preempt(const struct pr_job *job)
{
    const struct hf_pr_report *keys = job->view.keys;
    const uint32_t copies = keys ? pr_count_key(keys, job->pr->registration.key) : 0;
    return copies > 0 && copies < keys->summary.entries &&
           !pr_has_quirk(job->pr, QUIRK_TGT_PREEMPT) && !pr_has_quirk(job->pr, QUIRK_SPDK_PREEMPT);
}

static void left(struct pr_job *job)
{
    if (job->answer == PR_CONFLICT && job->request.action == HF_PR_REGISTER)
        job->answer = PR_DONE;
    job->after_leave(job);
}

void pr_leave(struct pr_job *job, pr_step *next)
{
    /* On SPDK the session may have another host's registration: see inherited.c. */
    const bool own_key_only = pr_has_quirk(job->pr, QUIRK_SPDK_PREEMPT);
    const struct hf_pr_request request = {
        .action = own_key_only ? HF_PR_REGISTER : HF_PR_REGISTER_IGNORE,
        .key = job->pr->registration.key,
        .flags = job->pr->registration.flags & HF_PR_ALL_TG_PT,
    };
    job->after_leave = next;
    pr_register(job, &request, left);
}
