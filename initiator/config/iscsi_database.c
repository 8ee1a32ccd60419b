/* Walks open-iscsi's folders, and gathers its records by target. */
#include "config/iscsi_database.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "config/iscsi_record.h"

#define USUAL_FOLDER "/etc/iscsi"
#define OTHER_NODES  "/var/lib/iscsi/nodes" /* Red Hat's place, and newer releases' */

enum {
    MAX_DEPTH = 3, /* nodes/TARGET/PORTAL/IFACE; without a portal group tag, PORTAL is the record */
    MAX_NODES = 4096,
};

struct reader {
    struct iscsi_database *database;
    struct settings defaults;
};

static struct iscsi_node *find_node(struct iscsi_database *database, const char *target,
                                    const char *initiator)
{
    for (size_t i = database->count; i-- > 0;) {
        struct iscsi_node *node = &database->nodes[i];
        if (strcasecmp(node->target_name, target) == 0 &&
            strcasecmp(node->initiator_name, initiator) == 0)
            return node;
    }
    return NULL;
}

static enum hf_status add_record(struct iscsi_database *database, const struct settings *record,
                                 struct hf_error *error)
{
    const char *target = settings_get(record, "node.name");
    const char *initiator = settings_get(record, "iface.initiatorname");
    if (initiator && setting_check("initiator-name", initiator, error) != HF_OK)
        return HF_ERR_USAGE;
    initiator = initiator ? initiator : database->initiator_name;
    struct iscsi_node *node = target ? find_node(database, target, initiator) : NULL;
    if (node)
        return iscsi_record_convert(record, &node->settings, node->losses, error);

    if (database->count == MAX_NODES)
        return error_set(error, HF_ERR_SYSTEM, "there are more than %d targets", MAX_NODES);
    struct iscsi_node *nodes = reallocarray(database->nodes, database->count + 1, sizeof(*nodes));
    if (!nodes)
        return error_no_memory(error);
    database->nodes = nodes;
    node = &nodes[database->count];
    *node = (struct iscsi_node){.losses = json_array()};
    enum hf_status status = node->losses
                                ? iscsi_record_convert(record, &node->settings, node->losses, error)
                                : error_no_memory(error);
    if (status != HF_OK) {
        settings_clear(&node->settings);
        json_decref(node->losses);
        return status;
    }
    snprintf(node->target_name, sizeof(node->target_name), "%s", target);
    snprintf(node->initiator_name, sizeof(node->initiator_name), "%s", initiator);
    database->count++;
    return HF_OK;
}

/* A bad record is listed and passed over. A local failure, or a lack of rights, ends the import. */
static enum hf_status read_record(struct reader *reader, const char *path, struct hf_error *error)
{
    AUTO_SETTINGS struct settings record = {0};
    enum hf_status status = iscsi_record_read(path, &record, error);
    const bool names_path = status != HF_OK;
    if (status == HF_OK)
        status = iscsi_record_complete(&record, &reader->defaults, error);
    if (status == HF_OK)
        status = add_record(reader->database, &record, error);
    if (status == HF_OK || status == HF_ERR_SYSTEM || status == HF_ERR_PERMISSION)
        return status;
    return loss_add(reader->database->losses, error, "%s%s%s", names_path ? "" : path,
                    names_path ? "" : ": ", error->message);
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && entry->d_name[strlen(entry->d_name) - 1] != '~';
}

/* In sorted order, so that each import chooses the same first portal and the same names. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by MAX_DEPTH
static enum hf_status read_tree(struct reader *reader, const char *path, int depth,
                                struct hf_error *error)
{
    struct dirent **entries = NULL;
    int count = scandir(path, &entries, is_visible, alphasort);
    if (count < 0 && errno == ENOTDIR)
        return read_record(reader, path, error);
    if (count < 0)
        return errno == ENOENT ? HF_OK : error_from_errno(error, errno, "cannot read %s", path);

    enum hf_status status = HF_OK;
    for (int i = 0; i < count; i++) {
        char inner[PATH_MAX];
        snprintf(inner, sizeof(inner), "%s/%s", path, entries[i]->d_name);
        if (status == HF_OK && depth < MAX_DEPTH)
            status = read_tree(reader, inner, depth + 1, error);
        free(entries[i]);
    }
    free(entries);
    return status;
}

static enum hf_status list_unused_defaults(const struct reader *reader, struct hf_error *error)
{
    json_t *losses = reader->database->losses;
    enum hf_status status = HF_OK;
    if (settings_get(&reader->defaults, "discovery.sendtargets.auth.password"))
        status = loss_add(losses, error,
                          "iscsid.conf: the CHAP account for discovery; give \"holdfast discover\" "
                          "--user and --secret-file");
    if (status == HF_OK && settings_get(&reader->defaults, "node.session.auth.password"))
        status = loss_add(losses, error,
                          "iscsid.conf: the CHAP account for targets that are added later; give "
                          "\"holdfast save\" --user and --secret-file");
    return status;
}

static enum hf_status read_all(struct reader *reader, const char *folder, bool is_usual,
                               struct hf_error *error)
{
    struct iscsi_database *database = reader->database;
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/initiatorname.iscsi", folder);
    enum hf_status status = initiator_name_read(path, database->initiator_name, error);
    if (status == HF_ERR_NOT_FOUND)
        status = loss_add(database->losses, error, "the initiator name: %s", error->message);
    if (status != HF_OK)
        return status;

    snprintf(path, sizeof(path), "%s/iscsid.conf", folder);
    status = iscsi_record_read(path, &reader->defaults, error);
    if (status == HF_OK || status == HF_ERR_NOT_FOUND)
        status = list_unused_defaults(reader, error);

    snprintf(path, sizeof(path), "%s/nodes", folder);
    if (status == HF_OK)
        status = read_tree(reader, path, 0, error);
    if (status == HF_OK && is_usual)
        status = read_tree(reader, OTHER_NODES, 0, error);
    /* The missing name is then the only loss. */
    if (status == HF_OK && !database->initiator_name[0] && database->count == 0 &&
        json_array_size(database->losses) == 1)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "%s holds neither an initiator name nor node records of open-iscsi",
                         folder);
    return status;
}

enum hf_status iscsi_database_read(const char *folder, struct iscsi_database *database,
                                   struct hf_error *error)
{
    database->losses = json_array();
    if (!database->losses)
        return error_no_memory(error);
    struct reader reader = {.database = database};
    enum hf_status status = read_all(&reader, folder ? folder : USUAL_FOLDER, !folder, error);
    settings_clear(&reader.defaults);
    return status;
}

void iscsi_database_clear(struct iscsi_database *database)
{
    for (size_t i = 0; i < database->count; i++) {
        settings_clear(&database->nodes[i].settings);
        json_decref(database->nodes[i].losses);
    }
    free(database->nodes);
    json_decref(database->losses);
    *database = (struct iscsi_database){0};
}
