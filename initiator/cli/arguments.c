/* Not getopt_long(): it accepts abbreviations, which every new option would then break. */
#include "cli/arguments.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/suggest.h"
#include "client/local_name.h"
#include "config/folders.h"
#include "config/secret.h"

static const struct command_option json_option = {.name = "json", .help = "report in JSON"};
static const struct command_option help_option = {
    .name = "help", .letter = 'h', .help = "show this help"};

static bool takes_setting(const struct command *command, const struct setting_type *type)
{
    const uint32_t flags = command->flags;
    if (!type->help)
        return false;
    if (flags & COMMAND_SERVES)
        return true;
    if (flags & COMMAND_LOGS_IN)
        return !(type->flags & SETTING_SERVICE);
    return ((flags & COMMAND_DISCOVERS) && (type->flags & SETTING_DISCOVERY)) ||
           ((flags & COMMAND_NAMES_LOGIN) && (type->flags & SETTING_NAMES_LOGIN));
}

bool option_next(const struct command *command, size_t *cursor, struct accepted_option *accepted)
{
    size_t own = 0;
    while (command->options && command->options[own].name)
        own++;
    if (*cursor < own) {
        *accepted = (struct accepted_option){command->options[(*cursor)++], OPTION_OWN};
        return true;
    }
    if (*cursor == own && !(command->flags & COMMAND_REPORTS))
        (*cursor)++;
    if (*cursor < own + 2) {
        *accepted =
            (struct accepted_option){(*cursor)++ == own ? json_option : help_option, OPTION_FRAME};
        return true;
    }

    const struct setting_type *type = NULL;
    while ((type = setting_type_at((*cursor)++ - own - 2))) {
        if (!takes_setting(command, type))
            continue;
        accepted->option =
            (struct command_option){.name = type->name, .value = type->value, .help = type->help};
        accepted->group = OPTION_LOGIN;
        return true;
    }
    return false;
}

static bool is_named(const char *name, const char *word)
{
    const size_t length = strcspn(word, "=");
    return name && strlen(name) == length && strncmp(name, word, length) == 0;
}

bool option_find(const struct command *command, const char *word, struct accepted_option *accepted)
{
    if (word[0] != '-' || !word[1])
        return false;
    for (size_t cursor = 0; option_next(command, &cursor, accepted);) {
        const struct command_option *option = &accepted->option;
        if (word[1] == '-' ? is_named(option->name, word + 2) || is_named(option->alias, word + 2)
                           : option->letter == word[1] && (option->value || !word[2]))
            return true;
    }
    return false;
}

static enum hf_status refuse_option(const struct command *command, const char *word,
                                    struct hf_error *error)
{
    /* Without its value, which may be a secret. */
    char typed[64];
    snprintf(typed, sizeof(typed), "%.*s", (int)strcspn(word, "="), word);
    struct suggestion suggestion = {.typed = typed + strspn(typed, "-")};
    struct accepted_option accepted;
    for (size_t cursor = 0; option_next(command, &cursor, &accepted);)
        suggestion_consider(&suggestion, accepted.option.name);
    if (suggestion.best)
        return error_set(error, HF_ERR_USAGE, "%s has no option '%s'; did you mean '--%s'?",
                         command->name, typed, suggestion.best);
    return error_set(error, HF_ERR_USAGE, "%s has no option '%s'; see 'holdfast %s --help'",
                     command->name, typed, command->name);
}

static enum hf_status add_setting(struct settings *settings, const char *name, const char *value,
                                  struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = setting_check(name, value, error);
    if (status == HF_OK && setting_is_path(name, value)) {
        status = path_absolute(value, path, error);
        value = path;
    }
    return status == HF_OK ? settings_add(settings, name, value, error) : status;
}

static enum hf_status record(struct invocation *invocation, const struct accepted_option *accepted,
                             const char *value, struct hf_error *error)
{
    const char *name = accepted->option.name;
    if (accepted->group == OPTION_LOGIN)
        return add_setting(&invocation->settings, name, value, error);
    if (accepted->group == OPTION_FRAME)
        return HF_OK;
    if (!accepted->option.repeats)
        settings_remove(&invocation->options, name);
    return settings_append(&invocation->options, name, value, error);
}

