/* Prints --help from the tables of commands and options. */
#include "cli/help.h"

#include <string.h>

#include "cli/arguments.h"

enum {
    HELP_COLUMN = 30
};

void help_overview(FILE *out)
{
    fputs("Usage: holdfast COMMAND [OPTION]... [ARGUMENT]...\n"
          "\n"
          "Holdfast is an iSCSI initiator. It serves a target's disks over NBD, and keeps\n"
          "them alive through damaged packets, cut links and restarted targets.\n"
          "\n"
          "Commands:\n",
          out);
    const struct command *command = NULL;
    for (size_t i = 0; (command = command_at(i)); i++)
        fprintf(out, "  %-10s%s\n", command->name, command->summary);
    fputs("\n"
          "A TARGET is iscsi://[user[%secret]@]host[:port]/target-name, and a LUN is\n"
          "TARGET/number. A saved name may stand for either.\n"
          "\n"
          "Example:\n"
          "  holdfast discover nas\n"
          "  holdfast mount iscsi://nas/iqn.2026-01.com.example:data/1 /mnt\n"
          "\n"
          "'holdfast COMMAND --help' describes a command, 'holdfast --version' names this\n"
          "release, and 'man holdfast' has the rest.\n",
          out);
}

static void print_option(const struct command_option *option)
{
    int width = option->letter ? printf("  -%c, ", option->letter) : printf("  ");
    width += printf("--%s", option->name);
    if (option->alias)
        width += printf(", --%s", option->alias);
    if (option->value)
        width += printf(" %s", option->value);
    if (width + 2 > HELP_COLUMN) {
        putchar('\n');
        width = 0;
    }
    printf("%*s%s\n", HELP_COLUMN - width, "", option->help);
}

static void print_indented(const char *lines)
{
    while (*lines) {
        const size_t length = strcspn(lines, "\n");
        printf("%s%.*s\n", length ? "  " : "", (int)length, lines);
        lines += length + (lines[length] ? 1 : 0);
    }
}

void help_command(const struct command *command)
{
    printf("Usage: holdfast %s [OPTION]...%s%s\n\n%s\nExample:\n", command->name,
           command->operands ? " " : "", command->operands ? command->operands : "",
           command->description);
    print_indented(command->examples);

    puts("\nOptions:");
    struct accepted_option accepted;
    enum option_group previous = OPTION_OWN;
    for (size_t cursor = 0; option_next(command, &cursor, &accepted); previous = accepted.group) {
        if (accepted.group == OPTION_LOGIN && previous != OPTION_LOGIN)
            puts("\nLogin options:");
        print_option(&accepted.option);
    }
}
