/* Reads the agent's parameters from its arguments and standard input. */
#include "fence/parameters.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/duration.h"
#include "config/secret.h"
#include "config/settings.h"
#include "config/typed_file.h"
#include "os/progress.h"

static bool is_named(const char *typed, size_t length, const char *name)
{
    if (!name || strlen(name) != length)
        return false;
    for (size_t i = 0; i < length; i++) {
        if ((typed[i] == '-' ? '_' : tolower((unsigned char)typed[i])) != name[i])
            return false;
    }
    return true;
}

/* Both return PARAMETER_COUNT when there is none. */
static enum parameter find_by_name(const char *typed, size_t length)
{
    enum parameter at = 0;
    while (at < PARAMETER_COUNT && !is_named(typed, length, parameter_types[at].name) &&
           !is_named(typed, length, parameter_types[at].old_name))
        at++;
    return at;
}

static enum parameter find_by_letter(char letter)
{
    enum parameter at = 0;
    while (at < PARAMETER_COUNT && parameter_types[at].letter != letter)
        at++;
    return at;
}

static bool is_among(const char *word, const char *const *words)
{
    while (*words && strcasecmp(word, *words) != 0)
        words++;
    return *words;
}

static bool means_yes(const char *value)
{
    return is_among(value, (const char *const[]){"1", "yes", "on", "true", NULL});
}

static enum hf_status check_value(const struct parameter_type *type, const char *value,
                                  struct hf_error *error)
{
    static const char *const noes[] = {"0", "no", "off", "false", NULL};
    uint64_t time = 0;
    /* As from an unset variable. It must not leave the default, which fences. */
    if (!*value && type == &parameter_types[PARAMETER_ACTION])
        return error_set(error, HF_ERR_USAGE, "action is empty: give %s", type->help);
    if (!*value || !type->help)
        return HF_OK;
    if (type->content == CONTENT_BOOLEAN && !means_yes(value) && !is_among(value, noes))
        return error_set(error, HF_ERR_USAGE, "%s must be 1 or 0, not '%s'", type->name, value);
    if (type->content == CONTENT_SECOND && !parse_seconds(value, &time))
        return error_set(error, HF_ERR_USAGE, "%s must be a number of seconds, not '%s'",
                         type->name, value);
    if (type->content == CONTENT_INTEGER && value[strspn(value, "0123456789")])
        return error_set(error, HF_ERR_USAGE, "%s must be a number, not '%s'", type->name, value);
    return HF_OK;
}

static enum hf_status set(struct parameters *parameters, enum parameter parameter,
                          const char *value, struct hf_error *error)
{
    /* Any other value may be quoted in a message, and a URL gets there by a slip. */
    if (parameter != PARAMETER_DEVICES && strstr(value, "://"))
        return error_set(error, HF_ERR_USAGE, "%s was given a URL, which only devices takes",
                         parameter_types[parameter].name);
    const enum hf_status status = check_value(&parameter_types[parameter], value, error);
    if (status != HF_OK)
        return status;
    secret_free(&parameters->values[parameter]);
    parameters->values[parameter] = strdup(value);
    return parameters->values[parameter] ? HF_OK : error_no_memory(error);
}

/* `attached` is the value within the argument, or NULL. `*rest` is the next argument. */
static enum hf_status take_option(struct parameters *parameters, enum parameter parameter,
                                  char *attached, char ***rest, struct hf_error *error)
{
    const struct parameter_type *type = &parameter_types[parameter];
    if (!attached && type->content == CONTENT_BOOLEAN)
        return set(parameters, parameter, "1", error);
    if (!attached && !**rest)
        return error_set(error, HF_ERR_USAGE, "%s needs a value", type->name);
    char *value = attached ? attached : *(*rest)++;
    const enum hf_status status = set(parameters, parameter, value, error);
    secret_hide_in_url(value);
    return status;
}

