/* Runs a lasting login, in the background or in the foreground. */
#include "service/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "os/files.h"
#include "service/inheritance.h"
#include "service/lifecycle.h"

#define RESTART_LOGOUT_LIMIT SECOND

enum {
    LOGIN_PAUSE_MS = 1000
};

static enum hf_status leave_terminal(int null, struct hf_error *error)
{
    if (null < 0 || dup2(null, STDIN_FILENO) < 0 || dup2(null, STDOUT_FILENO) < 0)
        return error_from_errno(error, errno, "cannot move to the background");
    unsetenv("NOTIFY_SOCKET");
    return folders_leave_working_directory(error);
}

static void give_up_stderr(int null)
{
    if (dup2(null, STDERR_FILENO) >= 0)
        return;
    close(STDERR_FILENO);
    (void)fcntl(null, F_DUPFD, STDERR_FILENO);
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
        give_up_stderr(null);
    return status;
}

/* Until the logout, or until the sockets are with systemd. A restart by exec does not return. */
static enum hf_status serve(struct service *service, const struct login_lock *lock,
                            struct hf_error *error)
{
    const struct destination *destination = service->destination;
    struct handover handover = {0};
    sd_notifyf(0, "READY=1\nSTATUS=Logged in to %s", destination->url);
    do
        service_serve(service);
    while (service->restart.wanted != HANDOVER_NONE &&
           !restart_prepare(service, lock->fd, &handover));

    if (handover.way == HANDOVER_NONE) {
        sd_notify(0, "STOPPING=1\nSTATUS=Logging out");
        return service_end(service, error);
    }
    /* All is flushed, and the successor's login ends a session that this one could not. */
    service->logout_limit = RESTART_LOGOUT_LIMIT;
    service_end(service, NULL);
    return handover_send(&handover, destination, lock, error);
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
    const enum hf_status status = serve(service, lock, NULL);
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
    inheritance_discard();
    if (status != HF_OK) {
        lock_give_back(lock);
        return status;
    }
    json_t *report = status_json(service);
    serving(report, user);
    json_decref(report);
    return serve(service, lock, error);
}

static enum hf_status inherit_destination(int file, struct destination *destination,
                                          struct hf_error *error)
{
    AUTO_SETTINGS struct settings settings = {0};
    enum hf_status status = inheritance_from_exec(file, &settings, error);
    if (status == HF_OK)
        status = destination_resolve(destination, settings_get(&settings, "url") ?: "",
                                     DESTINATION_TARGET, &settings, error);
    const char *name = json_string_value(service_inherited("saved_name"));
    if (status == HF_OK && name && !(destination->saved_name = strdup(name)))
        return error_no_memory(error);
    return status;
}

/* The login that this one replaces would have waited out an outage, so this one does too. */
static enum hf_status start_again(const struct destination *destination, struct service **service,
                                  struct hf_error *error)
{
    const enum service_kind kind =
        json_is_true(service_inherited("background")) ? SERVICE_BACKGROUND : SERVICE_FOREGROUND;
    const bool on_demand = json_is_true(service_inherited("on_demand"));
    for (;;) {
        const enum hf_status status = service_start(destination, kind, on_demand, service, error);
        if (status != HF_ERR_UNREACHABLE && status != HF_ERR_TIMEOUT && status != HF_ERR_BUSY)
            return status;
        /* A forced detach would block on a socket that nobody reads. */
        inheritance_drop_kernel();
        poll(NULL, 0, LOGIN_PAUSE_MS);
    }
}

enum hf_status service_run_as_successor(int file, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_LOCK struct login_lock lock = {.fd = -1};
    struct service *service = NULL;
    enum hf_status status = inherit_destination(file, &destination, error);
    if (status == HF_OK)
        status = lock_inherit(&lock, (int)json_integer_value(service_inherited("lock")),
                              destination.id, error);
    if (status == HF_OK)
        status = start_again(&destination, &service, error);
    inheritance_discard();
    if (status == HF_OK)
        return serve(service, &lock, error);
    if (status != HF_ERR_CANCELLED)
        lock_disown(&lock); /* the file tells `status` of a login that died */
    return status;
}
