/* Judging each answer, or the lack of one. */
#include "block/outcome.h"

#include "block/attention.h"
#include "block/choice.h"
#include "block/internal.h"
#include "block/plan.h"

/* Once every path has failed a command, the fault is likely the disk's after all. */
#define LAST_TRIES (2 * SECOND)

enum {
    PROMPT_RETRIES = 8,     /* stacked unit attentions need no pause */
    UNLIMITED_DEPTH = 1024, /* a depth that has grown to this is no longer limited */
};

static void go_on(struct request *request)
{
    request->attempts = 0;
    request->waiting_since = request->stumbled_since = NEVER;
    request->failed_paths = request->avoided_paths = 0;
    request->failed_flush = NULL;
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
    return pool_now(pool) < time_after(request->waiting_since, patience) ||
           ((request->failed_paths & path_bit(request->nexus->path)) &&
            choice_has_untried(request, true));
}

static void wait_out(struct request *request, bool promptly)
{
    if (may_wait(request))
        resend(request, promptly);
    else
        fail_with_task(request);
}

static bool has_borne(struct request *request, uint64_t patience)
{
    const uint64_t now = pool_now(request->lun->pool);
    request->stumbled_since = MIN(request->stumbled_since, now);
    return now - request->stumbled_since >= patience;
}

static uint64_t command_timeout(const struct request *request)
{
    return request->lun->pool->options->session.command_timeout;
}

/* Trouble that should pass at once is borne for the command timeout. */
static void ask_again(struct request *request, bool promptly)
{
    if (has_borne(request, command_timeout(request)))
        fail_with_task(request);
    else
        resend(request, promptly);
}

static void blame_path(struct request *request)
{
    health_failed(request->nexus, &request->task);
    choice_avoid(request, request->nexus);
}

/* Among paths that are all set aside, the command takes each in turn. */
static void note_refusal(struct request *request)
{
    health_refused(request->nexus, &request->task);
    if (request->nexus->health.state != HEALTH_WELL)
        choice_avoid(request, request->nexus);
}

/* Each path that serves gets a try, and one that does not is waited for, for a while. */
static void try_elsewhere(struct request *request, uint64_t patience)
{
    blame_path(request);
    const bool at_once = choice_has_untried(request, true);
    if (choice_has_untried(request, false))
        patience = command_timeout(request);
    if (has_borne(request, patience) && !at_once)
        fail_with_task(request);
    else
        resend(request, at_once);
}

/*
 * A target on Linux reports a failed write-back to one flush only, so the next succeeds with the
 * data lost. A flush therefore has to fail twice on a path before the path is blamed.
 */
static void judge_path_error(struct request *request)
{
    const struct lun *lun = request->lun;
    const bool is_alone = lun->pool->paths->count == 1;
    const struct sense sense = task_sense(&request->task);
    if (is_alone || request->step != STEP_SYNC || !sense_may_be_failed_write_back(&sense)) {
        try_elsewhere(request, is_alone ? 0 : MIN(LAST_TRIES, command_timeout(request)));
    } else if (request->failed_flush == request->nexus) {
        request->failed_flush = NULL;
        try_elsewhere(request, 0);
    } else {
        request->failed_flush = request->nexus;
        resend(request, true);
    }
}

void outcome_replay(struct request *request)
{
    if (may_wait(request))
        resend(request, true);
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
        judge_path_error(request); /* safety rule 1 */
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
        note_refusal(request);
        ask_again(request, true);
    } else if (request->script && request->script->excuses(request, &sense)) {
        go_on(request);
    } else if (attention_parks(request->nexus, &sense)) {
        wait_out(request, true);
    } else if (sense_blames_disk(&sense)) {
        judge_disk_error(request, &sense);
    } else if (sense.key == SENSE_ABORTED_COMMAND || sense.key == SENSE_NONE) {
        try_elsewhere(request, command_timeout(request));
    } else {
        judge_path_error(request);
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
            note_refusal(request);
        lower_depth(request->nexus);
        wait_out(request, false);
        break;
    case SCSI_TASK_ABORTED:
    case SCSI_ACA_ACTIVE:
        note_refusal(request);
        wait_out(request, false);
        break;
    case SCSI_RESERVATION_CONFLICT:
        if (request->lun->pool->events->conflict(request->lun->user, request->nexus))
            ask_again(request, true);
        else
            fail_with_task(request);
        break;
    default:
        judge_path_error(request);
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
        if (task->outcome == TASK_IN_DOUBT && task->data_sent)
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
    if (request->modifies && request->lun->info.is_disk) {
        cache_dirtied(request->nexus);
        guards_forbid_repair(request->lun); /* they cannot know what it wrote */
    }
    request_finish(request, NULL);
}

/* A command that timed out ends with its whole session where the abort gets no answer either. */
static void note_silence(struct request *request)
{
    const struct task *task = &request->task;
    const uint64_t waited = pool_now(request->lun->pool) - request->sent_at;
    if (task->outcome == TASK_TIMED_OUT || waited >= MAX(task->timeout, command_timeout(request))) {
        blame_path(request);
        plan_allow_more_time(request);
    } else if (path_is_up(request->nexus->path)) {
        note_refusal(request);
    }
}

static void judge(struct request *request)
{
    const struct task *task = &request->task;
    if (request->step != STEP_RAW && task->outcome != TASK_ANSWERED &&
        task->outcome != TASK_REJECTED)
        note_silence(request);
    if (request->step == STEP_RAW)
        judge_raw(request);
    else if (task->outcome == TASK_ANSWERED)
        judge_answer(request);
    else if (task->outcome == TASK_REJECTED)
        judge_path_error(request);
    else if (task->data_sent && task->outcome != TASK_NOT_RUN)
        failover_write_ended(request);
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
    if (lun->queues.requests > lun->info.in_flight + 1 || lun->reset.state != RESET_IDLE)
        lun_touch(lun);
    judge(request);
}
