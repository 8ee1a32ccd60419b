/* holdfast discover: lists the targets of a portal. */
#include <stdio.h>
#include <string.h>

#include <holdfast/discovery.h>

#include "cli/command.h"
#include "cli/output.h"
#include "cli/own_session.h"
#include "os/progress.h"
#include "service/control_protocol.h"

static json_t *discovery_json(const struct hf_discovery *found)
{
    json_auto_t *targets = json_array();
    json_t *portals = NULL;
    const char *previous = NULL;
    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; (entry = hf_discovery_entry(found, i)); i++) {
        if (!previous || strcmp(previous, entry->target_name) != 0) {
            json_t *target = json_pack("{s:o, s:s, s:[]}", "target", text_json(entry->target_name),
                                       "url", entry->url, "portals");
            if (json_array_append_new(targets, target) < 0)
                return NULL;
            portals = json_object_get(target, "portals");
            previous = entry->target_name;
        }
        json_t *group = entry->portal_group < 0 ? json_null() : json_integer(entry->portal_group);
        if (json_array_append_new(portals,
                                  json_pack("{s:o, s:s, s:o}", "portal", text_json(entry->portal),
                                            "url", entry->url, "portal_group", group)) < 0)
            return NULL;
    }
    return json_pack("{s:O}", "targets", targets);
}

static enum hf_status report(const struct invocation *invocation,
                             const struct destination *destination,
                             const struct hf_discovery *found, struct hf_error *error)
{
    if (invocation->json) {
        json_auto_t *targets = discovery_json(found);
        return print_json(targets, error);
    }
    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; (entry = hf_discovery_entry(found, i)); i++)
        puts(entry->url);
    if (!hf_discovery_entry(found, 0))
        notice("%s shows no targets to %s; its access list may lack that name", destination->portal,
               destination->initiator_name);
    return HF_OK;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    struct hf_options *options = NULL;
    struct hf_context *context = NULL;
    struct hf_discovery *found = NULL;
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_PORTAL, &destination, error);
    if (status == HF_OK)
        status = destination_options(&destination, &options, error);
    if (status == HF_OK)
        status = hf_context_new(&context, error);
    if (status == HF_OK) {
        hf_context_on_event(context, own_session_show_event, NULL);
        status = own_session_discover(&destination, context, options, &found, error);
    }
    if (status == HF_OK) {
        status = report(invocation, &destination, found, error);
        hf_discovery_free(found);
    }
    hf_context_free(context);
    hf_options_free(options);
    return status;
}

const struct command discover_command = {
    .name = "discover",
    .operands = "HOST[:PORT]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "list the targets that a host offers",
    .description = "Asks a portal for its targets, and prints a URL for each portal of each one.\n"
                   "The first URL of a target is the best one to use.\n",
    .examples = "holdfast discover nas\n"
                "holdfast discover '[::1]:3261' --user backup --secret-file ~/secret\n",
    .flags = COMMAND_REPORTS | COMMAND_DISCOVERS,
    .run = run,
};
