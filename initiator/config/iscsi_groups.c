/* Joins records on evidence, and makes one target's settings of each group. */
#include "config/iscsi_groups.h"

#include <stdio.h>
#include <string.h>

#include "config/iscsi_sessions.h"

static const struct iscsi_node *node_at(const struct iscsi_groups *groups, size_t index)
{
    return &groups->database->nodes[index];
}

static bool has_same_portal(const struct iscsi_node *a, const struct iscsi_node *b)
{
    return strcasecmp(a->address.portal, b->address.portal) == 0;
}

static bool both_say(const struct iscsi_node *a, const struct iscsi_node *b, const char *key)
{
    const char *ours = settings_get(&a->record, key);
    const char *theirs = settings_get(&b->record, key);
    return ours && theirs && strcasecmp(ours, theirs) == 0;
}

/* The target itself listed both portals. An iSNS server would list those of any two servers. */
static bool were_listed_together(const struct iscsi_node *a, const struct iscsi_node *b)
{
    const char *type = settings_get(&a->record, "node.discovery_type");
    return type && strcasecmp(type, "send_targets") == 0 && both_say(a, b, "node.discovery_type") &&
           both_say(a, b, "node.discovery_address") && both_say(a, b, "node.discovery_port");
}

/* dm-multipath is using them as one, and each LUN has the same number through both. */
static bool share_maps(const json_t *a, const json_t *b)
{
    const json_t *maps = json_object_get(a, "maps");
    return json_object_size(maps) > 0 && json_equal(maps, json_object_get(b, "maps"));
}

static bool belong_together(const struct iscsi_groups *groups, size_t i, size_t j)
{
    const struct iscsi_node *a = node_at(groups, i);
    const struct iscsi_node *b = node_at(groups, j);
    if (share_maps(groups->members[i].session, groups->members[j].session))
        return strcasecmp(a->initiator_name, b->initiator_name) == 0;
    return iscsi_has_same_names(a, b) && (has_same_portal(a, b) || were_listed_together(a, b));
}

static void join(struct iscsi_groups *groups, size_t i, size_t j)
{
    const size_t kept = MIN(groups->members[i].leader, groups->members[j].leader);
    const size_t gone = MAX(groups->members[i].leader, groups->members[j].leader);
    for (size_t k = gone; kept != gone && k < groups->database->count; k++) {
        if (groups->members[k].leader == gone)
            groups->members[k].leader = kept;
    }
}

static long tag_of(const struct iscsi_node *node)
{
    return strtol(settings_get(&node->record, "node.tpgt") ?: "-1", NULL, 10);
}

/* A target's portal groups each have their own tag, where servers that are alike repeat them. */
static bool tags_never_repeat(const struct iscsi_groups *groups, size_t first)
{
    const size_t count = groups->database->count;
    for (size_t i = first; i < count; i++) {
        const struct iscsi_node *node = node_at(groups, i);
        if (!iscsi_has_same_names(node_at(groups, first), node))
            continue;
        if (tag_of(node) < 0)
            return false;
        for (size_t j = i + 1; j < count; j++) {
            if (groups->members[i].leader != groups->members[j].leader &&
                iscsi_has_same_names(node, node_at(groups, j)) &&
                (tag_of(node) == tag_of(node_at(groups, j)) ||
                 iscsi_groups_compare(groups, i, j) == ISCSI_DISTINCT))
                return false;
        }
    }
    return true;
}

static void join_portal_groups(struct iscsi_groups *groups, size_t index)
{
    size_t first = 0;
    while (!iscsi_has_same_names(node_at(groups, first), node_at(groups, index)))
        first++;
    if (groups->members[first].leader != groups->members[index].leader &&
        tags_never_repeat(groups, first))
        join(groups, first, index);
}

enum hf_status iscsi_groups_find(const struct iscsi_database *database, struct iscsi_groups *groups,
                                 struct hf_error *error)
{
    groups->database = database;
    groups->sessions = iscsi_sessions_read();
    groups->members = calloc(database->count + 1, sizeof(*groups->members));
    if (!groups->sessions || !groups->members)
        return error_no_memory(error);
    for (size_t i = 0; i < database->count; i++)
        groups->members[i] =
            (struct iscsi_member){i, iscsi_sessions_find(groups->sessions, &database->nodes[i])};
    for (size_t i = 0; i < database->count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (belong_together(groups, i, j))
                join(groups, i, j);
        }
    }
    for (size_t i = 0; i < database->count; i++)
        join_portal_groups(groups, i);
    return HF_OK;
}

