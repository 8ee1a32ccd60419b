/* holdfast pr: persistent reservations. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output.h"
#include "cli/pr_print.h"
#include "cli/pr_rehearse.h"
#include "cli/pr_warning.h"
#include "cli/suggest.h"
#include "client/reservations.h"
#include "config/reservation_keys.h"
#include "os/progress.h"

#define QUERIES "read-keys|read-reservation|capabilities|full-status"
#define CHANGES                                                                                    \
    "register|register-ignore|unregister|reserve|release|clear|preempt|preempt-abort|register-"    \
    "move"

enum action_traits {
    READS = 1 << 0,
    TAKES_NEW_KEY = 1 << 1, /* --key is the key to be, not the present one */
    TAKES_TYPE = 1 << 2,
    TAKES_OTHER_KEY = 1 << 3,
    REHEARSES = 1 << 4,
};

static const struct action {
    const char *name;
    int code; /* an hf_pr_query if it reads, else an hf_pr_action */
    uint32_t traits;
} actions[] = {
    {"read-keys", HF_PR_READ_KEYS, READS},
    {"read-reservation", HF_PR_READ_RESERVATION, READS},
    {"capabilities", HF_PR_CAPABILITIES, READS},
    {"full-status", HF_PR_FULL_STATUS, READS},
    {"register", HF_PR_REGISTER, TAKES_NEW_KEY},
    {"register-ignore", HF_PR_REGISTER_IGNORE, TAKES_NEW_KEY},
    {"unregister", HF_PR_REGISTER, 0},
    {"reserve", HF_PR_RESERVE, TAKES_TYPE},
    {"release", HF_PR_RELEASE, TAKES_TYPE},
    {"clear", HF_PR_CLEAR, 0},
    {"preempt", HF_PR_PREEMPT, TAKES_TYPE | TAKES_OTHER_KEY},
    {"preempt-abort", HF_PR_PREEMPT_ABORT, TAKES_TYPE | TAKES_OTHER_KEY},
    {"register-move", HF_PR_REGISTER_MOVE, TAKES_OTHER_KEY},
    {"rehearse", 0, REHEARSES},
};

static const struct command_option options[] = {
    {.name = "key", .value = "KEY", .help = "this node's key (default: the registered one)"},
    {.name = "other-key",
     .value = "KEY",
     .help = "the key to preempt, or to move to",
     .alias = "victim"},
    {.name = "type",
     .value = "TYPE",
     .help = "name or number (default: that in force, or 5)",
     .letter = 'T',
     .alias = "prout-type"},
    {.name = "aptpl",
     .help = "keep reservations through a target restart",
     .letter = 'Z',
     .alias = "param-aptpl"},
    {.name = "all-tg-pt",
     .help = "register on all of the target's ports",
     .letter = 'Y',
     .alias = "param-alltgpt"},
    {.name = "strict", .help = "stop writing if the target forgets its keys"},
    {.name = "transport-id",
     .value = "NAME",
     .help = "an initiator to register too, or to move to",
     .letter = 'X',
     .repeats = true},
    {.name = "relative-target-port",
     .value = "N",
     .help = "the target port to move to (default 1)",
     .letter = 'Q'},
    {.name = "unregister",
     .help = "give up this node's key after the move",
     .letter = 'U',
     .alias = "param-unreg"},
    {.name = "param-rk",
     .value = "KEY",
     .help = "the reservation key field, as in sg_persist",
     .letter = 'K'},
    {.name = "param-sark",
     .value = "KEY",
     .help = "the service action key field, likewise",
     .letter = 'S'},
    {.name = "victim-name", .value = "NAME", .help = "iSCSI name of a rehearsal's second node"},
    {0},
};

static const struct action *find_action(const char *name, struct hf_error *error)
{
    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
        if (strcmp(actions[i].name, name) == 0)
            return &actions[i];
        suggestion_consider(&suggestion, actions[i].name);
    }
    if (strchr(name, '/'))
        error_set(error, HF_ERR_USAGE, "the action comes first: holdfast pr ACTION LUN");
    else if (suggestion.best)
        error_set(error, HF_ERR_USAGE, "there is no action '%s'; did you mean '%s'?", name,
                  suggestion.best);
    else
        error_set(error, HF_ERR_USAGE, "there is no action '%s'; 'holdfast pr --help' lists them",
                  name);
    return NULL;
}

/* Letter case and what parts the words make no difference. */
static bool same_words(const char *typed, const char *name)
{
    for (;; typed++, name++) {
        typed += strspn(typed, "-_, ");
        name += strspn(name, "-");
        if (tolower((unsigned char)*typed) != *name)
            return false;
        if (!*name)
            return true;
    }
}

