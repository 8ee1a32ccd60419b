/* holdfast status: shows the running logins. */
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/duration.h"
#include "cli/command.h"
#include "cli/status_views.h"
#include "client/control_client.h"

#define CLEAR_SCREEN "\033[H\033[J"

/* A login that does not answer cannot tell its initiator, and is shown in any case. */
static enum hf_status gather_all(const char *initiator_name, json_t **logins,
                                 struct hf_error *error)
{
    const enum hf_status status = client_status_all(logins, error);
    for (size_t i = json_array_size(*logins); initiator_name && i-- > 0;) {
        const char *name = text_at(json_array_get(*logins, i), "initiator_name");
        if (*name && strcasecmp(name, initiator_name) != 0)
            json_array_remove(*logins, i);
    }
    return status;
}

/* `destination` is NULL when no target was named. */
static enum hf_status gather(const struct invocation *invocation,
                             const struct destination *destination, json_t **logins,
                             struct hf_error *error)
{
    if (!destination)
        return gather_all(settings_get(&invocation->settings, "initiator-name"), logins, error);
    json_t *login = NULL;
    const enum hf_status status =
        client_status(destination->id, destination->timeout, &login, error);
    if (status != HF_OK)
        return status;
    *logins = json_pack("[o*]", login);
    return *logins ? HF_OK : error_no_memory(error);
}

static json_t *as_document(const struct destination *destination, json_t *logins)
{
    if (destination && json_array_size(logins))
        return json_incref(json_array_get(logins, 0));
    return destination ? json_null() : json_pack("{s:O}", "logins", logins);
}

static enum hf_status check_running(const struct destination *destination, const json_t *login,
                                    struct hf_error *error)
{
    char text[256];
    if (!login)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "%s is not logged in to %s; 'holdfast status' shows the logins there are",
                         destination->initiator_name, destination->target_name);
    if (json_object_get(login, "luns"))
        return HF_OK;
    const bool dead = strcmp(text_at(login, "state"), "dead") == 0;
    return error_set(error, dead ? HF_ERR_NOT_FOUND : HF_ERR_TIMEOUT, "the login to %s is %s",
                     destination->target_name, status_describe(login, text, sizeof(text)));
}

static enum hf_status show_once(const struct invocation *invocation,
                                const struct destination *destination, struct hf_error *error)
{
    json_auto_t *logins = NULL;
    enum hf_status status = gather(invocation, destination, &logins, error);
    if (status == HF_OK && option_given(invocation, "prometheus")) {
        status_print_prometheus(logins);
        return HF_OK;
    }
    if (status == HF_OK && destination)
        status = check_running(destination, json_array_get(logins, 0), error);
    if (status != HF_OK)
        return status;
    if (!invocation->json)
        return status_print_text(logins, error);
    json_auto_t *document = as_document(destination, logins);
    return print_json(document, error);
}

static enum hf_status show_frame(const struct invocation *invocation,
                                 const struct destination *destination, json_t *logins,
                                 const json_t *earlier, struct hf_error *error)
{
    if (invocation->json) {
        json_auto_t *document = as_document(destination, logins);
        return print_json_sample(document, error);
    }
    if (isatty(STDOUT_FILENO))
        fputs(CLEAR_SCREEN, stdout);
    else if (earlier)
        putchar('\n');
    return status_print_rates(logins, earlier, error);
}

static enum hf_status watch(const struct invocation *invocation,
                            const struct destination *destination, struct hf_error *error)
{
    const char *text = option_value(invocation, "interval");
    uint64_t interval = SECOND;
    if (text && (!parse_seconds(text, &interval) || interval < 100 * MILLISECOND))
        return error_set(error, HF_ERR_USAGE, "--interval must be at least 0.1 seconds, not '%s'",
                         text);
    uint64_t count = UINT64_MAX;
    enum hf_status status = option_number(invocation, "count", 1, UINT32_MAX, &count, error);

    /* A frame is written in one piece, so that it does not flicker. */
    static char frame[64 * KIB];
    setvbuf(stdout, frame, _IOFBF, sizeof(frame));
    const struct timespec pause = {(time_t)(interval / SECOND), (long)(interval % SECOND * 1000)};
    json_auto_t *earlier = NULL;
    for (; status == HF_OK && count > 0; count--) {
        if (earlier)
            nanosleep(&pause, NULL);
        json_t *logins = NULL;
        status = gather(invocation, destination, &logins, error);
        if (status == HF_OK)
            status = show_frame(invocation, destination, logins, earlier, error);
        if (status == HF_OK)
            status = flush_output(error);
        json_decref(earlier);
        earlier = logins;
    }
    return status;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    const bool watches = option_given(invocation, "watch") || option_given(invocation, "count") ||
                         option_given(invocation, "interval");
    if (option_given(invocation, "prometheus") && (watches || invocation->json))
        return error_set(error, HF_ERR_USAGE, "--prometheus goes with neither --watch nor --json");

    AUTO_DESTINATION struct destination named = {0};
    const struct destination *destination = invocation->operand_count ? &named : NULL;
    if (destination) {
        const enum hf_status status =
            operand_destination(invocation, 0, DESTINATION_TARGET, &named, error);
        if (status != HF_OK)
            return status;
    }
    return watches ? watch(invocation, destination, error)
                   : show_once(invocation, destination, error);
}

static const struct command_option options[] = {
    {.name = "watch", .letter = 'w', .help = "a live view of throughput, latency and recovery"},
    {.name = "interval", .value = "SECONDS", .help = "time between its samples (default 1)"},
    {.name = "count", .value = "N", .help = "stop after this many samples"},
    {.name = "prometheus", .help = "report as Prometheus metrics"},
    {0},
};

const struct command status_command = {
    .name = "status",
    .operands = "[TARGET]",
    .max_operands = 1,
    .summary = "show the running logins",
    .description = "Shows the state of one login or of all: its LUNs, paths, offered and granted\n"
                   "values, held I/O, and what faults it met. It sends nothing to the target.\n",
    .examples = "holdfast status\n"
                "holdfast status --watch iscsi://nas/iqn.2026-01.com.example:data\n",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_NAMES_LOGIN,
    .run = run,
};
