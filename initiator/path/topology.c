/* Finding the paths: the portals given, those that discovery lists, and their groups. */
#include "path/topology.h"

#include <stdio.h>
#include <strings.h>

#include "net/discover.h"
#include "path/set.h"

static struct path *find_path(struct path_set *set, const struct portal *portal, const char *bind)
{
    EACH_PATH(path, set) {
        if (path->bind == bind && portal_equal(&path->portals[0], portal))
            return path;
    }
    return NULL;
}

/* One path from each source. False when the limit left one out. */
static bool add_portal(struct path_set *set, const struct portal *portal, int32_t group)
{
    const struct hf_options *options = set->options;
    for (uint32_t i = 0; i < MAX(options->bind_count, 1); i++) {
        const char *bind = options->bind_count > 0 ? options->binds[i] : NULL;
        struct path *path = find_path(set, portal, bind);
        if (!path) {
            if (set->count == MAX_PATHS)
                return false;
            path = &set->paths[set->count];
            path_init(path, set, set->count++, portal, bind);
        }
        if (group != UNKNOWN_GROUP)
            path->group = group;
    }
    return true;
}

static bool assign_isids(struct path_set *set)
{
    EACH_PATH(path, set) {
        char name[PORTAL_TEXT_SIZE + sizeof(" from ") + BIND_TEXT_SIZE];
        snprintf(name, sizeof(name), "%s%s%s", path->portal_text, path->bind ? " from " : "",
                 path->bind ? path->bind : "");
        struct hf_error error = {0};
        error.status = options_isid(set->options, path->index, name, path->isid, &error);
        /* Two sessions with one ISID would evict each other for ever. */
        for (const struct path *other = set->paths; !error.status && other < path; other++) {
            if (memcmp(other->isid, path->isid, ISID_SIZE) == 0)
                error_set(&error, HF_ERR_USAGE, "the path %s has the ISID of another", name);
        }
        if (error.status != HF_OK) {
            set->failure = error;
            return false;
        }
    }
    return true;
}

/* With several connections to a session, the portals of one group share a session. */

static bool wants_merging(const struct path_set *set)
{
    return set->options->session.offer.max_connections > 1 &&
           set->count > MAX(set->options->bind_count, 1);
}

static void merge_groups(struct path_set *set)
{
    unsigned kept = 0;
    EACH_PATH(path, set) {
        struct path *first = set->paths;
        while (first < set->paths + kept &&
               (first->bind != path->bind || !is_same_group(first->group, path->group)))
            first++;
        if (first == set->paths + kept) {
            if (first != path)
                *first = *path;
            first->index = kept++;
        } else if (first->portal_count < MAX_PORTALS) {
            first->portals[first->portal_count++] = path->portals[0];
        }
    }
    set->count = kept;
}

static void conclude(struct path_set *set)
{
    if (wants_merging(set))
        merge_groups(set);
    set->topology.state = TOPOLOGY_KNOWN;
}

static void follow_survey(struct path_set *set)
{
    struct topology *topology = &set->topology;
    bool running = false;
    bool answered = false;
    EACH_PATH(path, set) {
        if (path->probe_login.state == PROBE_LOGIN_SUCCEEDED)
            path->group = path->probe_login.group;
        if (path->probe_login.state == PROBE_LOGIN_FAILED)
            path_note_error(path, &path->probe_login.error);
        running |= path->probe_login.state == PROBE_LOGIN_RUNNING;
        answered |=
            path->probe_login.state == PROBE_LOGIN_SUCCEEDED || path->group != UNKNOWN_GROUP;
    }
    if (answered)
        topology->survey_ends_at = MIN(topology->survey_ends_at, paths_now(set) + STRAGGLER_WAIT);
    if (running && !waker_is_due(&set->waker, topology->survey_ends_at))
        return;
    EACH_PATH(path, set)
        probe_login_end(&path->probe_login);
    if (answered)
        conclude(set);
    else
        set->failure = *paths_best_error(set);
}

