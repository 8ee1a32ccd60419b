/* Finding the paths: the portals given, those that discovery lists, and their groups. */
#include "path/topology.h"

#include <stdio.h>
#include <strings.h>

#include "base/digest64.h"
#include "path/set.h"

enum {
    PATH_NAME_SIZE = URL_TEXT_SIZE + sizeof(" from  session 4294967295") + BIND_TEXT_SIZE
};

static const char *target_name_of(const struct path_set *set, const struct portal_url *url)
{
    return url && url->target_name[0] ? url->target_name : set->options->session.target_name;
}

const char *path_target_name(const struct path *path)
{
    return target_name_of(path->set, path->url);
}

uint32_t path_route(const struct path *path)
{
    uint32_t paths = 0;
    EACH_PATH(other, path->set)
        paths |= other->route == path->route ? path_bit(other) : 0;
    return paths;
}

static bool has_target(const struct path *path, const char *name)
{
    return strcasecmp(path_target_name(path), name) == 0;
}

/* ISIDs and notes are stored under these names, so their form is fixed. */
static char *name_path(const struct path *path, uint32_t session_number, char name[PATH_NAME_SIZE])
{
    char url[URL_TEXT_SIZE];
    const int used = snprintf(name, PATH_NAME_SIZE, "%s%s%s",
                              has_target(path, path->set->options->session.target_name)
                                  ? path->portal_text
                                  : url_format(&path->portals[0], path_target_name(path), url),
                              path->bind ? " from " : "", path->bind ?: "");
    if (session_number > 1)
        snprintf(name + used, PATH_NAME_SIZE - (size_t)used, " session %u", session_number);
    return name;
}

static struct path *find_path(struct path_set *set, const struct portal *portal,
                              const struct portal_url *url, const char *bind)
{
    EACH_PATH(path, set) {
        if (path->bind == bind && portal_equal(&path->portals[0], portal) &&
            has_target(path, target_name_of(set, url)))
            return path;
    }
    return NULL;
}

/* One path from each source, with room left for its further sessions. False without that room. */
static bool add_portal(struct path_set *set, const struct portal *portal,
                       const struct portal_url *url, int32_t group)
{
    const struct hf_options *options = set->options;
    for (uint32_t i = 0; i < MAX(options->bind_count, 1); i++) {
        const char *bind = options->bind_count > 0 ? options->binds[i] : NULL;
        struct path *path = find_path(set, portal, url, bind);
        if (!path) {
            if ((set->count + 1) * options->sessions > MAX_PATHS)
                return false;
            char name[PATH_NAME_SIZE];
            path = &set->paths[set->count];
            path_init(path, set, set->count++, portal, bind);
            path->url = url;
            path->session_number = 1;
            name_path(path, 1, name);
            path->route = digest64(name, strlen(name));
        }
        if (group != UNKNOWN_GROUP)
            path->group = group;
    }
    return true;
}

static void add_given_portals(struct path_set *set)
{
    const struct hf_options *options = set->options;
    for (uint32_t i = 0; i < options->session.portal_count; i++)
        add_portal(set, &options->session.portals[i], NULL, UNKNOWN_GROUP);
    for (uint32_t i = 0; i < options->portal_url_count; i++)
        add_portal(set, &options->portal_urls[i].portal, &options->portal_urls[i], UNKNOWN_GROUP);
}

static void add_further_sessions(struct path_set *set)
{
    const uint32_t routes = set->count;
    for (; set->count < routes * set->options->sessions; set->count++) {
        struct path *path = &set->paths[set->count];
        *path = set->paths[set->count % routes];
        path->index = set->count;
        path->session_number = set->count / routes + 1;
    }
}

