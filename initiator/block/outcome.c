/* Judging each answer, or the lack of one. */
#include "block/outcome.h"

#include "block/attention.h"
#include "block/internal.h"
#include "block/plan.h"

enum {
    PROMPT_RETRIES = 8,     /* stacked unit attentions need no pause */
    UNLIMITED_DEPTH = 1024, /* a depth that has grown to this is no longer limited */
};

static void fail_with_task(struct request *request)
{
    struct hf_error error;
    char what[REQUEST_TEXT_SIZE];
    task_error(&request->task, request_describe(request, what), &error);
    request_finish(request, &error);
}

static void go_on(struct request *request)
{
    request->attempts = 0;
    request->waiting_since = request->stumbled_since = NEVER;
    if (plan_next(request))
        queue_submit(request);
    else
        request_finish(request, NULL);
}

static void resend(struct request *request, bool promptly)
{
    const uint32_t attempts = request->attempts++;
    request->lun->pool->counters[COUNT_COMMANDS_RESENT]++;
    const bool pause = !promptly || attempts >= PROMPT_RETRIES;
    queue_delay(request, pause ? backoff(attempts, MILLISECOND, 250 * MILLISECOND) : 0);
}

/* Trouble that may last counts as an outage, and is borne for the hold time. */
static bool may_wait(struct request *request)
{
    const struct lun_pool *pool = request->lun->pool;
    request->stumbled_since = NEVER;
    request->waiting_since = MIN(request->waiting_since, request->sent_at);
    const uint64_t patience = MAX(pool->options->hold, pool->options->session.command_timeout);
    return pool_now(pool) < time_after(request->waiting_since, patience);
}

static void wait_out(struct request *request, bool promptly)
{
    if (may_wait(request))
        resend(request, promptly);
    else
        fail_with_task(request);
}

/* Trouble that should pass at once is borne for the command timeout. */
static void ask_again(struct request *request, bool promptly)
{
    const struct lun_pool *pool = request->lun->pool;
    const uint64_t now = pool_now(pool);
    request->stumbled_since = MIN(request->stumbled_since, now);
    if (now - request->stumbled_since < pool->options->session.command_timeout)
        resend(request, promptly);
    else
        fail_with_task(request);
}

void outcome_replay(struct request *request)
{
    if (may_wait(request))
        resend(request, true);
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
        /* Safety rule 1. */
        request_finish_later(request, HF_ERR_IO,
                             "the target reported success for another number of bytes");
        return;
    }
    raise_depth(request->nexus);
    plan_advance(request);
    go_on(request);
}

static const char *feature_name(uint32_t feature)
{
    switch (feature) {
    case FEATURE_FUA:
        return "FUA";
    case FEATURE_FLUSH:
        return "SYNCHRONIZE CACHE";
    case FEATURE_UNMAP:
        return "UNMAP";
    case FEATURE_WRITE_SAME:
        return "WRITE SAME";
    case FEATURE_WRITE_SAME_UNMAP:
        return "WRITE SAME with UNMAP";
    default:
        return "GET LBA STATUS";
    }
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
    if (!(lun->refused & request->feature)) {
        lun->refused |= request->feature;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "the disk refuses %s; doing without it",
                 feature_name(request->feature));
    }
    return true;
}

static void judge_sense(struct request *request)
{
    struct lun *lun = request->lun;
    struct sense sense;
    const bool parsed = sense_parse(request->task.sense, request->task.sense_length, &sense);
    attention_notice(request->nexus, &sense);
    if (sense.deferred || sense.key == SENSE_UNIT_ATTENTION) {
        ask_again(request, true);
    } else if (!parsed || sense.key == SENSE_ABORTED_COMMAND || sense.key == SENSE_NONE) {
        ask_again(request, false);
    } else if (attention_parks(request->nexus, &sense)) {
        wait_out(request, true);
    } else if (fall_back(request, &sense)) {
        go_on(request);
    } else {
        if (sense.code == ASC_SPACE_EXHAUSTED && !lun->reported_full) {
            lun->reported_full = true;
            lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                     "the target has no space left for this thin disk; writes to new blocks fail");
        } else if (sense.key == SENSE_DATA_PROTECT && !lun->info.read_only &&
                   sense.code != ASC_SPACE_EXHAUSTED) {
            nexus_request_probe(request->nexus, PROBE_FULL);
        }
        fail_with_task(request);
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
        lower_depth(request->nexus);
        wait_out(request, false);
        break;
    case SCSI_TASK_ABORTED:
    case SCSI_ACA_ACTIVE:
        wait_out(request, false);
        break;
    case SCSI_RESERVATION_CONFLICT:
        if (request->lun->pool->events->conflict(request->lun->user, request->nexus))
            ask_again(request, true);
        else
            fail_with_task(request);
        break;
    default:
        fail_with_task(request);
        break;
    }
}

/* The answer is the program's to judge, but what it says about the LUN concerns us too. */
static void judge_raw(struct request *request)
{
    const struct task *task = &request->task;
    if (task->outcome == TASK_NOT_RUN) {
        wait_out(request, true);
        return;
    }
    if (task->outcome != TASK_ANSWERED) {
        if (task->outcome == TASK_IN_DOUBT && request->modifies)
            failover_orphan(request->nexus);
        fail_with_task(request);
        return;
    }
    struct hf_scsi_command *raw = request->raw;
    raw->status = task->status;
    raw->transferred = task->transferred;
    raw->sense_length = task->sense_length;
    memcpy(raw->sense, task->sense, task->sense_length);
    struct sense sense;
    if (task->status == SCSI_CHECK_CONDITION && sense_parse(raw->sense, raw->sense_length, &sense))
        attention_notice(request->nexus, &sense);
    if (request->modifies && request->lun->info.is_disk)
        cache_dirtied(request->nexus);
    request_finish(request, NULL);
}

static void judge(struct request *request)
{
    const struct task *task = &request->task;
    if (request->step == STEP_RAW)
        judge_raw(request);
    else if (task->outcome == TASK_ANSWERED)
        judge_answer(request);
    else if (task->outcome == TASK_REJECTED)
        fail_with_task(request);
    else if (task->outcome == TASK_TIMED_OUT)
        wait_out(request, true);
    else if (task->outcome == TASK_IN_DOUBT && task->direction == HF_DATA_OUT)
        failover_doubt(request->nexus, request);
    else
        outcome_replay(request);
}

void outcome_judge(struct task *task)
{
    struct request *request = CONTAINER_OF(task, struct request, task);
    struct lun *lun = request->lun;
    request->nexus->in_flight--;
    path_task_ended(request->nexus->path, task, request->sent_at);
    lun->info.in_flight--;
    if (lun->pool->state == POOL_CLOSED) {
        request_finish_later(request, HF_ERR_CANCELLED, "the target was closed");
        return;
    }
    /* Others may be waiting for the room that this leaves, or for the LUN to fall quiet. */
    if (lun->queues.requests > lun->info.in_flight + 1 || lun->failover.state != RESET_IDLE)
        lun_touch(lun);
    judge(request);
}
