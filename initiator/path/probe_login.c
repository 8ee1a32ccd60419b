/* A login that logs out again at once. */
#include "path/probe_login.h"

#include "path/offer.h"

static void login_up(void *user)
{
    struct path *path = user;
    struct session *session = link_session(path->probe_login.link);
    path->probe_login.logged_in = true;
    path->probe_login.group = session_status(session)->portal_group;
    session_logout(session);
}

static void login_closed(void *user, const struct hf_error *error)
{
    struct path *path = user;
    path->probe_login.state =
        path->probe_login.logged_in ? PROBE_LOGIN_SUCCEEDED : PROBE_LOGIN_FAILED;
    if (!path->probe_login.logged_in && error)
        path->error = *error;
    waker_wake(&path->set->waker);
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

void probe_login_start(struct path *path, const struct path *through)
{
    const struct session_events events = {
        .up = login_up,
        .down = login_closed,
        .closed = login_closed,
        .sense = ignore_sense,
        .log = ignore_log,
        .user = path,
    };
    struct session_config config;
    path_configure(through, &config);
    memcpy(config.isid, path->isid, ISID_SIZE);
    config.offer.max_connections = 1;
    path->probe_login = (struct probe_login){
        .state = PROBE_LOGIN_RUNNING,
        .link = link_new(path->set->waker.loop, &config, through->bind, &events),
    };
    explicit_bzero(&config, sizeof(config));
    if (!path->probe_login.link) {
        struct hf_error error;
        error_no_memory(&error);
        login_closed(path, &error);
    }
}

void probe_login_end(struct probe_login *login)
{
    if (login->link)
        link_free(login->link);
    *login = (struct probe_login){.state = PROBE_LOGIN_IDLE};
}
