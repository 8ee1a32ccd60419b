/* holdfast logout: ends the process that serves a target. */
#include "cli/command.h"
#include "client/detach.h"
#include "client/launch.h"

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    const bool forced = option_given(invocation, "force");
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status == HF_OK)
        status = detach_before_logout(destination.id, forced, destination.timeout, error);
    if (status != HF_OK)
        return status;
    return launch_logout(destination.id, forced, destination.timeout, error);
}

static const struct command_option options[] = {
    {.name = "force", .letter = 'f', .help = "end it in any state, in bounded time"},
    {0},
};

const struct command logout_command = {
    .name = "logout",
    .operands = "TARGET",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "flush, log out and stop serving",
    .description = "Flushes, logs out, and returns when the target's process has ended. Refuses\n"
                   "while a disk is mounted, an NBD client is connected or I/O is held; with\n"
                   "--force, that I/O fails.\n",
    .examples = "holdfast logout iscsi://nas/iqn.2026-01.com.example:data\n",
    .options = options,
    .flags = COMMAND_NAMES_LOGIN,
    .run = run,
};