/* Takes the option at `words[*at]`, and leaves `*at` on its last word. */
static enum hf_status take_option(struct invocation *invocation, char **words, size_t count,
                                  size_t *at, struct hf_error *error)
{
    const char *word = words[*at];
    struct accepted_option accepted;
    if (!option_find(invocation->command, word, &accepted))
        return refuse_option(invocation->command, word, error);
    const struct command_option *option = &accepted.option;

    const char *equals = strchr(word, '=');
    const char *value = word[1] == '-' ? (equals ? equals + 1 : NULL) : (word[2] ? word + 2 : NULL);
    /* --read-only=no overrides a saved target. */
    if (value && !option->value && accepted.group != OPTION_LOGIN)
        return error_set(error, HF_ERR_USAGE, "--%s takes no value", option->name);
    if (!value && option->value && *at + 1 == count)
        return error_set(error, HF_ERR_USAGE, "--%s needs a value: %s", option->name,
                         option->value);
    if (!value)
        value = option->value ? words[++*at] : "yes";
    return record(invocation, &accepted, value, error);
}

static bool has_word(char *const *words, size_t count, const char *word)
{
    for (size_t i = 0; i < count && strcmp(words[i], "--") != 0; i++) {
        if (strcmp(words[i], word) == 0)
            return true;
    }
    return false;
}

static enum hf_status count_operands(const struct invocation *invocation, struct hf_error *error)
{
    const struct command *command = invocation->command;
    if (invocation->operand_count < command->min_operands)
        return error_set(error, HF_ERR_USAGE,
                         "%s needs %s; see 'holdfast %s --help' for an example", command->name,
                         command->operands, command->name);
    if (invocation->operand_count <= command->max_operands)
        return HF_OK;
    char *extra = invocation->operands[command->max_operands];
    secret_hide_in_url(extra);
    return error_set(error, HF_ERR_USAGE, "'%s' is one argument too many for 'holdfast %s %s'",
                     extra, command->name, command->operands ? command->operands : "");
}

enum hf_status arguments_parse(struct invocation *invocation, char **words, size_t count,
                               bool *wants_help, struct hf_error *error)
{
    /* First, so that they hold for a mistake in any other word. */
    invocation->json =
        (invocation->command->flags & COMMAND_REPORTS) && has_word(words, count, "--json");
    *wants_help = has_word(words, count, "--help") || has_word(words, count, "-h");
    if (*wants_help)
        return HF_OK;

    invocation->operands = words;
    bool options_ended = false;
    for (size_t at = 0; at < count; at++) {
        char *word = words[at];
        if (options_ended || word[0] != '-' || !word[1]) {
            words[at] = words[invocation->operand_count];
            words[invocation->operand_count++] = word;
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
        } else {
            const enum hf_status status = take_option(invocation, words, count, &at, error);
            if (status != HF_OK)
                return status;
        }
    }
    return count_operands(invocation, error);
}

const char *option_value(const struct invocation *invocation, const char *name)
{
    return settings_get(&invocation->options, name);
}

bool option_given(const struct invocation *invocation, const char *name)
{
    return option_value(invocation, name) != NULL;
}

enum hf_status option_number(const struct invocation *invocation, const char *name, uint64_t min,
                             uint64_t max, uint64_t *number, struct hf_error *error)
{
    const char *text = option_value(invocation, name);
    uint64_t parsed = 0;
    if (!text)
        return HF_OK;
    if (!parse_size(text, &parsed) || parsed < min || parsed > max)
        return error_set(error, HF_ERR_USAGE,
                         "--%s must be a number from %" PRIu64 " to %" PRIu64 ", not '%s'", name,
                         min, max, text);
    *number = parsed;
    return HF_OK;
}

enum hf_status operand_destination(const struct invocation *invocation, size_t operand,
                                   enum destination_kind kind, struct destination *destination,
                                   struct hf_error *error)
{
    const char *text = invocation->operands[operand];
    if (kind != DESTINATION_PORTAL && is_local_name(text))
        return local_name_resolve(destination, text, &invocation->settings, error);
    return destination_resolve(destination, text, kind, &invocation->settings, error);
}