static enum hf_status parse_type(const char *text, enum hf_pr_type *type, struct hf_error *error)
{
    char *end = NULL;
    const unsigned long number = strtoul(text, &end, 16);
    for (*type = 0; *type <= HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS; (*type)++) {
        const char *name = hf_pr_type_name(*type);
        if (name && ((!*end && number == *type) || same_words(text, name)))
            return HF_OK;
    }
    return error_set(error, HF_ERR_USAGE,
                     "'%s' is no reservation type: give 1, 3, 5, 6, 7 or 8, or a name from "
                     "'holdfast pr --help'",
                     text);
}

/* One field of the command, which two options may name. `plain` may be NULL. */
static enum hf_status parse_field(const struct invocation *invocation, const char *plain,
                                  const char *raw, uint64_t *key, bool *given,
                                  struct hf_error *error)
{
    const char *plain_value = plain ? option_value(invocation, plain) : NULL;
    const char *raw_value = option_value(invocation, raw);
    if (plain_value && raw_value)
        return error_set(error, HF_ERR_USAGE, "here --%s and --%s mean the same; give one", plain,
                         raw);
    *given = plain_value || raw_value;
    return *given ? key_parse(plain_value ?: raw_value, key, error) : HF_OK;
}

static enum hf_status parse_keys(const struct invocation *invocation, const struct action *action,
                                 struct hf_pr_request *request, bool *has_key,
                                 struct hf_error *error)
{
    const bool is_new = action->traits & TAKES_NEW_KEY;
    const bool is_other = action->traits & TAKES_OTHER_KEY;
    const char *second = is_new ? "key" : "other-key";
    bool has_second = false;
    enum hf_status status =
        parse_field(invocation, is_new ? NULL : "key", "param-rk", &request->key, has_key, error);
    if (status == HF_OK)
        status =
            parse_field(invocation, second, "param-sark", &request->action_key, &has_second, error);
    if (status != HF_OK)
        return status;

    if (!is_other && (option_given(invocation, "other-key") || (!is_new && request->action_key)))
        return error_set(error, HF_ERR_USAGE, "%s takes no other key", action->name);
    /* As in sg_persist, registering with --param-rk alone unregisters. */
    if (!has_second && (is_other || (is_new && !*has_key)))
        return error_set(error, HF_ERR_USAGE, "%s needs --%s", action->name, second);
    if (is_new && option_given(invocation, "key") && request->action_key == 0)
        return error_set(error, HF_ERR_USAGE, "0 is no key; 'holdfast pr unregister' gives one up");
    *has_key |= is_new;
    return HF_OK;
}

/* `initiators` has room for every option. */
static enum hf_status parse_request(const struct invocation *invocation,
                                    const struct action *action, struct hf_pr_request *request,
                                    const char **initiators, struct hf_error *error)
{
    *request = (struct hf_pr_request){
        .size = sizeof(*request),
        .action = (enum hf_pr_action)action->code,
        .flags = (option_given(invocation, "aptpl") ? HF_PR_APTPL : 0U) |
                 (option_given(invocation, "all-tg-pt") ? HF_PR_ALL_TG_PT : 0U) |
                 (option_given(invocation, "strict") ? HF_PR_STRICT : 0U) |
                 (option_given(invocation, "unregister") ? HF_PR_UNREGISTER : 0U),
        .initiators = initiators,
    };
    for (size_t i = 0; i < invocation->options.count; i++) {
        if (strcmp(invocation->options.items[i].name, "transport-id") == 0)
            initiators[request->initiator_count++] = invocation->options.items[i].value;
    }
    if (request->initiator_count > 0 && request->action != HF_PR_REGISTER_MOVE)
        request->flags |= HF_PR_SPEC_I_PT;

    uint64_t port = 1;
    const enum hf_status status =
        option_number(invocation, "relative-target-port", 0, UINT16_MAX, &port, error);
    request->relative_port = (uint16_t)port;
    const char *type = option_value(invocation, "type");
    if (status != HF_OK || !type)
        return status;
    /* Scripts written for sg_persist pass a type to every action. */
    enum hf_pr_type ignored;
    return parse_type(type, action->traits & TAKES_TYPE ? &request->type : &ignored, error);
}

static enum hf_status fill_in_defaults(struct access *access, uint64_t lun,
                                       const struct action *action, bool has_key,
                                       struct hf_pr_request *request, struct hf_error *error)
{
    const bool needs_type = action->traits & TAKES_TYPE && request->type == HF_PR_NONE;
    if (has_key && !needs_type)
        return HF_OK;
    json_auto_t *now = NULL;
    const enum hf_status status =
        reservations_ask(access, lun, HF_PR_READ_RESERVATION, &now, error);
    if (status != HF_OK)
        return status;
    if (needs_type)
        request->type = result_type(now) ?: HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY;
    if (!has_key)
        request->key = result_own_key(now);
    if (has_key || request->key != 0)
        return HF_OK;
    if (request->action != HF_PR_REGISTER)
        return error_set(error, HF_ERR_USAGE,
                         "this node has no key on the LUN; run 'holdfast pr register' first");
    request->action = HF_PR_REGISTER_IGNORE;
    return HF_OK;
}

