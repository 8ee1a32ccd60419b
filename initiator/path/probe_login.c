/* A session that logs in, does one thing and logs out. */
#include "path/probe_login.h"

#include "path/answer.h"
#include "path/offer.h"
#include "scsi/cdb.h"

void probe_login_leave(struct probe_login *login)
{
    if (login->state == PROBE_LOGIN_RUNNING)
        session_logout(link_session(login->link));
}

static void inquired(struct task *task)
{
    struct probe_login *login = CONTAINER_OF(task, struct probe_login, task);
    login->answered = task_completed(task);
    probe_login_leave(login);
    waker_wake(&login->set->waker);
}

static void inquire(struct probe_login *login)
{
    login->task = (struct task){
        .direction = HF_DATA_IN,
        .data = login->inquiry,
        .length = sizeof(login->inquiry),
        .done = inquired,
    };
    cdb_inquiry(login->task.cdb, sizeof(login->inquiry));
    session_submit(link_session(login->link), &login->task);
}

static void came_up(void *user)
{
    struct probe_login *login = user;
    if (login->state != PROBE_LOGIN_RUNNING)
        return;
    login->logged_in = true;
    login->group = session_status(link_session(login->link))->portal_group;
    if (login->purpose == PROBE_LOGIN_LEAVE)
        probe_login_leave(login);
    else if (login->purpose == PROBE_LOGIN_INQUIRE)
        inquire(login);
    waker_wake(&login->set->waker);
}

static void ended(void *user, const struct hf_error *error)
{
    struct probe_login *login = user;
    login->state = login->logged_in ? PROBE_LOGIN_SUCCEEDED : PROBE_LOGIN_FAILED;
    if (!login->logged_in && error)
        login->error = *error;
    waker_wake(&login->set->waker);
}

/* Left alone, the session would log in again, and end whichever had taken its place. */
static void went_down(void *user, const struct hf_error *error)
{
    probe_login_leave(user);
    ended(user, error);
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

void probe_login_start(struct probe_login *login, const struct path *through,
                       const struct portal *portal, const uint8_t isid[ISID_SIZE],
                       enum probe_login_purpose purpose)
{
    const struct session_events events = {
        .up = came_up,
        .down = went_down,
        .closed = ended,
        .sense = ignore_sense,
        .log = ignore_log,
        .user = login,
    };
    struct session_config config;
    path_configure(through, &config);
    memcpy(config.isid, isid, ISID_SIZE);
    config.offer.max_connections = 1;
    config.offer.error_recovery_level = 0;
    config.offer.default_time2retain = 0;
    config.keep_trying = false;
    if (portal) {
        config.portals[0] = *portal;
        config.portal_count = 1;
    }
    /* Only the target may end it, not a ping that goes unanswered. */
    if (purpose == PROBE_LOGIN_STAY)
        config.ping_interval = NEVER;
    *login = (struct probe_login){
        .state = PROBE_LOGIN_RUNNING,
        .purpose = purpose,
        .set = through->set,
        .link = link_new(through->set->waker.loop, &config, through->bind, &events),
    };
    explicit_bzero(&config, sizeof(config));
    if (!login->link) {
        struct hf_error error;
        error_no_memory(&error);
        ended(login, &error);
    }
}

void probe_login_end(struct probe_login *login)
{
    login->state = PROBE_LOGIN_IDLE;
    if (login->link)
        link_free(login->link);
    *login = (struct probe_login){.state = PROBE_LOGIN_IDLE};
}
