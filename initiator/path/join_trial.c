/* A short session of two connections, through two portals. */
#include "path/join_trial.h"

#include "path/offer.h"

#define PATIENCE (2 * SECOND) /* for each step */
#define POLL     (2 * MILLISECOND)

static void came_up(void *user)
{
    struct join_trial *trial = user;
    trial->is_up = true;
    trial->ends_at = paths_now(trial->set) + PATIENCE;
    waker_wake(&trial->set->waker);
}

static void ended(void *user, const struct hf_error *error)
{
    (void)error;
    struct join_trial *trial = user;
    trial->state = JOIN_TRIAL_OVER;
    waker_wake(&trial->set->waker);
}

static void hear_no_sense(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *bytes,
                          size_t size)
{
    (void)user, (void)lun, (void)bytes, (void)size;
}

static void log_nothing(void *user, enum hf_level level, const char *text)
{
    (void)user, (void)level, (void)text;
}

void join_trial_start(struct join_trial *trial, const struct path *first, const struct path *second)
{
    const struct session_events events = {
        .up = came_up,
        .down = ended,
        .closed = ended,
        .sense = hear_no_sense,
        .log = log_nothing,
        .user = trial,
    };
    struct session_config config;
    path_configure(first, &config);
    memcpy(config.isid, second->isid, ISID_SIZE);
    config.portals[1] = second->portals[0];
    config.portal_count = config.offer.max_connections = 2;
    config.offer.error_recovery_level = 0;
    *trial = (struct join_trial){
        .set = first->set,
        .link = link_new(first->set->waker.loop, &config, first->bind, &events),
        .ends_at = paths_now(first->set) + PATIENCE,
    };
    trial->state = trial->link ? JOIN_TRIAL_RUNNING : JOIN_TRIAL_OVER;
    explicit_bzero(&config, sizeof(config));
}

/* After a failure a connection tries the next portal, where its success would show nothing. */
static void watch_connections(struct join_trial *trial)
{
    struct session *session = link_session(trial->link);
    const struct session_status *status = session_status(session);
    const bool has_failed = status->counters[COUNT_LOGIN_FAILURES] > 0 ||
                            status->counters[COUNT_CONNECTIONS_LOST] > 0 ||
                            status->granted.max_connections < 2;
    if (!has_failed && status->connections < 2 && paths_now(trial->set) < trial->ends_at) {
        waker_wake_at(&trial->set->waker, paths_now(trial->set) + POLL);
        return;
    }
    trial->has_joined = !has_failed && status->connections == 2;
    trial->state = JOIN_TRIAL_LEAVING;
    trial->ends_at = paths_now(trial->set) + PATIENCE;
    session_logout(session);
}

void join_trial_settle(struct join_trial *trial)
{
    if (trial->state == JOIN_TRIAL_RUNNING && trial->is_up)
        watch_connections(trial);
    if (trial->state != JOIN_TRIAL_OVER && waker_is_due(&trial->set->waker, trial->ends_at))
        trial->state = JOIN_TRIAL_OVER;
}

void join_trial_end(struct join_trial *trial)
{
    if (trial->link)
        link_free(trial->link);
    *trial = (struct join_trial){0};
}
