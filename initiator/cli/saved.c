/* holdfast saved: lists the saved names. */
#include "config/saved.h"

#include <inttypes.h>

#include "cli/command.h"
#include "cli/output.h"
#include "os/progress.h"
#include "service/control_protocol.h"

/* Only the library's spelling of a URL is free of secrets. */
static enum hf_status load(const char *name, struct settings *settings, struct hf_options *parsed,
                           struct hf_error *error)
{
    const enum hf_status status = saved_load(name, settings, error);
    return status != HF_OK ? status
                           : hf_options_set(parsed, "url", settings_get(settings, "url"), error);
}

/* A file that cannot be read has "error" in place of what it says. */
static json_t *describe(const char *name)
{
    AUTO_SETTINGS struct settings settings = {0};
    struct hf_error error;
    struct hf_options *parsed = hf_options_new();
    if (!parsed)
        return NULL;
    json_t *entry = NULL;
    if (load(name, &settings, parsed, &error) == HF_OK) {
        const char *lun = hf_options_get(parsed, "lun");
        entry = json_pack("{s:s, s:o, s:o, s:o}", "name", name, "url",
                          text_json(hf_options_get(parsed, "url")), "lun",
                          lun ? json_integer((json_int_t)strtoull(lun, NULL, 10)) : json_null(),
                          "initiator_name", text_json(settings_get(&settings, "initiator-name")));
    } else {
        entry = json_pack("{s:s, s:o}", "name", name, "error", error_json(&error));
    }
    hf_options_free(parsed);
    return entry;
}

static enum hf_status print_table(const json_t *entries, struct hf_error *error)
{
    struct table table = {0};
    if (json_array_size(entries) == 0)
        notice("no target is saved; 'holdfast save NAME URL' saves one");
    else
        table_row(&table, "NAME\tURL");
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        const json_t *problem = json_object_get(entry, "error");
        const char *name = text_at(entry, "name");
        if (problem)
            table_row(&table, "%s\t(%s)", name, text_at(problem, "message"));
        else if (json_is_integer(json_object_get(entry, "lun")))
            table_row(&table, "%s\t%s/%" PRIu64, name, text_at(entry, "url"),
                      number_at(entry, "lun"));
        else
            table_row(&table, "%s\t%s", name, text_at(entry, "url"));
    }
    return table_print(&table, 0, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    CLEANUP(saved_names_clear) struct saved_names names = {0};
    const enum hf_status status = saved_names_list(&names, error);
    if (status != HF_OK)
        return status;
    json_auto_t *entries = json_array();
    for (size_t i = 0; i < names.count; i++) {
        if (json_array_append_new(entries, describe(names.items[i])) < 0)
            return error_no_memory(error);
    }
    json_auto_t *report = json_pack("{s:O}", "saved", entries);
    return invocation->json ? print_json(report, error) : print_table(entries, error);
}

const struct command saved_command = {
    .name = "saved",
    .summary = "list the saved names",
    .description = "Lists each saved name with its URL. Shows no secret, and contacts no target.\n",
    .examples = "holdfast saved\n",
    .flags = COMMAND_REPORTS,
    .run = run,
};
