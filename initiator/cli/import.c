/* holdfast import: saves the targets that open-iscsi knows. */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/import_boot.h"
#include "cli/output.h"
#include "config/folders.h"
#include "config/import_names.h"
#include "config/saved_format.h"
#include "config/typed_file.h"
#include "os/files.h"

#define NAME_FILE "initiatorname.iscsi"

struct import {
    struct iscsi_database database;
    struct iscsi_groups groups;
    struct import_name *names; /* one for each record; set for those that lead a group */
    bool is_dry_run, enables;
    char default_name[INITIATOR_NAME_SIZE]; /* what Holdfast will go by */
    json_t *targets;                        /* the report, by saved name */
};

static void import_clear(struct import *import)
{
    free(import->names);
    iscsi_groups_clear(&import->groups);
    iscsi_database_clear(&import->database);
    json_decref(import->targets);
}

static bool has_name_file(enum folder folder)
{
    char path[PATH_MAX];
    return folder_file(folder, path, NULL, NAME_FILE) == HF_OK && access(path, F_OK) == 0;
}

static bool has_own_name(void)
{
    const char *chosen = getenv("HOLDFAST_INITIATOR_NAME");
    return (chosen && *chosen) || has_name_file(FOLDER_CONFIG) || has_name_file(FOLDER_STATE);
}

static enum hf_status find_default_name(struct import *import, struct hf_error *error)
{
    const enum hf_status status = initiator_name_find(import->default_name, error);
    if (status == HF_ERR_NOT_FOUND)
        memcpy(import->default_name, import->database.initiator_name, INITIATOR_NAME_SIZE);
    return status == HF_ERR_NOT_FOUND ? HF_OK : status;
}

/* A copy, so that removing open-iscsi does not rename the host. A name already in use stays. */
static enum hf_status adopt_initiator_name(struct import *import, struct hf_error *error)
{
    const char *theirs = import->database.initiator_name;
    if (!*theirs || strcasecmp(theirs, import->default_name) != 0 || has_own_name() ||
        import->is_dry_run)
        return HF_OK;

    char path[PATH_MAX];
    char text[INITIATOR_NAME_SIZE + 64];
    snprintf(text, sizeof(text), "# Imported from open-iscsi.\nInitiatorName=%s\n", theirs);
    enum hf_status status = folder_prepare(FOLDER_CONFIG, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_CONFIG, path, error, NAME_FILE);
    return status != HF_OK ? status
                           : file_create(path, text, strlen(text), S_IRUSR | S_IWUSR, error);
}

static enum hf_status store(const struct import *import, size_t leader, json_t *losses,
                            struct hf_error *error)
{
    const struct import_name *name = &import->names[leader];
    const char *initiator = import->database.nodes[leader].initiator_name;
    AUTO_SETTINGS struct settings settings = {0};
    enum hf_status status = iscsi_group_convert(&import->groups, leader, &settings, losses, error);
    if (status == HF_OK && *initiator && strcasecmp(initiator, import->default_name) != 0)
        status = settings_add(&settings, "initiator-name", initiator, error);
    if (status == HF_OK && name->has_namesake)
        status = settings_add(&settings, "instance", name->text, error);
    if (status != HF_OK || name->exists)
        return status;
    AUTO_TYPED_TEXT char *unsaved = NULL; /* so that a dry run meets the same refusals */
    return import->is_dry_run ? saved_format(&settings, &unsaved, error)
                              : saved_store(name->text, &settings, error);
}

static enum hf_status import_group(struct import *import, size_t leader, struct hf_error *error)
{
    const struct iscsi_address *address = &import->database.nodes[leader].address;
    struct import_name *name = &import->names[leader];
    json_auto_t *losses = json_array();
    enum hf_status status = losses ? import_name_choose(&import->groups, leader,
                                                        import->default_name, import->names, error)
                                   : error_no_memory(error);
    if (status == HF_OK)
        status = store(import, leader, losses, error);
    if (status == HF_ERR_USAGE) {
        name->text[0] = '\0';
        import->database.unusable++;
        return loss_add(import->database.losses, error, "%s: %s", address->target, error->message);
    }
    /* Groups that a person has joined share a name. */
    if (status != HF_OK || json_object_get(import->targets, name->text))
        return status;

    const char *result = name->exists ? "kept" : import->is_dry_run ? "new" : "saved";
    json_t *target = json_pack("{s:s, s:s, s:s, s:O}", "name", name->text, "url", address->url,
                               "result", result, "not_carried_over", losses);
    return json_object_set_new(import->targets, name->text, target) == 0 ? HF_OK
                                                                         : error_no_memory(error);
}

/* Says so where the records `first` and `later`, now saved apart, may have been two paths. */
static enum hf_status mention_lost_redundancy(struct import *import, size_t first, size_t later,
                                              struct hf_error *error)
{
    const char *kept = import->names[first].text;
    const char *apart = import->names[later].text;
    if (!*kept || !*apart || strcmp(kept, apart) == 0)
        return HF_OK;
    const enum iscsi_likeness likeness = iscsi_groups_compare(&import->groups, first, later);
    if (likeness == ISCSI_DISTINCT)
        return HF_OK;
    if (likeness == ISCSI_UNKNOWN)
        return loss_add(import->database.losses, error,
                        "multipath across target names: if two of these lead to the same disks, "
                        "that redundancy is lost; \"holdfast luns NAME\" shows the WWIDs, and "
                        "\"holdfast save NAME NAME --portal URL\" joins them");
    json_t *losses = json_object_get(json_object_get(import->targets, apart), "not_carried_over");
    return loss_add(
        losses, error,
        "it has the same %s as %s, which another server can have too; if it is a path "
        "to the same disks, redundancy is lost until \"holdfast save %s %s --portal %s\"",
        likeness == ISCSI_SAME_NAME ? "target name" : "WWID", kept, kept, kept,
        import->database.nodes[later].address.url);
}

