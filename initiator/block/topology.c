#include "block/topology.h"

#include <stdio.h>
#include <strings.h>

#include "block/target.h"
#include "net/discover.h"

static struct path *find_path(struct hf_target *target, const struct portal *portal,
                              const char *bind)
{
    EACH_PATH(path, target) {
        if (path->bind == bind && portal_equal(&path->portals[0], portal))
            return path;
    }
    return NULL;
}

/* One path from each source. False when the limit left one out. */
static bool add_portal(struct hf_target *target, const struct portal *portal, int32_t group)
{
    const struct hf_options *options = &target->options;
    for (uint32_t i = 0; i < MAX(options->bind_count, 1); i++) {
        const char *bind = options->bind_count > 0 ? options->binds[i] : NULL;
        struct path *path = find_path(target, portal, bind);
        if (!path) {
            if (target->path_count == MAX_PATHS)
                return false;
            path = &target->paths[target->path_count];
            path_init(path, target, target->path_count++, portal, bind);
        }
        if (group != UNKNOWN_GROUP)
            path->terms.group = group;
    }
    return true;
}

static bool assign_isids(struct hf_target *target)
{
    EACH_PATH(path, target) {
        char name[PORTAL_TEXT_SIZE + sizeof(" from ") + BIND_TEXT_SIZE];
        snprintf(name, sizeof(name), "%s%s%s", path->portal_text, path->bind ? " from " : "",
                 path->bind ? path->bind : "");
        struct hf_error error = {0};
        error.status = options_isid(&target->options, path->index, name, path->isid, &error);
        /* Two sessions with one ISID would evict each other for ever. */
        for (const struct path *other = target->paths; !error.status && other < path; other++) {
            if (memcmp(other->isid, path->isid, ISID_SIZE) == 0)
                error_set(&error, HF_ERR_USAGE, "the path %s has the ISID of another", name);
        }
        if (error.status != HF_OK) {
            target->failure = error;
            return false;
        }
    }
    return true;
}

/* With several connections to a session, the portals of one group share a session. */

static bool wants_merging(const struct hf_target *target)
{
    return target->options.session.offer.max_connections > 1 &&
           target->path_count > MAX(target->options.bind_count, 1);
}

static void merge_groups(struct hf_target *target)
{
    unsigned kept = 0;
    EACH_PATH(path, target) {
        struct path *first = target->paths;
        while (first < target->paths + kept &&
               (first->bind != path->bind || !is_same_group(first->terms.group, path->terms.group)))
            first++;
        if (first == target->paths + kept) {
            if (first != path)
                *first = *path;
            first->index = kept++;
        } else if (first->portal_count < MAX_PORTALS) {
            first->portals[first->portal_count++] = path->portals[0];
        }
    }
    target->path_count = kept;
}

static bool may_span_groups(const struct hf_target *target)
{
    const struct path *first = &target->paths[0];
    for (const struct path *path = first + 1; path < first + target->path_count; path++) {
        if (!is_same_group(first->terms.group, path->terms.group) &&
            !portal_equal(&first->portals[0], &path->portals[0]))
            return true;
    }
    return false;
}

static void conclude(struct hf_target *target)
{
    if (wants_merging(target))
        merge_groups(target);
    target->topology.solicit_all_data =
        may_span_groups(target) && !target->options.unsolicited_chosen;
    target->topology.state = TOPOLOGY_KNOWN;
}

static void follow_survey(struct hf_target *target)
{
    struct topology *topology = &target->topology;
    bool running = false;
    bool answered = false;
    EACH_PATH(path, target) {
        if (path->visit.state == VISIT_SUCCEEDED)
            path->terms.group = path->visit.group;
        running |= path->visit.state == VISIT_RUNNING;
        answered |= path->visit.state == VISIT_SUCCEEDED || path->terms.group != UNKNOWN_GROUP;
    }
    if (answered)
        topology->survey_ends_at =
            MIN(topology->survey_ends_at, target_now(target) + STRAGGLER_WAIT);
    if (running && !target_is_due(target, topology->survey_ends_at))
        return;
    EACH_PATH(path, target)
        visit_end(&path->visit);
    if (answered)
        conclude(target);
    else
        target->failure = *paths_best_error(target);
}

