/* Which options a command takes, and reading its arguments. */
#pragma once

#include "cli/command.h"

enum option_group {
    OPTION_OWN,
    OPTION_FRAME, /* --json and --help */
    OPTION_LOGIN,
};

struct accepted_option {
    struct command_option option;
    enum option_group group;
};

/* Walks all of a command's options; false past the end. `*cursor` starts as 0. */
bool option_next(const struct command *command, size_t *cursor, struct accepted_option *accepted);
/* `word` is "-x", "--name" or "--name=value". */
bool option_find(const struct command *command, const char *word, struct accepted_option *accepted);

/*
 * Fills in all of the invocation but its command, which the caller has set. The operands are
 * gathered at the front of `words`. Sets `*wants_help` instead of checking them, when it is asked
 * for.
 */
enum hf_status arguments_parse(struct invocation *invocation, char **words, size_t count,
                               bool *wants_help, struct hf_error *error);