void iscsi_groups_clear(struct iscsi_groups *groups)
{
    json_decref(groups->sessions);
    free(groups->members);
    *groups = (struct iscsi_groups){0};
}

static bool share_a_value(json_t *ours, json_t *theirs)
{
    for (void *a = json_object_iter(ours); a; a = json_object_iter_next(ours, a)) {
        for (void *b = json_object_iter(theirs); b; b = json_object_iter_next(theirs, b)) {
            if (json_equal(json_object_iter_value(a), json_object_iter_value(b)))
                return true;
        }
    }
    return false;
}

enum iscsi_likeness iscsi_groups_compare(const struct iscsi_groups *groups, size_t a, size_t b)
{
    const struct iscsi_node *ours = node_at(groups, a);
    const struct iscsi_node *theirs = node_at(groups, b);
    json_t *our_wwids = json_object_get(groups->members[a].session, "wwids");
    json_t *their_wwids = json_object_get(groups->members[b].session, "wwids");
    if (strcasecmp(ours->initiator_name, theirs->initiator_name) != 0)
        return ISCSI_DISTINCT;
    if (json_object_size(our_wwids) > 0 && json_object_size(their_wwids) > 0)
        return share_a_value(our_wwids, their_wwids) ? ISCSI_SAME_WWID : ISCSI_DISTINCT;
    if (iscsi_has_same_names(ours, theirs))
        return ISCSI_SAME_NAME;
    /* A second name at one portal would be no second way in. */
    return has_same_portal(ours, theirs) ? ISCSI_DISTINCT : ISCSI_UNKNOWN;
}

static size_t count_of(const struct settings *settings, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < settings->count; i++)
        count += strcmp(settings->items[i].name, name) == 0;
    return count;
}

static enum hf_status add_portal(const struct iscsi_address *first,
                                 const struct iscsi_address *next, struct settings *settings,
                                 struct hf_error *error)
{
    if (strcasecmp(first->url, next->url) == 0)
        return HF_OK;
    const bool has_own_name = strcasecmp(first->target, next->target) != 0;
    return settings_add(settings, "portal", has_own_name ? next->url : next->portal, error);
}

static void remove_last(struct settings *settings, const char *name)
{
    size_t at = settings->count - 1;
    while (strcmp(settings->items[at].name, name) != 0)
        at--;
    settings_remove_at(settings, at);
}

/* Redundancy goes before speed: first sessions are given up, then sources, then portals. */
static enum hf_status fit_limits(struct settings *settings, json_t *losses, struct hf_error *error)
{
    const size_t sessions = strtoul(settings_get(settings, "sessions") ?: "1", NULL, 10);
    size_t portals = 1 + count_of(settings, "portal");
    size_t sources = MAX(1, count_of(settings, "bind"));
    const size_t wanted = portals * sources * sessions;
    if (portals <= MAX_LOGIN_PORTALS && wanted <= MAX_LOGIN_PATHS)
        return HF_OK;
    for (; portals > MAX_LOGIN_PORTALS; portals--)
        remove_last(settings, "portal");
    for (; portals * sources > MAX_LOGIN_PATHS; sources--)
        remove_last(settings, "bind");

    char text[16];
    const size_t kept = MIN(sessions, MAX_LOGIN_PATHS / (portals * sources));
    snprintf(text, sizeof(text), "%u", (unsigned)kept);
    if (kept < sessions && settings_add(settings, "sessions", text, error) != HF_OK)
        return HF_ERR_SYSTEM;
    return loss_add(losses, error, "%zu of %zu paths: a login has at most %d, through %d portals",
                    wanted - portals * sources * kept, wanted, MAX_LOGIN_PATHS, MAX_LOGIN_PORTALS);
}

enum hf_status iscsi_group_convert(const struct iscsi_groups *groups, size_t leader,
                                   struct settings *settings, json_t *losses,
                                   struct hf_error *error)
{
    const struct iscsi_address *first = &node_at(groups, leader)->address;
    enum hf_status status = settings_add(settings, "url", first->url, error);
    for (size_t i = leader; status == HF_OK && i < groups->database->count; i++) {
        if (groups->members[i].leader != leader)
            continue;
        status = add_portal(first, &node_at(groups, i)->address, settings, error);
        if (status == HF_OK)
            status = iscsi_record_convert(&node_at(groups, i)->record, settings, losses, error);
    }
    return status == HF_OK ? fit_limits(settings, losses, error) : status;
}