static enum hf_status import_all(struct import *import, struct hf_error *error)
{
    const size_t count = import->database.count;
    import->names = calloc(count + 1, sizeof(*import->names));
    if (!import->names)
        return error_no_memory(error);
    enum hf_status status = iscsi_groups_find(&import->database, &import->groups, error);
    for (size_t i = 0; status == HF_OK && i < count; i++) {
        if (import->groups.members[i].leader != i)
            continue;
        status = import_group(import, i, error);
        for (size_t first = 0; status == HF_OK && first < i; first++)
            status = mention_lost_redundancy(import, first, i, error);
    }
    return status;
}

static enum hf_status enable_automatic(struct import *import, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < import->database.count; i++) {
        const char *name = import->names[import->groups.members[i].leader].text;
        json_t *target = json_object_get(import->targets, name);
        if (target && import_boot_is_automatic(&import->database.nodes[i].record))
            status = import_boot_enable(target, import->is_dry_run, error);
    }
    return status;
}

static void print_losses(const json_t *losses, const char *owner, bool *has_heading)
{
    for (size_t i = 0; i < json_array_size(losses); i++) {
        if (!*has_heading)
            printf("\nNot carried over:\n");
        *has_heading = true;
        printf("  %s%s%s\n", owner, *owner ? ": " : "",
               json_string_value(json_array_get(losses, i)));
    }
}

static enum hf_status print_text(const struct import *import, struct hf_error *error)
{
    if (import->database.initiator_name[0])
        printf("Initiator name: %s\n\n", import->database.initiator_name);
    const char *name;
    json_t *target;
    struct table table = {0};
    table_row(&table, json_object_size(import->targets) ? "NAME\tRESULT\tURL" : "No targets.");
    json_object_foreach(import->targets, name, target)
        table_row(&table, "%s\t%s\t%s", name, text_at(target, "result"), text_at(target, "url"));
    enum hf_status status = table_print(&table, 0, error);

    bool has_heading = false;
    json_object_foreach(import->targets, name, target)
        print_losses(json_object_get(target, "not_carried_over"), name, &has_heading);
    print_losses(import->database.losses, "", &has_heading);
    if (import->enables)
        import_boot_print(import->targets, import->is_dry_run);
    return status;
}

static enum hf_status print_as_json(const struct import *import, struct hf_error *error)
{
    const char *name = import->database.initiator_name;
    json_auto_t *report = json_pack("{s:s?, s:[], s:O}", "initiator_name", *name ? name : NULL,
                                    "targets", "not_carried_over", import->database.losses);
    json_t *target;
    json_object_foreach(import->targets, name, target) {
        if (json_array_append(json_object_get(report, "targets"), target) != 0)
            return error_no_memory(error);
    }
    return print_json(report, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    CLEANUP(import_clear)
    struct import import = {
        .is_dry_run = option_given(invocation, "dry-run"),
        .enables = option_given(invocation, "enable"),
        .targets = json_object(),
    };
    if (!import.targets)
        return error_no_memory(error);
    const char *folder = invocation->operand_count ? invocation->operands[0] : NULL;
    enum hf_status status = iscsi_database_read(folder, &import.database, error);
    if (status == HF_OK && import.enables)
        status = import_boot_check(error);
    if (status == HF_OK)
        status = find_default_name(&import, error);
    if (status == HF_OK)
        status = import_all(&import, error);
    const bool is_in_vain = import.database.unusable > 0 && json_object_size(import.targets) == 0;
    if (status == HF_OK && !is_in_vain)
        status = adopt_initiator_name(&import, error);
    if (status == HF_OK && import.enables)
        status = enable_automatic(&import, error);
    if (status == HF_OK)
        status = invocation->json ? print_as_json(&import, error) : print_text(&import, error);
    if (status == HF_OK && is_in_vain)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "none of open-iscsi's records could be used, so nothing was imported");
    return status;
}

const struct command import_command = {
    .name = "import",
    .operands = "[FOLDER]",
    .max_operands = 1,
    .summary = "save the targets that open-iscsi knows",
    .description = "Reads open-iscsi's initiator name, iscsid.conf and node records from FOLDER,\n"
                   "by default /etc/iscsi, and changes none of them. Saves each target under a\n"
                   "name, with its portals and CHAP accounts, and lists what it could not carry\n"
                   "over. A target that an earlier import saved is kept as it is. Run it while\n"
                   "open-iscsi is logged in: it then sees which paths dm-multipath has joined.\n",
    .examples = "holdfast import --dry-run\n"
                "holdfast import /mnt/old-root/etc/iscsi\n",
    .options =
        (const struct command_option[]){
            {.name = "dry-run", .letter = 'n', .help = "report, and save nothing"},
            {.name = "enable", .help = "attach at boot what open-iscsi starts"},
            {0},
        },
    .flags = COMMAND_REPORTS,
    .run = run,
};