static void begin_survey(struct hf_target *target)
{
    if (!assign_isids(target))
        return;
    if (!wants_merging(target)) {
        conclude(target);
        return;
    }
    target->topology.state = TOPOLOGY_SURVEYING;
    target->topology.survey_ends_at = NEVER;
    EACH_PATH(path, target) {
        if (path->terms.group == UNKNOWN_GROUP)
            visit_start(path, path);
    }
    follow_survey(target);
}

/* Every portal given is asked, so that a dead one holds nothing up. The first answer counts. */

static void discovered(void *user, const struct hf_error *error)
{
    struct inquirer *inquirer = user;
    inquirer->running = NULL;
    if (error)
        inquirer->error = *error;
    target_touch(inquirer->target);
}

static void begin_discovery(struct hf_target *target)
{
    const struct session_config *config = &target->options.session;
    struct inquirer *inquirers = calloc(MAX_PORTALS, sizeof(*inquirers));
    if (!inquirers) {
        error_no_memory(&target->failure);
        return;
    }
    target->topology.inquirers = inquirers;
    target->topology.state = TOPOLOGY_DISCOVERING;
    struct hf_options options = target->options;
    for (uint32_t i = 0; i < config->portal_count; i++) {
        struct inquirer *inquirer = &inquirers[i];
        inquirer->target = target;
        options.session.portals[0] = config->portals[i];
        if (discovery_start(target->context, &options, &inquirer->result, discovered, inquirer,
                            &inquirer->running) != HF_OK)
            error_no_memory(&target->failure);
    }
    explicit_bzero(&options, sizeof(options));
}

static void take_discovery(struct hf_target *target, const struct hf_discovery *discovery)
{
    const struct hf_discovery_entry *entry;
    for (size_t i = 0; (entry = hf_discovery_entry(discovery, i)); i++) {
        struct portal portal;
        if (strcasecmp(entry->target_name, target->options.session.target_name) != 0 ||
            portal_parse(entry->portal, &portal, NULL, NULL) != HF_OK ||
            add_portal(target, &portal, entry->portal_group))
            continue;
        target_emit(target, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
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

static void follow_discovery(struct hf_target *target)
{
    const struct inquirer *inquirers = target->topology.inquirers;
    const struct inquirer *best = inquirers;
    bool running = false;
    for (uint32_t i = 0; i < target->options.session.portal_count; i++) {
        running |= inquirers[i].running != NULL;
        if (merit(&inquirers[i]) > merit(best))
            best = &inquirers[i];
    }
    if (best->result) {
        take_discovery(target, best->result);
    } else if (running) {
        return;
    } else if (error_is_silence(&best->error)) {
        target->failure = best->error;
        return;
    } else {
        target_emit(target, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                    "using only the portals given, as discovery failed: %s", best->error.message);
    }
    topology_cancel(target);
    begin_survey(target);
}

void topology_settle(struct hf_target *target)
{
    switch (target->topology.state) {
    case TOPOLOGY_NEW:
        for (uint32_t i = 0; i < target->options.session.portal_count; i++)
            add_portal(target, &target->options.session.portals[i], UNKNOWN_GROUP);
        if (target->options.multipath)
            begin_discovery(target);
        else
            begin_survey(target);
        break;
    case TOPOLOGY_DISCOVERING:
        follow_discovery(target);
        break;
    default:
        follow_survey(target);
        break;
    }
}

void topology_cancel(struct hf_target *target)
{
    struct inquirer *inquirers = target->topology.inquirers;
    for (uint32_t i = 0; inquirers && i < target->options.session.portal_count; i++) {
        if (inquirers[i].running)
            discovery_cancel(inquirers[i].running);
        hf_discovery_free(inquirers[i].result);
    }
    free(inquirers);
    target->topology.inquirers = NULL;
}
