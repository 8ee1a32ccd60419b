/* A short login with another ISID than its path's, which sends one PERSISTENT RESERVE OUT. */
#include <string.h>

#include "path/offer.h"
#include "reservation/job.h"

enum {
    MAX_UNIT_ATTENTIONS = 8
};

struct holder_login {
    struct pr_job *job;
    struct link *link;
    struct deferred end;
    bool sent;
    uint32_t unit_attentions;
    uint8_t data[];
};

void pr_end_holder_login(struct pr_job *job)
{
    struct holder_login *login = job->holder_login;
    if (!login)
        return;
    job->holder_login = NULL;
    if (login->link)
        link_free(login->link);
    deferred_cancel(&login->end);
    job->command.task.data = NULL;
    free(login);
}

static void end(struct deferred *deferred)
{
    struct holder_login *login = CONTAINER_OF(deferred, struct holder_login, end);
    struct pr_job *job = login->job;
    const bool sent = login->sent;
    pr_end_holder_login(job);
    if (sent)
        pr_take_answer(job);
    else
        job->answer = PR_NOT_RUN;
    job->next(job);
}

static void answered(struct task *task)
{
    struct pr_job *job = CONTAINER_OF(task, struct pr_job, command.task);
    struct holder_login *login = job->holder_login;
    job->command.sense = task_sense(task);
    if (!login)
        return;
    if (task->outcome != TASK_ANSWERED)
        loop_defer(job->pr->loop, &login->end);
    else if (job->command.sense.key == SENSE_UNIT_ATTENTION &&
             login->unit_attentions++ < MAX_UNIT_ATTENTIONS)
        session_submit(link_session(login->link), task);
    else
        session_logout(link_session(login->link));
}

static void logged_in(void *user)
{
    struct holder_login *login = user;
    if (login->sent)
        return;
    login->sent = true;
    session_submit(link_session(login->link), &login->job->command.task);
}

static void closed(void *user, const struct hf_error *error)
{
    struct holder_login *login = user;
    if (error)
        login->job->error = *error;
    loop_defer(login->job->pr->loop, &login->end);
}

static void ignore_sense(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *sense,
                         size_t length)
{
    (void)user, (void)lun, (void)sense, (void)length;
}

static void ignore_log(void *user, enum hf_level level, const char *line)
{
    (void)user, (void)level, (void)line;
}

static struct link *log_in(struct holder_login *login, const uint8_t isid[ISID_SIZE])
{
    const struct session_events events = {
        .up = logged_in,
        .down = closed,
        .closed = closed,
        .sense = ignore_sense,
        .log = ignore_log,
        .user = login,
    };
    const struct path *path = nexus_path(login->job->nexus);
    struct session_config config;
    path_configure(path, &config);
    memcpy(config.isid, isid, ISID_SIZE);
    config.offer.max_connections = 1;
    config.keep_trying = false;
    /* No INQUIRY passes through this session, so it cannot recognise the target by itself. */
    for (unsigned quirk = 0; quirk < QUIRK_COUNT; quirk++)
        config.quirks.on |= pr_has_quirk(login->job->pr, (enum quirk)quirk) ? 1U << quirk : 0U;
    struct link *link = link_new(login->job->pr->loop, &config, path->bind, &events);
    explicit_bzero(&config, sizeof(config));
    return link;
}

void pr_write_as(struct pr_job *job, const uint8_t isid[ISID_SIZE], pr_step *next)
{
    const uint32_t length = pr_out_length(&job->request);
    struct holder_login *login = calloc(1, sizeof(*login) + length);
    job->holder_login = login;
    if (login) {
        login->job = job;
        deferred_init(&login->end, end);
        login->link = log_in(login, isid);
    }
    if (!login || !login->link) {
        pr_end_holder_login(job);
        error_no_memory(&job->error);
        job->answer = PR_NOT_RUN;
        next(job);
        return;
    }
    struct task task = {
        .direction = HF_DATA_OUT, .data = login->data, .length = length, .done = answered};
    /* The job's last command went to the same LUN. */
    memcpy(task.lun, job->command.task.lun, LUN_SIZE);
    pr_out_encode(&job->request, task.cdb, task.data);
    job->command = (struct path_command){.task = task};
    job->command_name = pr_action_name(job->request.action);
    job->next = next;
}

void pr_replace_session(struct pr_job *job, pr_step *next)
{
    const struct path *path = nexus_path(job->nexus);
    uint8_t isid[ISID_SIZE];
    memcpy(isid, path->isid, ISID_SIZE);
    isid[1] = (uint8_t)~isid[1];
    if (path_is_up(path))
        session_fail(path->session, "the target takes this session for another host's");
    job->request = (struct hf_pr_request){.action = HF_PR_REGISTER};
    pr_write_as(job, isid, next);
}
