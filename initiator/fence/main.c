/* fence_holdfast: a fence agent with fence_scsi's interface. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "cli/output.h"
#include "config/typed_file.h"
#include "fence/actions.h"
#include "fence/describe.h"
#include "fence/watchdog.h"
#include "os/files.h"
#include "os/progress.h"

enum exit_code {
    EXIT_ON = 0, /* and success */
    EXIT_FAILED = 1,
    EXIT_OFF = 2,
};

/* A log that cannot be opened is no reason to leave a node unfenced. */
static void direct_messages(const struct parameters *parameters)
{
    const char *path = parameter_text(parameters, PARAMETER_LOGFILE)
                           ?: parameter_text(parameters, PARAMETER_DEBUG_FILE);
    if (!path && !parameter_is_on(parameters, PARAMETER_QUIET))
        return;
    AUTO_CLOSE const int fd =
        open(path ?: "/dev/null", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (fd < 0 || dup2(fd, STDERR_FILENO) < 0)
        notice("cannot write to %s: %m", path ?: "/dev/null");
}

/* False when the parameters ask for an action on the disks instead. */
static bool describe(const struct parameters *parameters, const char *action)
{
    if (parameter_is_on(parameters, PARAMETER_HELP))
        print_help();
    else if (parameter_is_on(parameters, PARAMETER_VERSION))
        printf("fence_holdfast %s\n", hf_version());
    else if (strcasecmp(action, "metadata") == 0 || strcasecmp(action, "meta-data") == 0)
        print_metadata();
    else
        return false;
    return true;
}

/* An action's exit code is its verdict, whatever becomes of the line that it prints. */
static enum exit_code run(const struct parameters *parameters)
{
    struct hf_error error;
    const char *action = parameter_text(parameters, PARAMETER_ACTION);
    if (describe(parameters, action)) {
        if (flush_output(&error) == HF_OK)
            return EXIT_ON;
        notice("%s", error.message);
        return EXIT_FAILED;
    }

    direct_messages(parameters);
    bool is_off = false;
    if (action_run(parameters, action, &is_off, &error) == HF_OK)
        return is_off ? EXIT_OFF : EXIT_ON;
    notice("%s failed: %s", action, error.message);
    return EXIT_FAILED;
}

static enum hf_status read_input(struct parameters *parameters, struct hf_error *error)
{
    if (isatty(STDIN_FILENO))
        notice("reading name=value lines from standard input; --help lists them");
    AUTO_TYPED_TEXT char *text = NULL;
    return typed_stream_read(STDIN_FILENO, "standard input", &text, error)
               ?: parameters_from_text(parameters, text, error);
}

/* watchdog(8) runs its checks with "test", and after a failure with "repair" and the exit code. */
static bool is_run_by_watchdog(char **argv)
{
    return argv[1] ? strcmp(argv[1], "test") == 0 || strcmp(argv[1], "repair") == 0
                   : strcmp(program_invocation_short_name, "fence_holdfast_check") == 0;
}

int main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    occupy_standard_descriptors();
    if (argc > 0 && is_run_by_watchdog(argv))
        return argc > 1 && *argv[1] == 'r' ? WATCHDOG_KEY_LOST : (int)watchdog_check();

    AUTO_PARAMETERS struct parameters parameters = {0};
    struct hf_error error;
    if ((argc > 1 ? parameters_from_arguments(&parameters, argv, &error)
                  : read_input(&parameters, &error)) == HF_OK)
        return (int)run(&parameters);
    notice("%s", error.message);
    return EXIT_FAILED;
}
