/* holdfast login: starts the process that serves a target. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/lun_list.h"
#include "client/launch.h"
#include "os/progress.h"
#include "service/inheritance.h"

struct report {
    const struct invocation *invocation;
    const struct destination *destination;
};

/* A person gets a table; a script gets the URIs alone. */
static enum hf_status print_exports(const struct destination *destination, const json_t *luns,
                                    struct hf_error *error)
{
    const bool for_person = isatty(STDOUT_FILENO);
    struct table table = {0};
    size_t exports = 0;
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        const char *uri = text_at(lun, "nbd_uri");
        if (!*uri || (destination->has_lun && number_at(lun, "lun") != destination->lun))
            continue;
        if (for_person && exports == 0)
            table_row(&table, ">LUN\t>SIZE\tNBD URI");
        if (for_person)
            table_row(&table, "%" PRIu64 "\t%s\t%s", number_at(lun, "lun"),
                      format_size(number_at(lun, "size")).text, uri);
        else
            table_row(&table, "%s", uri);
        exports++;
    }
    const size_t problems = destination->has_lun ? 0 : lun_list_tell_problems(luns);
    if (exports == 0 && problems == 0)
        notice("logged in, but the target shows this initiator no disk; check its LUN mapping");
    return table_print(&table, 0, error);
}

static bool has_only_other_disks(const struct destination *destination, const json_t *luns)
{
    bool has_other = false;
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        if (destination->has_lun && number_at(lun, "lun") != destination->lun)
            continue;
        if (*text_at(lun, "nbd_uri"))
            return false;
        has_other |= strcmp(text_at(lun, "state"), "stopped") == 0;
    }
    return has_other;
}

static enum hf_status print_report(const struct report *report, const json_t *login,
                                   struct hf_error *error)
{
    const struct destination *destination = report->destination;
    const json_t *luns = json_object_get(login, "luns");
    if (!login)
        return error_no_memory(error);
    if (has_only_other_disks(destination, luns))
        return error_set(error, HF_ERR_WRONG_DISK,
                         "logged in, but another disk answers in place of the one expected");
    const json_t *wanted = lun_list_find(luns, destination->lun);
    if (destination->has_lun && !*text_at(wanted, "nbd_uri") && *text_at(wanted, "problem"))
        return error_set(error, HF_ERR_NOT_FOUND,
                         "logged in, but LUN %" PRIu64 " is not served: %s", destination->lun,
                         text_at(wanted, "problem"));
    if (destination->has_lun && !*text_at(wanted, "nbd_uri"))
        return error_set(error, HF_ERR_NOT_FOUND,
                         "logged in, but the target has no disk at LUN %" PRIu64
                         "; 'holdfast luns' lists what it has",
                         destination->lun);
    return report->invocation->json ? print_json(login, error)
                                    : print_exports(destination, luns, error);
}

static void serving(json_t *login, void *report)
{
    struct hf_error error;
    if (print_report(report, login, &error) != HF_OK)
        notice("%s", error.message);
    fflush(stdout);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    struct report report = {invocation, &destination};
    if (option_given(invocation, "foreground"))
        inheritance_from_systemd();
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status != HF_OK)
        return status;
    if (option_given(invocation, "foreground"))
        return launch_foreground(&destination, serving, &report, error);

    json_auto_t *login = NULL;
    status = launch_ensure(&destination, LAUNCH_TO_STAY, &login, error);
    return status == HF_OK ? print_report(&report, login, error) : status;
}

static const struct command_option options[] = {
    {.name = "foreground", .help = "serve in this process, until it is interrupted"},
    {0},
};

const struct command login_command = {
    .name = "login",
    .operands = "TARGET|LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "log in, and serve the target's disks over NBD",
    .description =
        "Starts the process that stays logged in to the target, returns when it serves,\n"
        "and prints each disk's NBD URI; given a LUN, only that one's.\n",
    .examples = "holdfast login iscsi://nas/iqn.2026-01.com.example:data\n"
                "nbdcopy \"$(holdfast login iscsi://nas/iqn.2026-01.com.example:data/1)\" copy\n",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_SERVES,
    .run = run,
};
