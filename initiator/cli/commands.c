/* Every command there is, in the order of the help. */
#include <string.h>

#include "cli/command.h"

extern const struct command discover_command;
extern const struct command luns_command;
extern const struct command login_command;
extern const struct command logout_command;
extern const struct command restart_command;
extern const struct command status_command;
extern const struct command attach_command;
extern const struct command detach_command;
extern const struct command mount_command;
extern const struct command umount_command;
extern const struct command save_command;
extern const struct command saved_command;
extern const struct command forget_command;
extern const struct command import_command;
extern const struct command pr_command;
extern const struct command rescan_command;
extern const struct command reset_command;
extern const struct command inquiry_command;
extern const struct command scsi_command;
extern const struct command doctor_command;
extern const struct command bench_command;

/* clang-format off */
static const struct command *const commands[] = {
    &discover_command,
    &luns_command,
    &login_command,
    &logout_command,
    &restart_command,
    &status_command,
    &attach_command,
    &detach_command,
    &mount_command,
    &umount_command,
    &pr_command,
    &rescan_command,
    &reset_command,
    &inquiry_command,
    &scsi_command,
    &doctor_command,
    &bench_command,
    &save_command,
    &saved_command,
    &forget_command,
    &import_command,
};
/* clang-format on */

const struct command *command_at(size_t index)
{
    return index < ARRAY_SIZE(commands) ? commands[index] : NULL;
}

const struct command *command_named(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
    }
    return NULL;
}