static enum hf_status change(const struct invocation *invocation, const struct action *action,
                             const struct destination *destination, json_t **result,
                             struct hf_error *error)
{
    if (option_given(invocation, "victim-name"))
        return error_set(error, HF_ERR_USAGE, "%s does not take --victim-name", action->name);
    AUTO_FREE const char **initiators = calloc(invocation->options.count + 1, sizeof(*initiators));
    if (!initiators)
        return error_no_memory(error);
    struct hf_pr_request request;
    bool has_key = false;
    AUTO_ACCESS struct access *access = NULL;
    enum hf_status status = parse_request(invocation, action, &request, initiators, error);
    if (status == HF_OK)
        status = parse_keys(invocation, action, &request, &has_key, error);
    if (status == HF_OK)
        status = access_open(destination, &access, error);
    if (status == HF_OK)
        status = fill_in_defaults(access, destination->lun, action, has_key, &request, error);
    if (status != HF_OK)
        return status;
    const struct pr_warning warning = pr_warning_for(access, destination->lun, &request);
    status = reservations_change(access, destination->lun, &request, result, error);
    if (status == HF_OK && *warning.text)
        notice("%s", warning.text);
    return status;
}

static enum hf_status ask(const struct invocation *invocation, const struct action *action,
                          const struct destination *destination, json_t **result,
                          struct hf_error *error)
{
    if (invocation->options.count > 0)
        return error_set(error, HF_ERR_USAGE, "%s does not take --%s", action->name,
                         invocation->options.items[0].name);
    AUTO_ACCESS struct access *access = NULL;
    const enum hf_status status = access_open(destination, &access, error);
    if (status != HF_OK)
        return status;
    return reservations_ask(access, destination->lun, (enum hf_pr_query)action->code, result,
                            error);
}

static enum hf_status rehearse(const struct invocation *invocation,
                               const struct destination *destination, struct hf_error *error)
{
    for (size_t i = 0; i < invocation->options.count; i++) {
        const char *name = invocation->options.items[i].name;
        if (strcmp(name, "victim-name") != 0)
            return error_set(error, HF_ERR_USAGE, "rehearse does not take --%s", name);
    }
    return pr_rehearse(destination, option_value(invocation, "victim-name"), invocation->json,
                       error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    const struct action *action = find_action(invocation->operands[0], error);
    if (!action)
        return HF_ERR_USAGE;
    AUTO_DESTINATION struct destination destination = {0};
    json_auto_t *result = NULL;
    const bool reads = action->traits & READS;
    enum hf_status status =
        operand_destination(invocation, 1, DESTINATION_LUN, &destination, error);
    if (status == HF_OK && action->traits & REHEARSES)
        return rehearse(invocation, &destination, error);
    if (status == HF_OK)
        status = (reads ? ask : change)(invocation, action, &destination, &result, error);
    if (status != HF_OK)
        return status;
    if (invocation->json)
        return print_json(result, error);
    return reads ? pr_print((enum hf_pr_query)action->code, result, error) : HF_OK;
}

const struct command pr_command = {
    .name = "pr",
    .operands = "ACTION LUN",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "read or change persistent reservations",
    .description = "Reads or changes a LUN's persistent reservations. Keys are hexadecimal.\n"
                   "\n"
                   "To read:    read-keys, read-reservation, capabilities, full-status\n"
                   "To change:  register, register-ignore, unregister, reserve, release, clear,\n"
                   "            preempt, preempt-abort, register-move\n"
                   "To test:    rehearse, which fences a made-up node on an idle LUN without keys\n"
                   "Types:      1 write-exclusive                   3 exclusive-access\n"
                   "            5 write-exclusive-registrants-only\n"
                   "            6 exclusive-access-registrants-only\n"
                   "            7 write-exclusive-all-registrants\n"
                   "            8 exclusive-access-all-registrants\n",
    .examples = "holdfast pr register iscsi://nas/iqn.2004-04.com.example:disks/1 --key 0xa1\n"
                "holdfast pr reserve shared/1 --type write-exclusive-registrants-only\n"
                "holdfast pr preempt-abort shared/1 --other-key 0xb2\n"
                "holdfast pr rehearse shared/1\n",
    .actions = QUERIES "|" CHANGES "|rehearse",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
