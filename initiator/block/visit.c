#include "block/visit.h"

#include "block/target.h"

static void visit_up(void *user)
{
    struct path *path = user;
    struct session *session = link_session(path->visit.link);
    path->visit.logged_in = true;
    path->visit.group = session_status(session)->portal_group;
    session_logout(session);
}

static void visit_closed(void *user, const struct hf_error *error)
{
    struct path *path = user;
    path->visit.state = path->visit.logged_in ? VISIT_SUCCEEDED : VISIT_FAILED;
    if (!path->visit.logged_in && error)
        path->error = *error;
    target_touch(path->target);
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

void visit_start(struct path *path, const struct path *through)
{
    const struct session_events events = {
        .up = visit_up,
        .down = visit_closed,
        .closed = visit_closed,
        .sense = ignore_sense,
        .log = ignore_log,
        .user = path,
    };
    struct session_config config;
    path_configure(through, &config);
    memcpy(config.isid, path->isid, ISID_SIZE);
    config.offer.max_connections = 1;
    path->visit = (struct visit){
        .state = VISIT_RUNNING,
        .link = link_new(path->target->loop, &config, through->bind, &events),
    };
    explicit_bzero(&config, sizeof(config));
    if (!path->visit.link) {
        struct hf_error error;
        error_no_memory(&error);
        visit_closed(path, &error);
    }
}

void visit_end(struct visit *visit)
{
    if (visit->link)
        link_free(visit->link);
    *visit = (struct visit){.state = VISIT_IDLE};
}
