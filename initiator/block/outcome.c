/* Judging each answer, or the lack of one. */
#include "block/outcome.h"

#include "block/attention.h"
#include "block/internal.h"
#include "block/plan.h"
#include "block/retry.h"

enum {
    UNLIMITED_DEPTH = 1024, /* a depth that has grown to this is no longer limited */
};

static void go_on(struct request *request)
{
    retry_forget(request);
    if (plan_next(request))
        queue_submit(request);
    else
        request_finish(request, NULL);
}

static void fail_with_task(struct request *request)
{
    if (task_succeeded(&request->task)) {
        request_finish_later(request, HF_ERR_IO,
                             "the target reported success for another number of bytes");
        return;
    }
    if (request->task.outcome == TASK_ANSWERED && zeroing_does_without(request)) {
        go_on(request);
        return;
    }
    struct hf_error error;
    char what[REQUEST_TEXT_SIZE];
    const struct sense sense = task_sense(&request->task);
    task_error(&request->task, request_describe(request, what), &error);
    /* The target may tell only one flush, and the program does not hear of this one. */
    if (request->internal && request->step == STEP_SYNC && sense_may_be_failed_write_back(&sense))
        cache_lost(request->lun, error.message);
    request_finish(request, &error);
}

static void resend(struct request *request, uint64_t pause)
{
    request->lun->pool->counters[COUNT_COMMANDS_RESENT]++;
    queue_delay(request, pause);
}

/* `pause` is one of retry.h's. */
static void resend_or_fail(struct request *request, uint64_t pause)
{
    if (pause == NEVER)
        fail_with_task(request);
    else
        resend(request, pause);
}

void outcome_replay(struct request *request)
{
    const uint64_t pause = retry_through_outage(request, true);
    if (pause != NEVER)
        resend(request, pause);
    else if (request->task.outcome == TASK_TIMED_OUT)
        request_finish_later(request, HF_ERR_TIMEOUT, "the target did not answer it in time");
    else
        request_finish_later(request, HF_ERR_UNREACHABLE,
                             "it got no answer for longer than the hold time");
}

/* One more for each full round of successes, as TCP grows its window. */
static void raise_depth(struct nexus *nexus)
{
    if (nexus->depth == UINT32_MAX || ++nexus->successes < nexus->depth)
        return;
    nexus->successes = 0;
    nexus->depth = nexus->depth < UNLIMITED_DEPTH ? nexus->depth + 1 : UINT32_MAX;
}

static void lower_depth(struct nexus *nexus)
{
    nexus->depth = MAX(1, MIN(nexus->depth, nexus->in_flight));
    nexus->successes = 0;
    nexus->lun->pool->counters[COUNT_BUSY_ANSWERS]++;
}

static void judge_success(struct request *request)
{
    const struct task *task = &request->task;
    const bool moves_blocks = request->step == STEP_READ || request->step == STEP_READ_PART ||
                              request->step == STEP_WRITE;
    if (moves_blocks && (task->transferred != task->length || task->overflow > 0)) {
        resend_or_fail(request, retry_after_path_error(request)); /* safety rule 1 */
        return;
    }
    if (moves_blocks)
        request->lun->good_offset = request->step_offset;
    if (request->failed_flush == request->nexus && cache_is_dirty(&request->lun->cache) &&
        request->nexus->health.state == HEALTH_WELL)
        cache_lost(request->lun, "a flush failed, and then succeeded on the same path");
    health_worked(request->nexus, task);
    raise_depth(request->nexus);
    if (!failover_accepts(request))
        return;
    plan_advance(request);
    go_on(request);
}

/* Remembers that the disk refuses what the command relied on. False if there is no way round. */
static bool fall_back(struct request *request, const struct sense *sense)
{
    struct lun *lun = request->lun;
    const bool refused = sense->code == ASC_INVALID_OPCODE ||
                         sense->code == ASC_INVALID_CDB_FIELD ||
                         sense->code == ASC_INVALID_PARAMETER;
    if (sense->key != SENSE_ILLEGAL_REQUEST || !refused || request->feature == 0)
        return false;
    if (request->feature == FEATURE_FLUSH && lun->device.mode.cache == WRITE_CACHE_ON)
        return false;
    lun_give_up_feature(lun, request->feature, HF_LEVEL_INFO, "refuses");
    return true;
}

static void judge_disk_error(struct request *request, const struct sense *sense)
{
    struct lun *lun = request->lun;
    if (size_limit_lower(request, sense) || fall_back(request, sense)) {
        go_on(request);
        return;
    }
    if (sense->code == ASC_SPACE_EXHAUSTED && !lun->reported_full) {
        lun->reported_full = true;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "the target has no space left for this thin disk; writes to new blocks fail");
    } else if (sense->key == SENSE_DATA_PROTECT && !lun->info.read_only &&
               sense->code != ASC_SPACE_EXHAUSTED) {
        nexus_request_probe(request->nexus, PROBE_FULL);
    }
    fail_with_task(request);
}

