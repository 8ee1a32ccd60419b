/* holdfast import: saves the targets that open-iscsi knows. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/output.h"
#include "config/folders.h"
#include "config/iscsi_database.h"
#include "config/iscsi_record.h"
#include "config/saved.h"
#include "config/saved_format.h"
#include "config/typed_file.h"
#include "os/files.h"

#define NAME_FILE "initiatorname.iscsi"

enum {
    SUFFIX_ROOM = 8
};

struct import {
    struct iscsi_database database;
    bool is_dry_run;
    char default_name[INITIATOR_NAME_SIZE]; /* what Holdfast will go by */
    json_t *targets;                        /* the report, by saved name */
};

static void import_clear(struct import *import)
{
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

/* A copy, so that removing open-iscsi does not rename the host. A name already in use stays. */
static enum hf_status adopt_initiator_name(struct import *import, struct hf_error *error)
{
    const char *theirs = import->database.initiator_name;
    enum hf_status status = initiator_name_find(import->default_name, error);
    if (status == HF_ERR_NOT_FOUND)
        memcpy(import->default_name, theirs, INITIATOR_NAME_SIZE);
    else if (status != HF_OK)
        return status;
    if (!*theirs || strcasecmp(theirs, import->default_name) != 0 || has_own_name() ||
        import->is_dry_run)
        return HF_OK;

    char path[PATH_MAX];
    char text[INITIATOR_NAME_SIZE + 64];
    snprintf(text, sizeof(text), "# Imported from open-iscsi.\nInitiatorName=%s\n", theirs);
    status = folder_prepare(FOLDER_CONFIG, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_CONFIG, path, error, NAME_FILE);
    return status != HF_OK ? status
                           : file_create(path, text, strlen(text), S_IRUSR | S_IWUSR, error);
}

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

static bool is_same_login(const struct import *import, const char *name,
                          const struct iscsi_node *node)
{
    AUTO_SETTINGS struct settings saved = {0};
    struct hf_options *options = hf_options_new();
    bool is_readable = options && saved_load(name, &saved, NULL) == HF_OK &&
                       hf_options_set(options, "url", settings_get(&saved, "url"), NULL) == HF_OK;
    const char *target = is_readable ? hf_options_get(options, "target") : NULL;
    const char *initiator = settings_get(&saved, "initiator-name");
    bool is_same =
        target && strcasecmp(target, node->target_name) == 0 &&
        strcasecmp(initiator ? initiator : import->default_name,
                   node->initiator_name[0] ? node->initiator_name : import->default_name) == 0;
    hf_options_free(options);
    return is_same;
}

/* The first name that is free, or that an earlier import gave to this target. */
static enum hf_status choose_name(const struct import *import, const struct iscsi_node *node,
                                  char name[SAVED_NAME_SIZE], bool *exists, struct hf_error *error)
{
    char stem[SAVED_NAME_SIZE];
    stem_of(node->target_name, stem);
    memcpy(name, stem, SAVED_NAME_SIZE);
    for (unsigned number = 2;; number++) {
        char path[PATH_MAX];
        enum hf_status status = saved_path(name, path, error);
        if (status != HF_OK)
            return status;
        *exists = access(path, F_OK) == 0;
        if (!json_object_get(import->targets, name) &&
            (!*exists || is_same_login(import, name, node)))
            return HF_OK;
        snprintf(name, SAVED_NAME_SIZE, "%s-%u", stem, number);
    }
}

static enum hf_status import_node(struct import *import, struct iscsi_node *node,
                                  struct hf_error *error)
{
    char name[SAVED_NAME_SIZE];
    bool exists = false;
    enum hf_status status = choose_name(import, node, name, &exists, error);
    if (status == HF_OK && node->initiator_name[0] &&
        strcasecmp(node->initiator_name, import->default_name) != 0)
        status = settings_add(&node->settings, "initiator-name", node->initiator_name, error);
    AUTO_TYPED_TEXT char *unsaved = NULL; /* so that a dry run meets the same refusals */
    if (status == HF_OK && !exists)
        status = import->is_dry_run ? saved_format(&node->settings, &unsaved, error)
                                    : saved_store(name, &node->settings, error);
    if (status == HF_ERR_USAGE)
        return loss_add(import->database.losses, error, "%s: %s", node->target_name,
                        error->message);
    if (status != HF_OK)
        return status;

    const char *result = exists ? "kept" : import->is_dry_run ? "new" : "saved";
    json_t *target =
        json_pack("{s:s, s:s, s:s, s:O}", "name", name, "url", settings_get(&node->settings, "url"),
                  "result", result, "not_carried_over", node->losses);
    return json_object_set_new(import->targets, name, target) == 0 ? HF_OK : error_no_memory(error);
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
        .targets = json_object(),
    };
    if (!import.targets)
        return error_no_memory(error);
    const char *folder = invocation->operand_count ? invocation->operands[0] : NULL;
    enum hf_status status = iscsi_database_read(folder, &import.database, error);
    if (status == HF_OK)
        status = adopt_initiator_name(&import, error);
    for (size_t i = 0; status == HF_OK && i < import.database.count; i++)
        status = import_node(&import, &import.database.nodes[i], error);
    if (status != HF_OK)
        return status;
    return invocation->json ? print_as_json(&import, error) : print_text(&import, error);
}

const struct command import_command = {
    .name = "import",
    .operands = "[FOLDER]",
    .max_operands = 1,
    .summary = "save the targets that open-iscsi knows",
    .description = "Reads open-iscsi's initiator name, iscsid.conf and node records from FOLDER,\n"
                   "by default /etc/iscsi, and changes none of them. Saves each target under a\n"
                   "name, with its portals and CHAP accounts, and lists what it could not carry\n"
                   "over. A target that an earlier import saved is kept as it is.\n",
    .examples = "holdfast import --dry-run\n"
                "holdfast import /mnt/old-root/etc/iscsi\n",
    .options =
        (const struct command_option[]){
            {.name = "dry-run", .letter = 'n', .help = "report, and save nothing"},
            {0},
        },
    .flags = COMMAND_REPORTS,
    .run = run,
};
