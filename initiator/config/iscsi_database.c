/* Walks open-iscsi's folders, and reads the records in them. */
#include "config/iscsi_database.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#define USUAL_FOLDER "/etc/iscsi"
#define OTHER_FOLDER "/var/lib/iscsi" /* Red Hat's place for records, and newer releases' */

enum {
    /*
     * nodes/TARGET/PORTAL/IFACE; without a portal group tag, PORTAL is the record. A '/' in the
     * target's name makes a further folder.
     */
    MAX_DEPTH = 6,
    MAX_NODES = 8192,
};

struct reader {
    struct iscsi_database *database;
    struct settings defaults;
    const char *folder; /* whose records are being read */
};

/* A discovery has a record of its own, for which iscsid.conf only gave the first values. */
static enum hf_status add_discovery_account(const struct reader *reader, struct settings *record,
                                            struct hf_error *error)
{
    if (strcasecmp(settings_get(record, "node.discovery_type") ?: "send_targets", "send_targets"))
        return HF_OK;
    char path[PATH_MAX];
    AUTO_SETTINGS struct settings discovery = {0};
    snprintf(path, sizeof(path), "%s/send_targets/%s,%s/st_config", reader->folder,
             settings_get(record, "node.discovery_address") ?: "",
             settings_get(record, "node.discovery_port") ?: "3260");
    const enum hf_status status = iscsi_record_read(path, &discovery, error);
    if (status == HF_OK || status == HF_ERR_NOT_FOUND)
        return iscsi_record_add_discovery(record, status == HF_OK ? &discovery : &reader->defaults,
                                          error);
    if (status == HF_ERR_SYSTEM || status == HF_ERR_PERMISSION)
        return status;
    return loss_add(reader->database->losses, error, "%s", error->message);
}

/* Takes the record, and leaves it empty. */
static enum hf_status add_node(struct iscsi_database *database, struct settings *record,
                               struct hf_error *error)
{
    struct iscsi_node node = {.record = *record};
    const char *initiator = settings_get(record, "iface.initiatorname");
    enum hf_status status = iscsi_record_address(record, &node.address, error);
    if (status == HF_OK && initiator)
        status = setting_check("initiator-name", initiator, error);
    if (status != HF_OK)
        return status;
    snprintf(node.initiator_name, sizeof(node.initiator_name), "%s",
             initiator ?: database->initiator_name);

    if (database->count == MAX_NODES)
        return error_set(error, HF_ERR_SYSTEM, "there are more than %d records", MAX_NODES);
    struct iscsi_node *nodes = reallocarray(database->nodes, database->count + 1, sizeof(*nodes));
    if (!nodes)
        return error_no_memory(error);
    database->nodes = nodes;
    nodes[database->count++] = node;
    *record = (struct settings){0};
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
        status = add_discovery_account(reader, &record, error);
    if (status == HF_OK)
        status = add_node(reader->database, &record, error);
    if (status == HF_OK || status == HF_ERR_SYSTEM || status == HF_ERR_PERMISSION)
        return status;
    reader->database->unusable++;
    return loss_add(reader->database->losses, error, "%s%s%s", names_path ? "" : path,
                    names_path ? "" : ": ", error->message);
}

static int is_inside(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static int is_portal(const struct dirent *entry)
{
    return strchr(entry->d_name, ',') != NULL;
}

/* Editors leave such names behind, but a target may have one too. */
static bool is_leftover(const char *path, const char *name)
{
    if (name[0] != '.' && name[strlen(name) - 1] != '~')
        return false;
    struct dirent **portals = NULL;
    const int count = scandir(path, &portals, is_portal, NULL);
    for (int i = 0; i < count; i++)
        free(portals[i]);
    free(portals);
    return count <= 0;
}

/* In sorted order, so that each import chooses the same first portal and the same names. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by MAX_DEPTH
static enum hf_status read_tree(struct reader *reader, const char *path, int depth,
                                struct hf_error *error)
{
    struct dirent **entries = NULL;
    int count = scandir(path, &entries, is_inside, alphasort);
    if (count < 0 && errno == ENOTDIR)
        return read_record(reader, path, error);
    if (count < 0)
        return errno == ENOENT ? HF_OK : error_from_errno(error, errno, "cannot read %s", path);

    enum hf_status status = HF_OK;
    for (int i = 0; i < count; i++) {
        char inner[PATH_MAX];
        snprintf(inner, sizeof(inner), "%s/%s", path, entries[i]->d_name);
        if (status == HF_OK && depth < MAX_DEPTH && !is_leftover(inner, entries[i]->d_name))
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
                          "iscsid.conf: the CHAP account for a later discovery; give \"holdfast "
                          "discover\" --user and --secret-file");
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
    reader->folder = folder;
    if (status == HF_OK)
        status = read_tree(reader, path, 0, error);
    reader->folder = OTHER_FOLDER;
    if (status == HF_OK && is_usual)
        status = read_tree(reader, OTHER_FOLDER "/nodes", 0, error);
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
    for (size_t i = 0; i < database->count; i++)
        settings_clear(&database->nodes[i].record);
    free(database->nodes);
    json_decref(database->losses);
    *database = (struct iscsi_database){0};
}
