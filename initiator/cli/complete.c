/* What completion.bash and completion.zsh ask `holdfast --complete` for. Contacts no target. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/arguments.h"
#include "cli/help.h"
#include "cli/output.h"
#include "client/control_client.h"
#include "config/saved.h"

static void offer_choices(const char *choices)
{
    while (*choices) {
        const size_t length = strcspn(choices, "|");
        printf("%.*s\t\n", (int)length, choices);
        choices += length + (choices[length] ? 1 : 0);
    }
}

static bool names_a_file(const char *placeholder)
{
    return strstr(placeholder, "FILE") || strstr(placeholder, "PATH") ||
           strstr(placeholder, "DIR") || strstr(placeholder, "FOLDER") ||
           strstr(placeholder, "DEVICE");
}

static void offer_values(const char *value)
{
    if (names_a_file(value))
        puts(":files");
    else if (strchr(value, '|'))
        offer_choices(value);
}

static void offer_options(const struct command *command)
{
    struct accepted_option accepted;
    for (size_t cursor = 0; option_next(command, &cursor, &accepted);) {
        printf("--%s\t%s\n", accepted.option.name, accepted.option.help);
        if (accepted.option.alias)
            printf("--%s\t%s\n", accepted.option.alias, accepted.option.help);
    }
}

static void offer_logins(bool targets, bool luns)
{
    json_auto_t *logins = NULL;
    client_status_all(&logins, NULL);
    for (size_t i = 0; i < json_array_size(logins); i++) {
        const json_t *login = json_array_get(logins, i);
        const json_t *list = json_object_get(login, "luns");
        if (targets)
            printf("%s\t%s\n", text_at(login, "url"), text_at(login, "state"));
        for (size_t at = 0; luns && at < json_array_size(list); at++) {
            const json_t *lun = json_array_get(list, at);
            printf("%s/%" PRIu64 "\t%s\n", text_at(login, "url"), number_at(lun, "lun"),
                   text_at(lun, "type"));
        }
    }
}

static void offer_saved_names(void)
{
    CLEANUP(saved_names_clear) struct saved_names names = {0};
    saved_names_list(&names, NULL);
    for (size_t i = 0; i < names.count; i++)
        printf("%s\tsaved\n", names.items[i]);
}

static void offer_operands(const struct command *command, size_t position)
{
    if (position == 0 && command->actions) {
        offer_choices(command->actions);
        return;
    }
    const char *rest = command->operands ? command->operands : "";
    for (; position > 0 && *rest; position--) {
        rest += strcspn(rest, " ");
        rest += strspn(rest, " ");
    }
    char placeholder[64];
    snprintf(placeholder, sizeof(placeholder), "%.*s", (int)strcspn(rest, " "), rest);
    const bool targets = strstr(placeholder, "TARGET");
    const bool luns = strstr(placeholder, "LUN");
    if (targets || luns)
        offer_logins(targets, luns);
    if (targets || luns || strstr(placeholder, "NAME"))
        offer_saved_names();
    if (names_a_file(placeholder))
        puts(":files");
}

void complete_words(char *const *words, size_t count)
{
    const struct command *command = NULL;
    if (count <= 1 || (count == 2 && strcmp(words[0], "help") == 0)) {
        for (size_t i = 0; (command = command_at(i)); i++)
            printf("%s\t%s\n", command->name, command->summary);
        return;
    }
    command = command_named(words[0]);
    if (!command)
        return;

    size_t operands = 0;
    for (size_t at = 1; at + 1 < count; at++) {
        struct accepted_option accepted;
        const char *word = words[at];
        if (!option_find(command, word, &accepted)) {
            operands += word[0] != '-';
        } else if (accepted.option.value && (word[1] == '-' ? !strchr(word, '=') : !word[2]) &&
                   ++at + 1 == count) {
            offer_values(accepted.option.value);
            return;
        }
    }
    if (words[count - 1][0] == '-')
        offer_options(command);
    else
        offer_operands(command, operands);
}
