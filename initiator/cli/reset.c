/* holdfast reset: sends a task management function. */
#include <inttypes.h>
#include <stdio.h>

#include "cli/command.h"
#include "cli/output.h"
#include "client/access.h"
#include "service/login_requests.h"

#define FUNCTIONS "lun|warm|cold|abort-task-set|clear-task-set|clear-aca"

/* Which of the two was named must agree with the function: a slip here hits other hosts. */
static enum hf_status choose(const struct invocation *invocation,
                             const struct destination *destination,
                             const struct reset_function **reset, struct hf_error *error)
{
    const char *name = option_value(invocation, "function");
    if (!name)
        name = destination->has_lun ? "lun" : "warm";
    *reset = reset_function_find(name);
    if (!*reset)
        return error_set(error, HF_ERR_USAGE, "--function must be " FUNCTIONS ", not '%s'", name);
    if ((*reset)->needs_lun && !destination->has_lun)
        return error_set(error, HF_ERR_USAGE, "%s acts on one LUN; add its number, as in %s/1",
                         (*reset)->title, destination->url);
    if (!(*reset)->needs_lun && destination->has_lun)
        return error_set(error, HF_ERR_USAGE, "%s acts on every LUN; name the target, %s",
                         (*reset)->title, destination->url);
    return HF_OK;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    const struct reset_function *reset = NULL;
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status == HF_OK)
        status = choose(invocation, &destination, &reset, error);
    if (status != HF_OK || !reset)
        return status;

    json_auto_t *arguments =
        json_pack("{s:s, s:o}", "function", reset->name, "lun",
                  destination.has_lun ? json_integer((json_int_t)destination.lun) : json_null());
    status = arguments ? access_run(&destination, "reset", arguments, NULL, error)
                       : error_no_memory(error);
    if (status != HF_OK)
        return status;
    if (invocation->json)
        return print_json(arguments, error);
    if (destination.has_lun)
        printf("%s of LUN %" PRIu64 " is complete.\n", reset->title, destination.lun);
    else
        printf("%s is complete.\n", reset->title);
    return HF_OK;
}

static const struct command_option options[] = {
    {.name = "function", .value = FUNCTIONS, .help = "the task management function to send"},
    {0},
};

const struct command reset_command = {
    .name = "reset",
    .operands = "LUN|TARGET",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "reset a LUN or a whole target",
    .description =
        "Sends LOGICAL UNIT RESET to a LUN, or TARGET WARM RESET to a target. This\n"
        "host's I/O is sent again afterwards. A reset also aborts the commands of every\n"
        "other host, and a cold one drops their sessions.\n",
    .examples = "holdfast reset iscsi://nas/iqn.2026-01.com.example:data/1\n"
                "holdfast reset iscsi://nas/iqn.2026-01.com.example:data --function cold\n",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
