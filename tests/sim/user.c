#include "sim/sim.h"
#include "unit/support/random.h"

/* Freed on completion, so that a sanitizer sees any later use. */
struct submission {
    struct task task;
    struct job *job;
};

static void fill_random(struct sim *sim, uint8_t *bytes, size_t length)
{
    uint64_t word = random_next(&sim->random);
    for (size_t i = 0; i < length; i += sizeof(word), word += 0x9e3779b97f4a7c15)
        memcpy(bytes + i, &word, sizeof(word));
}

static void encode_lun(uint8_t lun[LUN_SIZE], uint32_t number)
{
    memset(lun, 0, LUN_SIZE);
    put_be16(lun, number ? 0x4101 : 0x0003);
}

void user_init(struct sim *sim)
{
    sim->user.due = NEVER;
    fill_random(sim, &sim->user.model[0][0], sizeof(sim->user.model));
    memcpy(sim->target.disk, sim->user.model, sizeof(sim->user.model));
}

static void on_task_done(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct submission, task)->job;
    struct sim *sim = job->sim;
    if (job->state != JOB_OUTSTANDING) {
        sim_fail(sim, "completion: job %u was done twice", job->number);
        return;
    }
    sim->user.outstanding--;
    job->result = *task;
    job->result.data = NULL;
    job->done_at = sim->now;
    outcome_judge(job, task->data);
    free(task->data);
    free(task);
    if (sim_one_in(sim, 2))
        workload_feed(sim);
}

static struct job *job_new(struct sim *sim, enum hf_direction direction, uint32_t length,
                           uint32_t region)
{
    if (sim->job_count == MAX_JOBS || sim->user.holders[region])
        abort();
    struct job *job = allocate(sizeof(*job));
    job->sim = sim;
    job->number = sim->job_count;
    job->direction = direction;
    job->region = region;
    job->length = job->answer.length = length;
    encode_lun(job->lun, region % LUN_COUNT);
    fill_random(sim, job->cdb, CDB_SIZE);
    job->cdb[0] = direction == HF_DATA_IN ? 0x88 : direction == HF_DATA_OUT ? 0x8a : 0x91;
    put_be32(job->cdb + CDB_JOB_NUMBER, job->number);
    if (direction == HF_DATA_OUT)
        fill_random(sim, job->bytes, length);
    else
        memcpy(job->bytes, sim->user.model[region], length);
    sim->jobs[sim->job_count++] = sim->user.holders[region] = job;
    return job;
}

struct job *user_submit(struct sim *sim, enum hf_direction direction, uint32_t length,
                        uint32_t region)
{
    static const char *const verbs[] = {"moves", "reads", "writes"};
    struct job *job = job_new(sim, direction, length, region);
    struct submission *submission = allocate(sizeof(*submission));
    struct task *task = &submission->task;
    submission->job = job;
    memcpy(task->lun, job->lun, LUN_SIZE);
    memcpy(task->cdb, job->cdb, CDB_SIZE);
    task->direction = direction;
    task->length = length;
    task->data = length ? allocate(length) : NULL;
    task->reset_on_timeout = sim->scenario.resets_on_timeout;
    task->done = on_task_done;
    if (task->data && direction == HF_DATA_OUT)
        memcpy(task->data, job->bytes, length);

    sim_trace(sim, "job %u %s %u bytes", job->number, verbs[direction], length);
    sim->user.outstanding++;
    session_submit(sim->session, task);
    return job;
}

static void keep_error(struct sim *sim, const char *what, struct hf_error *kept,
                       const struct hf_error *error)
{
    sim_trace(sim, "%s: %s", what, error ? error->message : "no error");
    *kept = error ? *error : (struct hf_error){HF_OK, ""};
    if (error && (error->status == HF_OK || !error->message[0]))
        sim_fail(sim, "events: %s with an empty error", what);
}

static void on_managed(struct management *management, const struct hf_error *error)
{
    struct sim *sim = CONTAINER_OF(management, struct sim, user.management);
    if (!sim->user.managing)
        sim_fail(sim, "completion: a management function was done twice");
    sim->user.managing = false;
    keep_error(sim, "management done", &sim->user.management_error, error);
    if (error) {
        faults_check_remedy(sim, REMEDY_DROP_CONNECTION, "a management function failed");
        return;
    }
    for (uint32_t i = 0; i < sim->user.jobs_before_management; i++) {
        const struct job *job = sim->jobs[i];
        if (job->state == JOB_OUTSTANDING && tmf_covers(management->function, management->lun, job))
            sim_fail(sim, "4.2.3.3: job %u outlives the function that ended it", job->number);
    }
}

void user_manage(struct sim *sim, enum tmf_function function, uint32_t lun)
{
    struct user *user = &sim->user;
    user->managing = true;
    user->management = (struct management){.function = function, .done = on_managed};
    encode_lun(user->management.lun, lun);
    /* Those that the session has yet to send may be spared. */
    user->jobs_before_management = 0;
    while (user->jobs_before_management < sim->job_count &&
           sim->jobs[user->jobs_before_management]->record.channel)
        user->jobs_before_management++;

    faults_excuse(sim, REMEDY_RESEND | REMEDY_END_TASK);
    if (function == TMF_LUN_RESET)
        faults_excuse(sim, REMEDY_RESET_LUN);
    if (function == TMF_TARGET_COLD_RESET)
        faults_excuse(sim, REMEDY_ANY);
    sim_trace(sim, "the user asks for management function %d", function);
    session_manage(sim->session, &user->management);
}

