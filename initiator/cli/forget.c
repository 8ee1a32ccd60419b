/* holdfast forget: removes a saved name. */
#include "cli/command.h"
#include "config/known_disks.h"
#include "config/saved.h"
#include "os/files.h"
#include "os/progress.h"

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    const char *name = invocation->operands[0];
    char path[PATH_MAX];
    enum hf_status status = saved_path(name, path, error);
    if (status != HF_OK)
        return status;
    if (access(path, F_OK) != 0)
        notice("no target is saved as %s", name);
    status = file_remove(path, error);
    return status == HF_OK ? saved_wwids_forget(name, error) : status;
}

const struct command forget_command = {
    .name = "forget",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "remove a saved name",
    .description =
        "Removes the saved file, and with it the secrets that it holds. A running login\n"
        "goes on, and the stored ISID stays, so reservations are not affected.\n",
    .examples = "holdfast forget data\n",
    .run = run,
};
