/* holdfast restart: has running logins go on in the program that is installed now. */
#include <string.h>

#include "cli/command.h"
#include "cli/output.h"
#include "client/control_client.h"
#include "os/progress.h"
#include "service/login_lock.h"

/* Between the two programs the lock is held, but there is no socket. */
static enum hf_status await_successor(const char *id, const char *url, uint64_t timeout,
                                      struct hf_error *error)
{
    struct wait wait = wait_begin(2 * timeout);
    do {
        if (client_call(id, "join", NULL, wait_remaining(&wait), NULL, NULL, NULL) == HF_OK)
            return HF_OK;
        if (!lock_holder(id).alive)
            return error_set(error, HF_ERR_UNREACHABLE,
                             "the login to %s ended as it restarted; see its log, and log in again",
                             url);
        wait_pause(&wait);
    } while (wait_continues(&wait, "the new login to %s", url));
    return error_set(error, HF_ERR_TIMEOUT,
                     "the new login to %s is still trying; see 'holdfast status'", url);
}

static enum hf_status restart(const char *id, const char *url, uint64_t timeout,
                              struct hf_error *error)
{
    json_auto_t *result = NULL;
    const enum hf_status status =
        client_call(id, "restart", NULL, 2 * timeout, &result, NULL, error);
    if (status == HF_ERR_UNSUPPORTED && strstr(error->message, "knows no request")) {
        notice("the login to %s is of a release that cannot hand over, and goes on as it is", url);
        return HF_OK;
    }
    if (status != HF_OK)
        return status;
    if (*text_at(result, "warning"))
        notice("warning: %s: the flush failed: %s", url, text_at(result, "warning"));
    return await_successor(id, url, timeout, error);
}

/* One that fails does not keep the others from it. */
static enum hf_status restart_all(uint64_t timeout, struct hf_error *error)
{
    json_auto_t *logins = NULL;
    enum hf_status status = client_status_all(&logins, error);
    for (size_t i = 0; i < json_array_size(logins); i++) {
        const json_t *login = json_array_get(logins, i);
        struct hf_error why;
        if (strcmp(text_at(login, "state"), "dead") == 0 ||
            restart(text_at(login, "id"), text_at(login, "url"), timeout, &why) == HF_OK ||
            why.status == HF_ERR_NOT_FOUND)
            continue;
        if (status != HF_OK)
            notice("%s", error->message);
        *error = why;
        status = why.status;
    }
    return status;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    if (invocation->operand_count == 0)
        return restart_all(settings_timeout(&invocation->settings), error);
    AUTO_DESTINATION struct destination destination = {0};
    const enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    return status != HF_OK ? status
                           : restart(destination.id, destination.url, destination.timeout, error);
}

const struct command restart_command = {
    .name = "restart",
    .operands = "[TARGET]",
    .max_operands = 1,
    .summary = "restart running logins, as after an upgrade",
    .description =
        "Has a login, or each one, go on in the program that is installed now, with the\n"
        "same settings. Devices, mounts and NBD connections stay, and see a short pause.\n",
    .examples = "holdfast restart\n",
    .flags = COMMAND_NAMES_LOGIN,
    .run = run,
};
