/* The frame of the command line. Each command is one file, and one row in commands.c. */
#pragma once

#include "config/destination.h"

struct command_option {
    const char *name;  /* without the dashes */
    const char *value; /* the value's name in help, or choices as "a|b"; NULL for a switch */
    const char *help;
    char letter;       /* an optional short form */
    const char *alias; /* an optional second long name */
    bool repeats;
};

enum command_flags {
    COMMAND_REPORTS = 1 << 0,     /* takes --json */
    COMMAND_NAMES_LOGIN = 1 << 1, /* takes --initiator-name and --timeout */
    COMMAND_DISCOVERS = 1 << 2,   /* takes the login options that discovery uses */
    COMMAND_LOGS_IN = 1 << 3,     /* takes the login options */
    COMMAND_SERVES = 1 << 4,      /* those, and --nbd-socket, --buffer-limit and --log */
};

struct invocation {
    const struct command *command;
    char **operands;
    size_t operand_count;
    bool json;
    struct settings settings; /* the login options that were given */
    struct settings options;  /* the command's own, by long name; a switch is "yes" */
};

struct command {
    const char *name;
    const char *operands; /* as the usage line shows them: "LUN DIR", "[TARGET]" */
    size_t min_operands, max_operands;
    const char *summary;     /* a few words, for the list of commands */
    const char *description; /* lines of at most 80 columns, each with its newline */
    const char *examples;    /* likewise; the frame indents them */
    const char *actions;     /* words to complete as the first operand, as "a|b"; or NULL */
    const struct command_option *options; /* ends with {0}; or NULL */
    uint32_t flags;
    /*
     * The frame prints a failure's message, also as JSON with --json, and exits with its status. A
     * command whose report has said it all leaves the message empty.
     */
    enum hf_status (*run)(const struct invocation *invocation, struct hf_error *error);
};

/* The last value of one of the command's own options, or NULL. */
const char *option_value(const struct invocation *invocation, const char *name);
bool option_given(const struct invocation *invocation, const char *name);
/* Leaves `*number` alone when the option was not given. Takes K, M and G. */
enum hf_status option_number(const struct invocation *invocation, const char *name, uint64_t min,
                             uint64_t max, uint64_t *number, struct hf_error *error);
/* destination_resolve() on an operand, which may also be a device or a mount point. */
enum hf_status operand_destination(const struct invocation *invocation, size_t operand,
                                   enum destination_kind kind, struct destination *destination,
                                   struct hf_error *error);

/* Both return NULL when there is none. */
const struct command *command_at(size_t index);
const struct command *command_named(const char *name);
/*
 * Parses and runs a command line whose argv[1] is the command, and returns the exit code. Hides
 * the secrets in `argv`.
 */
int command_main(int argc, char **argv);