static enum hf_status refuse_argument(char *argument, struct hf_error *error)
{
    secret_hide_in_url(argument);
    return error_set(error, HF_ERR_USAGE, "unknown option '%s'; --help lists them", argument);
}

static enum hf_status take_letters(struct parameters *parameters, char *argument, char ***rest,
                                   struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (char *letter = argument + 1; *letter && status == HF_OK; letter++) {
        const enum parameter parameter = find_by_letter(*letter);
        if (parameter == PARAMETER_COUNT)
            return refuse_argument(argument, error);
        if (parameter_types[parameter].content != CONTENT_BOOLEAN)
            return take_option(parameters, parameter, letter[1] ? letter + 1 : NULL, rest, error);
        status = take_option(parameters, parameter, NULL, rest, error);
    }
    return status;
}

static enum hf_status take_argument(struct parameters *parameters, char *argument, char ***rest,
                                    struct hf_error *error)
{
    if (argument[0] != '-' || !argument[1])
        return refuse_argument(argument, error);
    if (argument[1] != '-')
        return take_letters(parameters, argument, rest, error);
    char *name = argument + 2;
    const size_t length = strcspn(name, "=");
    const enum parameter parameter = find_by_name(name, length);
    if (parameter == PARAMETER_COUNT)
        return refuse_argument(argument, error);
    return take_option(parameters, parameter, name[length] ? name + length + 1 : NULL, rest, error);
}

enum hf_status parameters_from_arguments(struct parameters *parameters, char **argv,
                                         struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (char **rest = argv + 1; *rest && status == HF_OK;) {
        char *argument = *rest++;
        status = take_argument(parameters, argument, &rest, error);
    }
    return status;
}

/* What cluster managers pass to every agent. */
static bool is_for_any_agent(const char *name)
{
    static const char *const names[] = {"agent", "name", "nodeid", "provides", NULL};
    return is_among(name, names) || strncasecmp(name, "pcmk_", strlen("pcmk_")) == 0 ||
           strncasecmp(name, "crm_", strlen("crm_")) == 0;
}

static enum hf_status take_line(struct parameters *parameters, char *line, size_t number,
                                struct hf_error *error)
{
    char *value = line;
    const char *name = typed_trim(strsep(&value, "="));
    if (*name == '#' || (!*name && !value))
        return HF_OK;
    /* Passing over it might leave the default action, which fences. */
    if (!value)
        return error_set(error, HF_ERR_USAGE, "line %zu of standard input is not name=value",
                         number);
    const enum parameter parameter = find_by_name(name, strlen(name));
    if (parameter != PARAMETER_COUNT)
        return set(parameters, parameter, typed_trim(value), error);
    secret_hide_in_url(line);
    if (!is_for_any_agent(name))
        notice("ignoring the unknown parameter '%s' on line %zu", name, number);
    return HF_OK;
}

enum hf_status parameters_from_text(struct parameters *parameters, char *text,
                                    struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t number = 1; text && status == HF_OK; number++)
        status = take_line(parameters, strsep(&text, "\n"), number, error);
    return status;
}

void parameters_clear(struct parameters *parameters)
{
    for (size_t i = 0; i < PARAMETER_COUNT; i++)
        secret_free(&parameters->values[i]);
}

const char *parameter_text(const struct parameters *parameters, enum parameter parameter)
{
    const char *value = parameters->values[parameter];
    return value && *value ? value : parameter_types[parameter].default_value;
}

bool parameter_is_on(const struct parameters *parameters, enum parameter parameter)
{
    const char *value = parameter_text(parameters, parameter);
    if (value && parameter_types[parameter].content == CONTENT_INTEGER)
        return value[strspn(value, "0")] != '\0';
    return value && means_yes(value);
}

uint64_t parameter_time(const struct parameters *parameters, enum parameter parameter)
{
    const char *value = parameter_text(parameters, parameter);
    uint64_t time = 0;
    return value && parse_seconds(value, &time) ? time : 0;
}