/* `numbered` is how many paths have asked for one before, counting those since merged. */
static bool assign_isids(struct path_set *set, uint32_t first, uint32_t numbered)
{
    for (struct path *path = set->paths + first; path < set->paths + set->count; path++) {
        char name[PATH_NAME_SIZE];
        name_path(path, path->session_number, name);
        struct hf_error error = {0};
        error.status = options_isid(set->options, numbered++, name, path->isid, &error);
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

static bool may_share_session(const struct path *first, const struct path *second)
{
    return first->bind == second->bind && first->url == second->url &&
           is_same_group(first->group, second->group) && first->portal_count < MAX_PORTALS;
}

static void merge(struct path_set *set, struct path *first, struct path *second)
{
    first->portals[first->portal_count++] = second->portals[0];
    set->count--;
    for (struct path *path = second; path < set->paths + set->count; path++) {
        *path = path[1];
        path->index--;
    }
}

static void conclude(struct path_set *set)
{
    const uint32_t routes = set->count;
    add_further_sessions(set);
    if (!assign_isids(set, routes, set->topology.routes_found))
        return;
    set->topology.state = TOPOLOGY_KNOWN;
}

/* Tries each path with each earlier one, until it has joined one. */
static void follow_joining(struct path_set *set)
{
    struct topology *topology = &set->topology;
    struct join_trial *trial = &topology->join_trial;
    while (topology->second < set->count) {
        struct path *first = &set->paths[topology->first];
        struct path *second = &set->paths[topology->second];
        if (may_share_session(first, second)) {
            if (trial->state == JOIN_TRIAL_IDLE)
                join_trial_start(trial, first, second);
            join_trial_settle(trial);
            if (trial->state != JOIN_TRIAL_OVER)
                return;
        }
        if (trial->has_joined) {
            merge(set, first, second);
            topology->first = 0;
        } else if (++topology->first == topology->second) {
            topology->first = 0;
            topology->second++;
        }
        join_trial_end(trial);
    }
    conclude(set);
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
        topology->stragglers_until =
            MIN(topology->stragglers_until, paths_now(set) + STRAGGLER_WAIT);
    if (running && !waker_is_due(&set->waker, topology->stragglers_until))
        return;
    EACH_PATH(path, set)
        probe_login_end(&path->probe_login);
    if (!answered) {
        set->failure = *paths_best_error(set);
        return;
    }
    topology->state = TOPOLOGY_JOINING;
    topology->second = 1;
    follow_joining(set);
}

static void begin_survey(struct path_set *set)
{
    set->topology.routes_found = set->count;
    if (!assign_isids(set, 0, 0))
        return;
    if (!wants_merging(set)) {
        conclude(set);
        return;
    }
    set->topology.state = TOPOLOGY_SURVEYING;
    set->topology.stragglers_until = NEVER;
    EACH_PATH(path, set) {
        if (path->group == UNKNOWN_GROUP)
            probe_login_start(&path->probe_login, path, NULL, path->isid, PROBE_LOGIN_LEAVE);
    }
    follow_survey(set);
}

/*
 * Every portal given is asked, so that a dead one holds nothing up. Those that are slower than the
 * first get a moment, as each may know only its own controller's portals.
 */

static void begin_discovery(struct path_set *set)
{
    struct topology *topology = &set->topology;
    topology->inquirers = calloc(set->count, sizeof(*topology->inquirers));
    if (!topology->inquirers) {
        error_no_memory(&set->failure);
        return;
    }
    topology->inquirer_count = set->count;
    topology->state = TOPOLOGY_DISCOVERING;
    topology->stragglers_until = NEVER;
    EACH_PATH(path, set)
        inquirer_start(&topology->inquirers[path->index], path);
}

/* False when the limit left a portal out. */
static bool take_discovery(struct path_set *set, const struct inquirer *inquirer)
{
    const struct hf_discovery_entry *entry;
    bool fits = true;
    for (size_t i = 0; (entry = hf_discovery_entry(inquirer->result, i)); i++) {
        struct portal portal;
        if (has_target(inquirer->path, entry->target_name) &&
            portal_parse(entry->portal, &portal, NULL, NULL) == HF_OK)
            fits &= add_portal(set, &portal, inquirer->path->url, entry->portal_group);
    }
    return fits;
}

/* An answer tells more than a refusal, and a refusal more than silence. */
static int merit(const struct inquirer *inquirer)
{
    return inquirer->result ? 2 : !inquirer->running && !error_is_silence(&inquirer->error);
}

/* The best of those that ask for the same target as this one. */
static const struct inquirer *best_for_target(const struct topology *topology,
                                              const struct inquirer *inquirer)
{
    const struct inquirer *best = NULL;
    for (uint32_t i = 0; i < topology->inquirer_count; i++) {
        const struct inquirer *other = &topology->inquirers[i];
        if (has_target(other->path, path_target_name(inquirer->path)) &&
            (!best || merit(other) > merit(best)))
            best = other;
    }
    return best;
}

static void warn_of_failed_discovery(struct path_set *set, const struct inquirer *inquirer)
{
    paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
               "using only the portals given, as discovery failed: %s%s",
               inquirer->running ? "there was no answer in time" : inquirer->error.message,
               inquirer->error.status == HF_ERR_AUTH
                   ? "; if discovery has its own account, give --discovery-user and "
                     "--discovery-secret-file"
                   : "");
}

static void take_discoveries(struct path_set *set)
{
    const struct topology *topology = &set->topology;
    bool fits = true;
    bool has_warned = false;
    for (uint32_t i = 0; i < topology->inquirer_count; i++) {
        const struct inquirer *inquirer = &topology->inquirers[i];
        if (inquirer->result) {
            fits &= take_discovery(set, inquirer);
        } else if (best_for_target(topology, inquirer) == inquirer) {
            warn_of_failed_discovery(set, inquirer);
            has_warned = true;
        }
    }
    if (!fits)
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "the target has more portals than the limit of %d paths; the rest go unused",
                   MAX_PATHS);
    else if (!has_warned && set->count == MAX(set->options->bind_count, 1))
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "discovery lists no further portal for this target, so only %s is used; name "
                   "any other with --portal",
                   set->paths[0].portal_text);
}

static void follow_discovery(struct path_set *set)
{
    struct topology *topology = &set->topology;
    const struct inquirer *best = topology->inquirers;
    bool running = false;
    for (uint32_t i = 0; i < topology->inquirer_count; i++) {
        const struct inquirer *inquirer = &topology->inquirers[i];
        running |= inquirer->running != NULL;
        best = merit(inquirer) > merit(best) ? inquirer : best;
    }
    if (best->result)
        topology->stragglers_until =
            MIN(topology->stragglers_until, paths_now(set) + STRAGGLER_WAIT);
    if (running && !waker_is_due(&set->waker, topology->stragglers_until))
        return;
    if (merit(best) == 0) {
        set->failure = best->error;
        return;
    }
    take_discoveries(set);
    topology_cancel(set);
    begin_survey(set);
}

void topology_settle(struct path_set *set)
{
    switch (set->topology.state) {
    case TOPOLOGY_NEW:
        add_given_portals(set);
        if (set->options->multipath)
            begin_discovery(set);
        else
            begin_survey(set);
        break;
    case TOPOLOGY_DISCOVERING:
        follow_discovery(set);
        break;
    case TOPOLOGY_SURVEYING:
        follow_survey(set);
        break;
    default:
        follow_joining(set);
        break;
    }
}

void topology_cancel(struct path_set *set)
{
    struct topology *topology = &set->topology;
    for (uint32_t i = 0; i < topology->inquirer_count; i++)
        inquirer_end(&topology->inquirers[i]);
    free(topology->inquirers);
    topology->inquirers = NULL;
    topology->inquirer_count = 0;
    join_trial_end(&topology->join_trial);
}
