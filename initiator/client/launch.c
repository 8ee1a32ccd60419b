/* Starts a lasting login, unless one is running. */
#include "client/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/wait.h>

#include "client/control_client.h"
#include "client/join.h"
#include "os/files.h"
#include "os/progress.h"
#include "service/process.h"

/* The second fork leaves the service to init, and with no way to gain a terminal. */
static _Noreturn void become_service(const struct destination *destination, bool on_demand,
                                     struct login_lock *lock, int report)
{
    const pid_t child = setsid() < 0 ? -1 : fork();
    if (child == 0)
        exit((int)service_run_in_background(destination, on_demand, lock, report));
    if (child < 0) {
        struct hf_error error = {0};
        error_from_errno(&error, errno, "cannot start the login's process");
        (void)!write(report, &error, sizeof(error));
    }
    _exit(0);
}

static enum hf_status await_report(const struct destination *destination, int fd,
                                   struct hf_error *error)
{
    /* The login has its own deadline. */
    struct wait wait = wait_begin(NEVER);
    while (!wait_for_fd(&wait, fd, POLLIN))
        wait_continues(&wait, "the login to %s", destination->url);

    struct hf_error report;
    if (read(fd, &report, sizeof(report)) != sizeof(report))
        return error_set(error, HF_ERR_SYSTEM,
                         "the login's process died while starting; try 'holdfast login "
                         "--foreground' to watch it");
    if (report.status == HF_OK)
        return HF_OK;

    /* The pipe closes as the process ends, and a failure is to leave no process behind. */
    wait = wait_begin(destination->timeout);
    while (!wait_for_fd(&wait, fd, POLLIN) && wait_continues(&wait, "the failed login to end"))
        continue;
    return error_set(error, report.status, "%s", report.message);
}

/* Forks without exec, so that secrets reach the service in memory only. */
static enum hf_status spawn(const struct destination *destination, bool on_demand,
                            struct login_lock *lock, struct hf_error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_from_errno(error, errno, "cannot start the login's process");
    AUTO_CLOSE const int report = ends[0];
    fflush(NULL);
    const pid_t child = fork();
    if (child == 0)
        become_service(destination, on_demand, lock, ends[1]);
    const int code = errno;
    close(ends[1]);
    if (child < 0)
        return error_from_errno(error, code, "cannot start the login's process");

    lock_disown(lock);
    TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
    return await_report(destination, report, error);
}

enum hf_status launch_ensure(const struct destination *destination, enum launch_reason reason,
                             json_t **status, struct hf_error *error)
{
    const bool on_demand = reason == LAUNCH_ON_DEMAND;
    AUTO_LOCK struct login_lock lock = {.fd = -1};
    enum hf_status outcome =
        join_or_lock(destination, on_demand ? JOIN_ON_DEMAND : JOIN_TO_STAY, &lock, error);
    if (outcome == HF_OK && lock.fd >= 0)
        outcome = spawn(destination, on_demand, &lock, error);
    if (outcome != HF_OK || !status)
        return outcome;
    return client_ask_status(destination->id, destination->timeout, status, error);
}

enum hf_status launch_foreground(const struct destination *destination,
                                 void (*serving)(json_t *status, void *user), void *user,
                                 struct hf_error *error)
{
    AUTO_LOCK struct login_lock lock = {.fd = -1};
    enum hf_status status = join_or_lock(destination, JOIN_BRIEFLY, &lock, error);
    if (status != HF_OK)
        return status;
    if (lock.fd < 0)
        return error_set(error, HF_ERR_BUSY,
                         "a login to %s is running already (pid %d); log out first",
                         destination->target_name, lock_holder(destination->id).pid);

    return service_run_in_foreground(destination, &lock, serving, user, error);
}
