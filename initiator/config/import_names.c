/* Chooses saved names, so that importing again never gives one to another server. */
#include "config/import_names.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <holdfast/options.h>

#include "config/same_portal.h"

enum {
    SUFFIX_ROOM = 8
};

/* What a name that is taken has to do with a group of records. */
enum relation {
    UNRELATED,
    NAMESAKE, /* the same initiator and target names, at other portals */
    SAME_TARGET,
};

/* What follows the last colon is the part that an administrator chose. */
static void stem_of(const char *target, char stem[SAVED_NAME_SIZE])
{
    const char *colon = strrchr(target, ':');
    size_t length = 0;
    for (const char *next = colon ? colon + 1 : target;
         *next && length < SAVED_NAME_SIZE - SUFFIX_ROOM; next++) {
        if (isalnum((unsigned char)*next) || (length > 0 && strchr("._", *next)))
            stem[length++] = (char)tolower((unsigned char)*next);
        else if (length > 0)
            stem[length++] = '-';
    }
    snprintf(stem + length, SAVED_NAME_SIZE - length, "%s", length ? "" : "target");
}

static enum relation relate_portal(const struct iscsi_groups *groups, size_t leader,
                                   const char *target, const char *portal)
{
    enum relation relation = UNRELATED;
    for (size_t i = leader; relation != SAME_TARGET && i < groups->database->count; i++) {
        const struct iscsi_address *address = &groups->database->nodes[i].address;
        if (groups->members[i].leader == leader && strcasecmp(address->target, target) == 0)
            relation = is_same_portal(address->portal, portal) ? SAME_TARGET : NAMESAKE;
    }
    return relation;
}

static enum relation relate_paths(const struct iscsi_groups *groups, size_t leader,
                                  const struct settings *saved, struct hf_options *parsed)
{
    char own_target[INITIATOR_NAME_SIZE];
    if (hf_options_set(parsed, "url", settings_get(saved, "url"), NULL) != HF_OK)
        return UNRELATED;
    snprintf(own_target, sizeof(own_target), "%s", hf_options_get(parsed, "target") ?: "");
    enum relation closest = UNRELATED;
    for (size_t i = 0; i < saved->count; i++) {
        const struct setting *item = &saved->items[i];
        if (!(setting_type_find(item->name)->flags & SETTING_IS_URL) ||
            hf_options_set(parsed, "url", item->value, NULL) != HF_OK)
            continue;
        const enum relation relation =
            relate_portal(groups, leader, hf_options_get(parsed, "target") ?: own_target,
                          hf_options_get(parsed, "portal"));
        closest = MAX(closest, relation);
    }
    return closest;
}

/* A file that cannot be understood is somebody else's. */
static enum hf_status relate_saved(const struct iscsi_groups *groups, size_t leader,
                                   const char *default_initiator, const char *name,
                                   enum relation *relation, struct hf_error *error)
{
    AUTO_SETTINGS struct settings saved = {0};
    const char *initiator = groups->database->nodes[leader].initiator_name;
    const enum hf_status status = saved_load(name, &saved, error);
    if (status != HF_OK)
        return status == HF_ERR_SYSTEM ? status : HF_OK;
    if (strcasecmp(settings_get(&saved, "initiator-name") ?: default_initiator,
                   *initiator ? initiator : default_initiator) != 0)
        return HF_OK;
    struct hf_options *parsed = hf_options_new();
    if (!parsed)
        return error_no_memory(error);
    *relation = relate_paths(groups, leader, &saved, parsed);
    hf_options_free(parsed);
    return HF_OK;
}

static const struct iscsi_node *find_holder(const struct iscsi_groups *groups, size_t leader,
                                            const struct import_name *names)
{
    for (size_t i = 0; i < leader; i++) {
        if (strcmp(names[i].text, names[leader].text) == 0)
            return &groups->database->nodes[i];
    }
    return NULL;
}

enum hf_status import_name_choose(const struct iscsi_groups *groups, size_t leader,
                                  const char *default_initiator, struct import_name *names,
                                  struct hf_error *error)
{
    const struct iscsi_node *node = &groups->database->nodes[leader];
    struct import_name *name = &names[leader];
    char stem[SAVED_NAME_SIZE];
    stem_of(node->address.target, stem);
    memcpy(name->text, stem, SAVED_NAME_SIZE);
    for (unsigned number = 2;; number++) {
        char path[PATH_MAX];
        enum hf_status status = saved_path(name->text, path, error);
        name->exists = status == HF_OK && access(path, F_OK) == 0;
        enum relation relation = UNRELATED;
        if (name->exists)
            status = relate_saved(groups, leader, default_initiator, name->text, &relation, error);
        const struct iscsi_node *holder = find_holder(groups, leader, names);
        if (status != HF_OK || relation == SAME_TARGET || (!name->exists && !holder))
            return status;
        name->has_namesake |=
            relation == NAMESAKE || (holder && iscsi_has_same_names(holder, node));
        snprintf(name->text, SAVED_NAME_SIZE, "%.56s-%u", stem, number % 1000000);
    }
}
