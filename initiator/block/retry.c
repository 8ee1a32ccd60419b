/* How long each kind of trouble is borne, and which path is blamed for it. */
#include "block/retry.h"

#include "block/choice.h"
#include "block/internal.h"
#include "block/plan.h"

/* Once every path has failed a command, the fault is likely the disk's after all. */
#define LAST_TRIES (2 * SECOND)

enum {
    PROMPT_RETRIES = 8 /* stacked unit attentions need no pause */
};

void retry_forget(struct request *request)
{
    request->attempts = 0;
    request->waiting_since = request->stumbled_since = NEVER;
    request->failed_paths = request->avoided_paths = 0;
    request->failed_flush = NULL;
}

static uint64_t command_timeout(const struct request *request)
{
    return request->lun->pool->options->session.command_timeout;
}

static uint64_t next_pause(struct request *request, bool promptly)
{
    const uint32_t attempts = request->attempts++;
    if (promptly && attempts < PROMPT_RETRIES)
        return 0;
    return backoff(attempts, MILLISECOND, 250 * MILLISECOND);
}

uint64_t retry_through_outage(struct request *request, bool promptly)
{
    const struct lun_pool *pool = request->lun->pool;
    request->stumbled_since = NEVER;
    request->waiting_since = MIN(request->waiting_since, request->sent_at);
    const uint64_t patience = MAX(pool->options->hold, command_timeout(request));
    const bool has_better_path = (request->failed_paths & path_bit(request->nexus->path)) &&
                                 choice_has_untried(request, true);
    if (pool_now(pool) >= time_after(request->waiting_since, patience) && !has_better_path)
        return NEVER;
    return next_pause(request, promptly);
}

static bool has_borne(struct request *request, uint64_t patience)
{
    const uint64_t now = pool_now(request->lun->pool);
    request->stumbled_since = MIN(request->stumbled_since, now);
    return now - request->stumbled_since >= patience;
}

uint64_t retry_at_once(struct request *request)
{
    return has_borne(request, command_timeout(request)) ? NEVER : next_pause(request, true);
}

static void blame_path(struct request *request)
{
    health_failed(request->nexus, &request->task);
    choice_avoid(request, request->nexus);
}

/* Each path that serves gets a try, and one that does not is waited for, for a while. */
static uint64_t try_elsewhere(struct request *request, uint64_t patience)
{
    blame_path(request);
    const bool at_once = choice_has_untried(request, true);
    if (choice_has_untried(request, false))
        patience = command_timeout(request);
    return has_borne(request, patience) && !at_once ? NEVER : next_pause(request, at_once);
}

/*
 * A target on Linux reports a failed write-back to one flush only, so the next succeeds with the
 * data lost. A flush therefore has to fail twice on a path before the path is blamed.
 */
uint64_t retry_after_path_error(struct request *request)
{
    const bool is_alone = request->lun->pool->paths->count == 1;
    const struct sense sense = task_sense(&request->task);
    if (is_alone || request->step != STEP_SYNC || !sense_may_be_failed_write_back(&sense))
        return try_elsewhere(request, is_alone ? 0 : MIN(LAST_TRIES, command_timeout(request)));
    const bool is_second = request->failed_flush == request->nexus;
    request->failed_flush = is_second ? NULL : request->nexus;
    return is_second ? try_elsewhere(request, 0) : next_pause(request, true);
}

uint64_t retry_after_abort(struct request *request)
{
    return try_elsewhere(request, command_timeout(request));
}

/* Among paths that are all set aside, the command takes each in turn. */
void retry_note_refusal(struct request *request)
{
    health_refused(request->nexus, &request->task);
    if (request->nexus->health.state != HEALTH_WELL)
        choice_avoid(request, request->nexus);
}

/*
 * A command that timed out ends with its whole session where the abort gets no answer either. So
 * another LUN's commands may end this one's time after time, just before its own timeout.
 */
void retry_note_silence(struct request *request)
{
    const struct task *task = &request->task;
    const uint64_t waited = pool_now(request->lun->pool) - request->sent_at;
    const uint64_t silence = health_unanswered(request->nexus, request->sent_at);
    if (task->outcome == TASK_TIMED_OUT || waited >= MAX(task->timeout, command_timeout(request))) {
        blame_path(request);
        plan_allow_more_time(request);
    } else if (!path_is_up(request->nexus->path) && silence > waited &&
               silence >= command_timeout(request)) {
        blame_path(request);
    } else if (path_is_up(request->nexus->path) && request->stopped == HF_OK) {
        retry_note_refusal(request);
    }
}
