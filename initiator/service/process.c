/* Runs a lasting login, in the background or in the foreground. */
#include "service/process.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "os/files.h"
#include "service/lifecycle.h"

static enum hf_status leave_terminal(int null, struct hf_error *error)
{
    if (null < 0 || dup2(null, STDIN_FILENO) < 0 || dup2(null, STDOUT_FILENO) < 0)
        return error_from_errno(error, errno, "cannot move to the background");
    unsetenv("NOTIFY_SOCKET");
    return folders_leave_working_directory(error);
}

/*
 * Standard error stays until the login is over, for its warnings. A pipe that stayed open longer
 * would make the command's caller wait for its end for ever.
 */
static enum hf_status start_in_background(const struct destination *destination, bool on_demand,
                                          struct service **service, struct hf_error *error)
{
    const char *log = settings_get(&destination->settings, "log");
    AUTO_CLOSE const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    enum hf_status status = leave_terminal(null, error);
    if (status != HF_OK)
        return status;
    status = service_start(destination, SERVICE_BACKGROUND, on_demand, service, error);
    if (!log || strcmp(log, "stderr") != 0)
        dup2(null, STDERR_FILENO);
    return status;
}

enum hf_status service_run_in_background(const struct destination *destination, bool on_demand,
                                         struct login_lock *lock, int report)
{
    struct hf_error error = {0};
    struct service *service = NULL;
    close_from_except(STDERR_FILENO + 1, lock->fd, report);
    lock_sign(lock, destination->url);
    if (start_in_background(destination, on_demand, &service, &error) == HF_OK)
        error = (struct hf_error){0};
    else
        lock_give_back(lock);
    (void)!write(report, &error, sizeof(error));
    if (!service)
        return error.status;

    close(report);
    service_serve(service);
    const enum hf_status status = service_end(service, NULL);
    lock_release(lock);
    return status;
}

enum hf_status service_run_in_foreground(const struct destination *destination,
                                         struct login_lock *lock,
                                         void (*serving)(json_t *status, void *user), void *user,
                                         struct hf_error *error)
{
    struct service *service = NULL;
    lock_sign(lock, destination->url);
    const enum hf_status status =
        service_start(destination, SERVICE_FOREGROUND, false, &service, error);
    if (status != HF_OK) {
        lock_give_back(lock);
        return status;
    }
    json_t *report = status_json(service);
    serving(report, user);
    json_decref(report);

    sd_notifyf(0, "READY=1\nSTATUS=Logged in to %s", destination->url);
    service_serve(service);
    sd_notify(0, "STOPPING=1\nSTATUS=Logging out");
    return service_end(service, error);
}