static void begin_survey(struct path_set *set)
{
    if (!assign_isids(set))
        return;
    if (!wants_merging(set)) {
        conclude(set);
        return;
    }
    set->topology.state = TOPOLOGY_SURVEYING;
    set->topology.survey_ends_at = NEVER;
    EACH_PATH(path, set) {
        if (path->group == UNKNOWN_GROUP)
            probe_login_start(&path->probe_login, path, NULL, path->isid, PROBE_LOGIN_LEAVE);
    }
    follow_survey(set);
}

/* Every portal given is asked, so that a dead one holds nothing up. The first answer counts. */

static void discovered(void *user, const struct hf_error *error)
{
    struct inquirer *inquirer = user;
    inquirer->running = NULL;
    if (error)
        inquirer->error = *error;
    waker_wake(&inquirer->set->waker);
}

static void begin_discovery(struct path_set *set)
{
    const struct session_config *config = &set->options->session;
    struct inquirer *inquirers = calloc(MAX_PORTALS, sizeof(*inquirers));
    if (!inquirers) {
        error_no_memory(&set->failure);
        return;
    }
    set->topology.inquirers = inquirers;
    set->topology.state = TOPOLOGY_DISCOVERING;
    struct hf_options options = *set->options;
    for (uint32_t i = 0; i < config->portal_count; i++) {
        struct inquirer *inquirer = &inquirers[i];
        inquirer->set = set;
        options.session.portals[0] = config->portals[i];
        if (discovery_start(set->context, &options, &inquirer->result, discovered, inquirer,
                            &inquirer->running) != HF_OK)
            error_no_memory(&set->failure);
    }
    explicit_bzero(&options, sizeof(options));
}

static void take_discovery(struct path_set *set, const struct hf_discovery *discovery)
{
    const struct hf_discovery_entry *entry;
    for (size_t i = 0; (entry = hf_discovery_entry(discovery, i)); i++) {
        struct portal portal;
        if (strcasecmp(entry->target_name, set->options->session.target_name) != 0 ||
            portal_parse(entry->portal, &portal, NULL, NULL) != HF_OK ||
            add_portal(set, &portal, entry->portal_group))
            continue;
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "the target has more portals than the limit of %d paths; the rest go unused",
                   MAX_PATHS);
        return;
    }
}

/* An answer tells more than a refusal, and a refusal more than silence. */
static int merit(const struct inquirer *inquirer)
{
    return inquirer->result ? 2 : !error_is_silence(&inquirer->error);
}

static void follow_discovery(struct path_set *set)
{
    const struct inquirer *inquirers = set->topology.inquirers;
    const struct inquirer *best = inquirers;
    bool running = false;
    for (uint32_t i = 0; i < set->options->session.portal_count; i++) {
        running |= inquirers[i].running != NULL;
        if (merit(&inquirers[i]) > merit(best))
            best = &inquirers[i];
    }
    if (best->result) {
        take_discovery(set, best->result);
    } else if (running) {
        return;
    } else if (error_is_silence(&best->error)) {
        set->failure = best->error;
        return;
    } else {
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "using only the portals given, as discovery failed: %s", best->error.message);
    }
    topology_cancel(set);
    begin_survey(set);
}

void topology_settle(struct path_set *set)
{
    switch (set->topology.state) {
    case TOPOLOGY_NEW:
        for (uint32_t i = 0; i < set->options->session.portal_count; i++)
            add_portal(set, &set->options->session.portals[i], UNKNOWN_GROUP);
        if (set->options->multipath)
            begin_discovery(set);
        else
            begin_survey(set);
        break;
    case TOPOLOGY_DISCOVERING:
        follow_discovery(set);
        break;
    default:
        follow_survey(set);
        break;
    }
}

void topology_cancel(struct path_set *set)
{
    struct inquirer *inquirers = set->topology.inquirers;
    for (uint32_t i = 0; inquirers && i < set->options->session.portal_count; i++) {
        if (inquirers[i].running)
            discovery_cancel(inquirers[i].running);
        hf_discovery_free(inquirers[i].result);
    }
    free(inquirers);
    set->topology.inquirers = NULL;
}
