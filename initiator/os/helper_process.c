/* Forks a helper process, and takes its result through a pipe. */
#include "os/helper_process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/files.h"

struct outcome {
    uint64_t value;
    struct hf_error error;
};

_Static_assert(sizeof(struct outcome) <= PIPE_BUF, "an outcome arrives whole or not at all");

static _Noreturn void run_child(helper_fn *run, const void *argument, int kept_fd, int pipe_fd)
{
    /* A child that kept the parent's sockets and locks would keep its login alive. */
    close_from_except(0, kept_fd, pipe_fd);
    struct outcome outcome = {0};
    outcome.error.status = run(argument, &outcome.value, &outcome.error);
    if (kept_fd >= 0)
        close(kept_fd);
    _exit(write(pipe_fd, &outcome, sizeof(outcome)) == sizeof(outcome) ? 0 : 1);
}

enum hf_status helper_start(struct helper *helper, helper_fn *run, const void *argument,
                            int kept_fd, struct hf_error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return error_from_errno(error, errno, "cannot make a pipe");
    pid_t pid = fork();
    if (pid == 0)
        run_child(run, argument, kept_fd, ends[1]);
    int code = errno;
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return error_from_errno(error, code, "cannot start a process");
    }
    *helper = (struct helper){.pid = pid, .fd = ends[0]};
    return HF_OK;
}

bool helper_is_done(const struct helper *helper, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = helper->fd, .events = POLLIN}, 1, timeout_ms) > 0;
}

static void reap(struct helper *helper, int options)
{
    close(helper->fd);
    (void)TEMP_FAILURE_RETRY(waitpid(helper->pid, NULL, options));
    helper->pid = 0;
}

enum hf_status helper_finish(struct helper *helper, uint64_t *value, struct hf_error *error)
{
    struct outcome outcome;
    ssize_t count = TEMP_FAILURE_RETRY(read(helper->fd, &outcome, sizeof(outcome)));
    reap(helper, 0);
    if (count != sizeof(outcome))
        return error_set(error, HF_ERR_SYSTEM, "a child process was killed before it finished");
    if (value)
        *value = outcome.value;
    if (error && outcome.error.status != HF_OK)
        *error = outcome.error;
    return outcome.error.status;
}

void helper_abandon(struct helper *helper)
{
    if (helper->pid == 0)
        return;
    kill(helper->pid, SIGKILL);
    reap(helper, WNOHANG);
}