static void on_text(struct text_exchange *exchange, const char *answer, size_t length,
                    const struct hf_error *error)
{
    struct sim *sim = CONTAINER_OF(exchange, struct sim, user.exchange);
    if (!sim->user.exchanging)
        sim_fail(sim, "completion: a text exchange was done twice");
    sim->user.exchanging = false;
    keep_error(sim, "text done", &sim->user.exchange_error, error);
    if (error)
        faults_check_remedy(sim, REMEDY_RESEND, "a text exchange failed");
    else
        REQUIRE(sim, length == sizeof(TARGET_LIST) && !memcmp(answer, TARGET_LIST, length),
                "11.11: the text that was gathered is not what the target sent");
}

/* tgt hangs up on any Text Request. */
static void excuse_text(struct sim *sim)
{
    if (sim->scenario.habits.personality == PERSONALITY_TGT)
        faults_excuse(sim, REMEDY_ANY);
}

void user_exchange_text(struct sim *sim)
{
    static const char request[] = "SendTargets=";
    excuse_text(sim);
    sim->user.exchanging = true;
    sim->user.exchange = (struct text_exchange){request, sizeof(request), 4 * KIB, on_text};
    session_exchange_text(sim->session, &sim->user.exchange);
}

void user_set_segment_length(struct sim *sim, uint32_t length)
{
    /* LIO has no R-Data SNACK, and reassigns no task across a change. */
    if (sim->scenario.habits.personality != PERSONALITY_STRICT)
        faults_excuse(sim, REMEDY_ANY);
    sim_trace(sim, "the user sets MaxRecvDataSegmentLength to %u", length);
    session_set_segment_length(sim->session, length);
}

void user_log_out(struct sim *sim)
{
    sim_trace(sim, "the user logs out");
    sim->user.phase = PHASE_LEAVING;
    sim->user.leaving_since = sim->now;
    session_logout(sim->session);
}

static void check_event(struct sim *sim, const char *name, bool expected)
{
    if (!expected || sim->user.closed || sim->user.phase == PHASE_FREEING)
        sim_fail(sim, "events: `%s` comes out of turn", name);
}

static void on_up(void *user)
{
    struct sim *sim = user;
    sim_trace(sim, "up");
    check_event(sim, "up", !sim->user.up);
    sim->user.up = true;
    sim->user.ups++;
    for (uint32_t i = 0; i < sim->job_count; i++) {
        if (sim->jobs[i]->state == JOB_IN_DOUBT)
            outcome_settle(sim->jobs[i]);
        else if (sim->jobs[i]->state == JOB_OUTSTANDING && sim->jobs[i]->record.channel)
            sim_fail(sim, "completion: job %u outlives its session", i);
    }
    workload_feed(sim);
}

static void on_down(void *user, const struct hf_error *why)
{
    struct sim *sim = user;
    keep_error(sim, "down", &sim->user.last_error, why);
    check_event(sim, "down", sim->user.up);
    faults_check_remedy(sim, REMEDY_REINSTATE, "the session was given up");
    sim->user.up = false;
    sim->user.downs++;
}

static void on_closed(void *user, const struct hf_error *error)
{
    struct sim *sim = user;
    keep_error(sim, "closed", &sim->user.last_error, error);
    check_event(sim, "closed",
                sim->user.phase == PHASE_LEAVING ||
                    (sim->user.ups == 0 && !sim->scenario.config.keep_trying));
    if (error)
        faults_check_remedy(sim, REMEDY_RESEND, "the session ended in an error");
    else if (sim->user.up)
        REQUIRE(sim, !target_has_unfinished_task(sim, NULL),
                "events: a clean logout, with a task still alive in the target");
    sim->user.up = false;
    sim->user.closed = true;
    sim->user.closed_at = sim->now;
}

static void on_sense(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *sense, size_t length)
{
    struct sim *sim = user;
    check_event(sim, "sense", true);
    REQUIRE(sim, ++sim->user.senses <= sim->target.sense_events,
            "events: one Async Message was reported twice");
    REQUIRE(sim, get_be16(lun) == EVENT_LUN && sense_code(sense, length) == SENSE_CAPACITY_CHANGED,
            "11.9.4: the sense data or LUN of an Async Message was garbled");
}

static void on_log(void *user, enum hf_level level, const char *line)
{
    (void)level;
    sim_trace(user, "log: %s", line);
}

struct session_events user_events(struct sim *sim)
{
    return (struct session_events){on_up, on_down, on_closed, on_sense, on_log, sim};
}

void user_check_all_done(struct sim *sim)
{
    if (sim->user.outstanding > 0 || sim->user.managing || sim->user.exchanging)
        sim_fail(sim, "completion: some work was never done");
}
