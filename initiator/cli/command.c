/* Finds a command, runs it, and reports how it ended. */
#include "cli/command.h"

#include <stdio.h>
#include <string.h>

#include <holdfast/context.h>

#include "cli/arguments.h"
#include "cli/help.h"
#include "cli/output.h"
#include "cli/suggest.h"
#include "config/secret.h"
#include "device/fuse_keeper.h"
#include "os/files.h"
#include "os/progress.h"
#include "service/control_protocol.h"
#include "service/process.h"

/* What people who know other tools type first. */
static const struct {
    const char *typed, *meant;
} synonyms[] = {
    {"connect", "login"},  {"disconnect", "logout"}, {"list", "status"},    {"ls", "status"},
    {"session", "status"}, {"scan", "rescan"},       {"unmount", "umount"},
};

static enum hf_status refuse_command(char *word, struct hf_error *error)
{
    struct suggestion suggestion = {.typed = word};
    const struct command *command = NULL;
    for (size_t i = 0; (command = command_at(i)); i++)
        suggestion_consider(&suggestion, command->name);
    for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++) {
        if (strcmp(word, synonyms[i].typed) == 0)
            suggestion.best = synonyms[i].meant;
    }
    secret_hide_in_url(word);
    if (suggestion.best)
        return error_set(error, HF_ERR_USAGE, "there is no command '%s'; did you mean '%s'?", word,
                         suggestion.best);
    if (word[0] == '-')
        return error_set(error, HF_ERR_USAGE,
                         "the command comes before its options; 'holdfast --help' lists the "
                         "commands");
    return error_set(error, HF_ERR_USAGE, "there is no command '%s'; 'holdfast --help' lists them",
                     word);
}

/* A URL that was typed in the wrong place gets quoted like any other word. */
static void hide_secrets(char *message, char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const char *url = strstr(words[i], "://");
        const size_t length = url ? strlen(url) : 0;
        for (char *at = message; url && (at = strstr(at, url)); at += length) {
            const char after = at[length];
            at[length] = '\0';
            secret_hide_in_url(at);
            at[length] = after;
        }
    }
}

static enum hf_status run_command(const struct command *command, char **words, size_t count,
                                  struct hf_error *error)
{
    struct invocation invocation = {.command = command};
    bool wants_help = false;
    enum hf_status status = arguments_parse(&invocation, words, count, &wants_help, error);
    if (status == HF_OK && wants_help)
        help_command(command);
    else if (status == HF_OK)
        status = command->run(&invocation, error);

    hide_secrets(error->message, words, count);
    if (status != HF_OK && invocation.json && !has_printed_json()) {
        error->status = status;
        json_auto_t *report = json_pack("{s:o}", "error", error_json(error));
        print_json(report, NULL);
    }
    settings_clear(&invocation.settings);
    settings_clear(&invocation.options);
    return status;
}

static enum hf_status run_words(char **words, size_t count, struct hf_error *error)
{
    if (count == 0) {
        help_overview(stderr);
        return HF_ERR_USAGE;
    }
    const bool helps = strcmp(words[0], "help") == 0 || strcmp(words[0], "--help") == 0 ||
                       strcmp(words[0], "-h") == 0;
    char *name = helps && count > 1 ? words[1] : words[0];
    const struct command *command = command_named(name);

    if (command && !helps)
        return run_command(command, words + 1, count - 1, error);
    if (command)
        help_command(command);
    else if (helps && count == 1)
        help_overview(stdout);
    else if (strcmp(name, "--version") == 0)
        printf("holdfast %s\n", hf_version());
    else if (strcmp(name, "--complete") == 0)
        complete_words(words + 1, count - 1);
    else if (strcmp(name, "--successor") == 0 && count > 1)
        return service_run_as_successor((int)strtol(words[1], NULL, 10), error);
    else if (strcmp(name, KEEPER_OPTION) == 0)
        return keeper_run(error);
    else
        return refuse_command(name, error);
    return HF_OK;
}

/* The process list shows `argv` itself, so the command works on a copy. */
static enum hf_status take_words(char **argv, size_t count, char **words, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < count; i++) {
        words[i] = strdup(argv[i]);
        if (!words[i])
            status = error_no_memory(error);
        secret_hide_in_url(argv[i]);
    }
    return status;
}

int command_main(int argc, char **argv)
{
    const size_t count = argc > 0 ? (size_t)argc - 1 : 0;
    struct hf_error error = {0};
    AUTO_FREE char **words = calloc(count + 1, sizeof(*words));
    enum hf_status status =
        words ? take_words(argv + 1, count, words, &error) : error_no_memory(&error);
    occupy_standard_descriptors();
    if (words && status == HF_OK)
        status = run_words(words, count, &error);

    const enum hf_status flushed = flush_output(status == HF_OK ? &error : NULL);
    status = status ?: flushed;
    if (status != HF_OK && error.message[0])
        notice("%s", error.message);
    for (size_t i = 0; words && i < count; i++)
        secret_free(&words[i]);
    return (int)status;
}
