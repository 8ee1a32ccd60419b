/* Runs systemctl(1), and reads its answers. */
#include "device/systemctl.h"

#include <fcntl.h>
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <systemd/sd-daemon.h>

#include "os/files.h"

struct answer {
    bool succeeded;
    char text[16 * KIB]; /* the start of its output and its errors */
};

static int spawn_into(int output, char *const arguments[], pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    int code = posix_spawn_file_actions_init(&actions);
    if (code != 0)
        return code;
    code = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (code == 0)
        code = posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    if (code == 0)
        code = posix_spawnp(pid, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

/* `operand` may be NULL. */
static enum hf_status systemctl(const char *verb, const char *operand, struct answer *answer,
                                struct hf_error *error)
{
    *answer = (struct answer){0};
    char *arguments[] = {"systemctl", "--no-block", (char *)verb, (char *)operand, NULL};
    AUTO_CLOSE const int output = memfd_create("systemctl", MFD_CLOEXEC);
    pid_t pid = 0;
    int ending = 0;
    const int code = output < 0 ? errno : spawn_into(output, arguments, &pid);
    if (code != 0 || TEMP_FAILURE_RETRY(waitpid(pid, &ending, 0)) < 0 ||
        pread(output, answer->text, sizeof(answer->text) - 1, 0) < 0)
        return error_from_errno(error, code ? code : errno, "cannot run systemctl");
    answer->succeeded = WIFEXITED(ending) && WEXITSTATUS(ending) == 0;
    return HF_OK;
}

bool systemd_is_stopping(void)
{
    struct answer answer;
    return sd_booted() > 0 && systemctl("is-system-running", NULL, &answer, NULL) == HF_OK &&
           strcmp(answer.text, "stopping\n") == 0;
}

bool systemd_has_other_work(void)
{
    struct answer answer;
    if (sd_booted() <= 0 || systemctl("list-jobs", NULL, &answer, NULL) != HF_OK)
        return false;
    const char *own = strstr(answer.text, " running");
    return own && strstr(own + 1, " running");
}

enum hf_status systemd_is_enabled(const char *unit, bool *is_enabled, struct hf_error *error)
{
    struct answer answer;
    const enum hf_status status = systemctl("is-enabled", unit, &answer, error);
    *is_enabled = answer.succeeded;
    return status;
}

static enum hf_status act(const char *verb, const char *unit, struct hf_error *error)
{
    struct answer answer;
    const enum hf_status status = systemctl(verb, unit, &answer, error);
    if (status != HF_OK || answer.succeeded)
        return status;
    return error_set(error, HF_ERR_SYSTEM, "cannot %s %s: %.*s", verb, unit,
                     (int)strcspn(answer.text, "\n"), answer.text);
}

enum hf_status systemd_enable(const char *unit, struct hf_error *error)
{
    return act("enable", unit, error);
}

enum hf_status systemd_start(const char *unit, struct hf_error *error)
{
    return act("start", unit, error);
}
