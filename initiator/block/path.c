#include "block/path.h"

#include "block/attention.h"
#include "block/lun.h"

#define WATCH_INTERVAL (100 * MILLISECOND)

static void enter(struct path *path, enum path_state state)
{
    const bool was_up = path_is_up(path);
    path->state = state;
    target_touch(path->target);
    if (path_is_up(path) == was_up)
        return;
    EACH_LUN(lun, path->target)
        nexus_path_changed(&lun->nexuses[path->index]);
    if (was_up)
        commands_resume(path);
}

static void session_up(void *user)
{
    struct path *path = user;
    const struct session_status *status = session_status(path->session);
    if (path->state == PATH_LEAVING)
        return;
    path->terms.group = status->portal_group;
    path->terms.solicited_only = status->granted.initial_r2t && !status->granted.immediate_data;
    path->time2wait = status->granted.default_time2wait * SECOND;
    path->lost_at = NEVER;
    failover_path_up(path);
    path->has_been_up = true;
    path->scan.session_is_new = true;
    scan_request(path);
    enter(path, PATH_UP);
    target_emit(path->target, HF_EVENT_PATH_UP, HF_LEVEL_INFO, "logged in through %s",
                path->portal_text);
}

static void session_down(void *user, const struct hf_error *why)
{
    struct path *path = user;
    if (path->state == PATH_LEAVING)
        return;
    path->lost_at = MIN(path->lost_at, target_now(path->target));
    failover_path_down(path);
    enter(path, PATH_DOWN);
    const bool named = strstr(why->message, path->portal_text) != NULL;
    target_emit(path->target, HF_EVENT_PATH_DOWN, HF_LEVEL_WARNING, "lost the session%s%s: %s",
                named ? "" : " through ", named ? "" : path->portal_text, why->message);
}

static void session_closed(void *user, const struct hf_error *error)
{
    struct path *path = user;
    if (error)
        path->error = *error;
    path->restart_at = target_now(path->target) + RETRY_WITHOUT_MEMORY;
    enter(path, path->state == PATH_LEAVING ? PATH_CLOSED : PATH_FAILED);
}

static void session_sense(void *user, const uint8_t address[LUN_SIZE], const uint8_t *bytes,
                          size_t length)
{
    struct path *path = user;
    struct hf_lun *lun = lun_table_find(&path->target->luns, address);
    struct sense sense;
    if (!path_is_up(path) || !sense_parse(bytes, length, &sense))
        return;
    if (lun)
        attention_notice(&lun->nexuses[path->index], &sense);
    else
        scan_request(path);
}

static void session_log(void *user, enum hf_level level, const char *line)
{
    struct path *path = user;
    const bool several = path->target->path_count > 1;
    target_emit(path->target, HF_EVENT_MESSAGE, level, "%s%s%s", several ? path->portal_text : "",
                several ? ": " : "", line);
}

struct params path_offer(const struct hf_target *target)
{
    struct params offer = target->options.session.offer;
    /* Such a session recovers no connection, and tasks that are kept for it delay a failover. */
    if (target->path_count > 1 && offer.max_connections == 1) {
        offer.error_recovery_level = MIN(offer.error_recovery_level, 1);
        offer.default_time2retain = 0;
    }
    if (target->topology.solicit_all_data) {
        offer.initial_r2t = 1;
        offer.immediate_data = 0;
    }
    return offer;
}

void path_configure(const struct path *path, struct session_config *config)
{
    const struct hf_target *target = path->target;
    *config = target->options.session;
    memcpy(config->isid, path->isid, ISID_SIZE);
    memcpy(config->portals, path->portals, sizeof(config->portals));
    config->portal_count = path->portal_count;
    config->has_other_paths = target->path_count > 1;
    config->offer = path_offer(target);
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
    path->link = link_new(path->target->loop, &config, path->bind, &events);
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

void path_init(struct path *path, struct hf_target *target, unsigned index,
               const struct portal *portal, const char *bind)
{
    path->target = target;
    path->index = index;
    path->terms.group = UNKNOWN_GROUP;
    path->bind = bind;
    path->portals[0] = *portal;
    path->portal_count = 1;
    portal_format(portal, path->portal_text);
}

void path_start(struct path *path)
{
    list_init(&path->delayed_commands);
    list_init(&path->waiting_probes);
    /* An earlier process is taken to have had the same options. */
    path->terms.solicited_only = path->target->topology.solicit_all_data;
    path->owed = path->terms;
    open_link(path, PATH_CONNECTING);
}

/* While a session recovers its last connection it keeps our tasks, and they are held all the same.
 */
static void watch_recovery(struct path *path)
{
    struct hf_target *target = path->target;
    path->watched = path_is_up(path) && path->in_flight > 0 && target->options.hold != NEVER;
    if (!path->watched || session_status(path->session)->connections > 0) {
        if (path_is_up(path))
            path->lost_at = NEVER;
    } else {
        path->lost_at = MIN(path->lost_at, target_now(target));
        if (target_is_due(target, time_after(path->lost_at, target->options.hold)))
            session_fail(path->session, "no connection for longer than the hold time");
    }
    if (path->watched)
        target_wake_at(target, target_now(target) + WATCH_INTERVAL);
}

void path_settle(struct path *path)
{
    struct hf_target *target = path->target;
    if (path->state == PATH_FAILED && target->state >= TARGET_SCANNING &&
        target_is_due(target, path->restart_at)) {
        if (path->link)
            target_emit(target, HF_EVENT_PATH_DOWN, HF_LEVEL_WARNING,
                        "going on without %s, and trying it again: %s", path->portal_text,
                        path->error.message);
        free_link(path);
        open_link(path, PATH_DOWN);
    }
    watch_recovery(path);
    commands_resume(path);
    scan_settle(path);
    failover_settle_path(path);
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
    visit_end(&path->visit);
    free_link(path);
}

const struct hf_error *paths_best_error(const struct hf_target *target)
{
    const struct hf_error *best = &target->paths[0].error;
    for (size_t i = 0; i < target->path_count; i++) {
        const struct hf_error *error = &target->paths[i].error;
        if (error->status != HF_OK && !error_is_silence(error))
            return error;
        if (best->status == HF_OK)
            best = error;
    }
    return best;
}

bool any_path_is(const struct hf_target *target, enum path_state state)
{
    for (size_t i = 0; i < target->path_count; i++) {
        if (target->paths[i].state == state)
            return true;
    }
    return false;
}