static void judge_sense(struct request *request)
{
    const struct sense sense = task_sense(&request->task);
    attention_notice(request->nexus, &sense);
    if (sense.deferred || sense.key == SENSE_UNIT_ATTENTION) {
        retry_note_refusal(request);
        resend_or_fail(request, retry_at_once(request));
    } else if (request->script && request->script->excuses(request, &sense)) {
        go_on(request);
    } else if (attention_parks(request->nexus, &sense)) {
        resend_or_fail(request, retry_through_outage(request, true));
    } else if (sense_blames_disk(&sense)) {
        judge_disk_error(request, &sense);
    } else if (sense.key == SENSE_ABORTED_COMMAND || sense.key == SENSE_NONE) {
        resend_or_fail(request, retry_after_abort(request));
    } else {
        resend_or_fail(request, retry_after_path_error(request));
    }
}

static void judge_answer(struct request *request)
{
    if (task_succeeded(&request->task)) {
        judge_success(request);
        return;
    }
    switch (request->task.status) {
    case SCSI_CHECK_CONDITION:
        judge_sense(request);
        break;
    case SCSI_BUSY:
    case SCSI_TASK_SET_FULL:
        /* A task set that our own commands fill is only a queue that is too deep. */
        if (request->task.status == SCSI_BUSY || request->nexus->in_flight == 0)
            retry_note_refusal(request);
        lower_depth(request->nexus);
        resend_or_fail(request, retry_through_outage(request, false));
        break;
    case SCSI_TASK_ABORTED:
    case SCSI_ACA_ACTIVE:
        retry_note_refusal(request);
        resend_or_fail(request, retry_through_outage(request, false));
        break;
    case SCSI_RESERVATION_CONFLICT:
        if (request->lun->pool->events->conflict(request->lun->user, request->nexus))
            resend_or_fail(request, retry_at_once(request));
        else
            fail_with_task(request);
        break;
    default:
        resend_or_fail(request, retry_after_path_error(request));
        break;
    }
}

/* Even one that failed or got no answer may have written. */
static void note_raw_write(struct request *request)
{
    const struct task *task = &request->task;
    const bool is_answered = task->outcome == TASK_ANSWERED;
    cache_dirtied(request->nexus);
    if (request->length > 0 && is_answered && task_succeeded(task))
        guards_note_write(request);
    else if (request->length == 0 || !is_answered || task_sense(task).key != SENSE_MISCOMPARE)
        guards_note_unknown_write(request->lun);
}

/* The answer is the program's to judge, but what it says about the LUN concerns us too. */
static void judge_raw(struct request *request)
{
    const struct task *task = &request->task;
    if (task->outcome == TASK_NOT_RUN) {
        resend_or_fail(request, retry_through_outage(request, true));
        return;
    }
    struct hf_scsi_command *raw = request->raw;
    if (request->modifies && request->lun->info.is_disk)
        note_raw_write(request);
    if (task->outcome != TASK_ANSWERED) {
        if (task->outcome == TASK_IN_DOUBT && task->data_sent)
            failover_orphan(request->nexus);
        if (request->stopped != HF_OK)
            request_finish_later(request, request->stopped, stop_reason(request->stopped));
        else
            fail_with_task(request);
        return;
    }
    if (raw->size >= sizeof(*raw))
        raw->overflow = task->overflow;
    raw->status = task->status;
    raw->transferred = task->transferred;
    raw->sense_length = task->sense_length;
    memcpy(raw->sense, task->sense, task->sense_length);
    struct sense sense;
    if (task->status == SCSI_CHECK_CONDITION && sense_parse(raw->sense, raw->sense_length, &sense))
        attention_notice(request->nexus, &sense);
    request_finish(request, NULL);
}

static void judge(struct request *request)
{
    const struct task *task = &request->task;
    if (request->step != STEP_RAW && task->outcome != TASK_ANSWERED &&
        task->outcome != TASK_REJECTED)
        retry_note_silence(request);
    if (request->step == STEP_RAW)
        judge_raw(request);
    else if (task->outcome == TASK_ANSWERED)
        judge_answer(request);
    else if (task->outcome == TASK_REJECTED)
        resend_or_fail(request, retry_after_path_error(request));
    else if (task->data_sent && task->outcome != TASK_NOT_RUN)
        failover_write_ended(request);
    else
        outcome_replay(request);
}

void outcome_judge(struct task *task)
{
    struct request *request = CONTAINER_OF(task, struct request, task);
    struct lun *lun = request->lun;
    request->is_sent = false;
    request->nexus->in_flight--;
    path_task_ended(request->nexus->path, task, request->sent_at);
    lun->info.in_flight--;
    if (request->kind == REQUEST_RAW && task->outcome != TASK_NOT_RUN &&
        request->raw->size >= sizeof(*request->raw))
        request->raw->was_sent = true;
    if (lun->pool->state == POOL_CLOSED) {
        request_finish_later(request, HF_ERR_CANCELLED, "the target was closed");
        return;
    }
    /* Others may be waiting for the room that this leaves, or for the LUN to fall quiet. */
    if (lun->queues.requests > lun->info.in_flight + 1 || lun->reset.state != RESET_IDLE)
        lun_touch(lun);
    if (task->outcome == TASK_ANSWERED)
        linger_after(request);
    judge(request);
}
