/* One path: its session, and what the session's events mean for it. */
#include "path/path.h"

#include "base/duration.h"
#include "path/command.h"
#include "path/offer.h"

#define WATCH_INTERVAL (100 * MILLISECOND)
/* A trial could cost the path its session, so I/O waits for it, though no longer than this. */
#define TRIAL_PAUSE (200 * MILLISECOND)

static void enter(struct path *path, enum path_state state)
{
    const bool was_up = path_is_up(path);
    path->state = state;
    path->logged_in = state == PATH_UP;
    waker_wake(&path->set->waker);
    if (path_is_up(path) == was_up)
        return;
    path->set->events->changed(path->set->user, path);
    if (was_up)
        commands_resume(path);
}

static void come_up_if_due(struct path *path)
{
    if (!path->logged_in || path_is_up(path) ||
        (reinstatement_is_being_tried(path) && !waker_is_due(&path->set->waker, path->up_at)))
        return;
    enter(path, PATH_UP);
    paths_emit(path->set, HF_EVENT_PATH_UP, HF_LEVEL_INFO, "logged in through %s",
               path->portal_text);
}

static void session_up(void *user)
{
    struct path *path = user;
    const struct session_status *status = session_status(path->session);
    const uint64_t now = paths_now(path->set);
    if (path->state == PATH_LEAVING)
        return;
    reinstatement_path_up(path, now - MIN(now, path->lost_at), status->portal_group != path->group);
    path->group = status->portal_group;
    path->time2wait = status->granted.default_time2wait * SECOND;
    path->lost_at = NEVER;
    path->logged_in = true;
    path->up_at = now + TRIAL_PAUSE;
    proof_path_up(path);
    path->has_been_up = true;
    path->logins++;
    waker_wake(&path->set->waker);
    come_up_if_due(path);
}

static void session_down(void *user, const struct hf_error *why)
{
    struct path *path = user;
    if (path->state == PATH_LEAVING)
        return;
    path->lost_at = MIN(path->lost_at, paths_now(path->set));
    proof_path_down(path);
    reinstatement_path_down(path);
    enter(path, PATH_DOWN);
    const bool named = strstr(why->message, path->portal_text) != NULL;
    paths_emit(path->set, HF_EVENT_PATH_DOWN, HF_LEVEL_WARNING, "lost the session%s%s: %s",
               named ? "" : " through ", named ? "" : path->portal_text, why->message);
}

static void session_closed(void *user, const struct hf_error *error)
{
    struct path *path = user;
    if (error)
        path->error = *error;
    path->restart_at = paths_now(path->set) + RETRY_WITHOUT_MEMORY;
    enter(path, path->state == PATH_LEAVING ? PATH_CLOSED : PATH_FAILED);
}

static void session_sense(void *user, const uint8_t address[LUN_SIZE], const uint8_t *bytes,
                          size_t length)
{
    struct path *path = user;
    struct sense sense;
    if (path_is_up(path) && sense_parse(bytes, length, &sense))
        path->set->events->sense(path->set->user, path, address, &sense);
}

static void session_log(void *user, enum hf_level level, const char *line)
{
    struct path *path = user;
    const bool several = path->set->count > 1;
    paths_emit(path->set, HF_EVENT_MESSAGE, level, "%s%s%s", several ? path->portal_text : "",
               several ? ": " : "", line);
}

static void open_link(struct path *path, enum path_state state)
{
    const struct session_events events = {
        .up = session_up,
        .down = session_down,
        .closed = session_closed,
        .sense = session_sense,
        .log = session_log,
        .user = path,
    };
    struct session_config config;
    path_configure(path, &config);
    config.keep_trying |= state == PATH_DOWN;
    path->link = link_new(path->set->waker.loop, &config, path->bind, &events);
    explicit_bzero(&config, sizeof(config));
    if (!path->link) {
        struct hf_error error;
        error_no_memory(&error);
        session_closed(path, &error);
        return;
    }
    path->session = link_session(path->link);
    enter(path, state);
}

static void free_link(struct path *path)
{
    if (!path->link)
        return;
    const struct session_status *status = session_status(path->session);
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        path->past_counters[i] += status->counters[i];
    struct link *link = path->link;
    path->link = NULL;
    path->session = NULL;
    link_free(link);
}

void path_init(struct path *path, struct path_set *set, unsigned index, const struct portal *portal,
               const char *bind)
{
    path->set = set;
    path->index = index;
    path->group = UNKNOWN_GROUP;
    path->bind = bind;
    path->portals[0] = *portal;
    path->portal_count = 1;
    portal_format(portal, path->portal_text);
}

void path_start(struct path *path)
{
    list_init(&path->delayed_commands);
    list_init(&path->proof.doubts);
    open_link(path, PATH_CONNECTING);
}

/* While a session recovers its last connection it keeps our tasks, and they are held all the same.
 */
static void watch_recovery(struct path *path)
{
    struct path_set *set = path->set;
    path->watched = path_is_up(path) && path->in_flight > 0 && set->options->hold != NEVER;
    if (!path->watched || session_status(path->session)->connections > 0) {
        if (path_is_up(path))
            path->lost_at = NEVER;
    } else {
        path->lost_at = MIN(path->lost_at, paths_now(set));
        if (waker_is_due(&set->waker, time_after(path->lost_at, set->options->hold)))
            session_fail(path->session, "no connection for longer than the hold time");
    }
    if (path->watched)
        waker_wake_at(&set->waker, paths_now(set) + WATCH_INTERVAL);
}

void path_settle(struct path *path)
{
    struct path_set *set = path->set;
    if (path->state == PATH_FAILED && any_path_has_been_up(set) &&
        waker_is_due(&set->waker, path->restart_at)) {
        if (path->link)
            paths_emit(set, HF_EVENT_PATH_DOWN, HF_LEVEL_WARNING,
                       "going on without %s, and trying it again: %s", path->portal_text,
                       path->error.message);
        free_link(path);
        open_link(path, PATH_DOWN);
    }
    come_up_if_due(path);
    watch_recovery(path);
    commands_resume(path);
    proof_settle(path);
}

void path_leave(struct path *path)
{
    if (!path_is_up(path)) {
        path_close(path);
        return;
    }
    enter(path, PATH_LEAVING);
    session_logout(path->session);
}

void path_close(struct path *path)
{
    enter(path, PATH_CLOSED);
    probe_login_end(&path->probe_login);
    free_link(path);
}

void path_submit(struct path *path, struct task *task)
{
    path->in_flight++;
    if (!path->watched && path->set->options->hold != NEVER)
        waker_wake(&path->set->waker);
    session_submit(path->session, task);
}

void path_task_ended(struct path *path, const struct task *task, uint64_t sent_at)
{
    path->in_flight--;
    proof_task_ended(path, task);
    if (task->outcome != TASK_ANSWERED)
        return;
    const uint64_t now = paths_now(path->set);
    const uint64_t took = MIN(now - MIN(now, sent_at), UINT32_MAX);
    path->latency_us =
        (uint32_t)(path->latency_us ? (path->latency_us * UINT64_C(7) + took) / 8 : took);
}

void path_note_error(struct path *path, const struct hf_error *error)
{
    path->error = *error;
}
