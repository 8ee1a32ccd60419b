/* A lasting service's contacts with the rest of the host: signals, log and sockets. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>

#include "config/folders.h"
#include "nbd/server.h"
#include "net/context.h"
#include "os/files.h"
#include "service/lifecycle.h"
#include "service/log.h"

#define DEFAULT_LOG_LIMIT (4 * (uint64_t)MIB)

/* From systemd, the signal is the first half of a restart, which cannot be refused. */
static void ask_for_restart(struct service *service, pid_t sender)
{
    const bool is_from_systemd = getenv("NOTIFY_SOCKET") && sender == getppid();
    if (is_from_systemd && service->phase == SERVICE_LOGGING_IN)
        raise(SIGKILL);
    if (is_from_systemd && service->restart.packed)
        service->restart.packed->way = HANDOVER_BY_SYSTEMD;
    if (is_from_systemd || service->restart.wanted == HANDOVER_NONE)
        service->restart.wanted = is_from_systemd ? HANDOVER_BY_SYSTEMD : HANDOVER_BY_EXEC;
}

/* The first signal leaves time to flush; a second one does not. */
static void signal_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    struct service *service = CONTAINER_OF(watch, struct service, signals);
    struct signalfd_siginfo received;
    if (read(watch->fd, &received, sizeof(received)) != sizeof(received))
        return;
    service_log(service, HF_LEVEL_INFO, "received SIG%s", sigabbrev_np((int)received.ssi_signo));
    if (received.ssi_signo == SIGUSR2)
        ask_for_restart(service, (pid_t)received.ssi_pid);
    else
        service_stop(service, true, service->forced ? 0 : NEVER);
}

static enum hf_status catch_signals(struct service *service, struct hf_error *error)
{
    sigset_t caught;
    sigemptyset(&caught);
    sigaddset(&caught, SIGTERM);
    sigaddset(&caught, SIGINT);
    sigaddset(&caught, SIGUSR2);
    sigprocmask(SIG_BLOCK, &caught, NULL);
    /* A closed terminal is no reason to take a disk away. */
    signal(SIGHUP, SIG_IGN);
    signal(SIGPIPE, SIG_IGN);

    service->signals.ready = signal_ready;
    service->signals.fd = signalfd(-1, &caught, SFD_NONBLOCK | SFD_CLOEXEC);
    const int code = service->signals.fd < 0
                         ? errno
                         : loop_watch(context_loop(service->context), &service->signals, EPOLLIN);
    return code ? error_from_errno(error, code, "cannot watch for signals") : HF_OK;
}

static enum hf_status open_log(struct service *service, struct hf_error *error)
{
    const struct destination *destination = service->destination;
    const char *where = settings_get(&destination->settings, "log");
    char path[PATH_MAX];
    uint64_t limit = 0;
    if (!where && service->kind == SERVICE_FOREGROUND) {
        where = "stderr";
    } else if (!where) {
        const enum hf_status status =
            folder_file(FOLDER_RUNTIME, path, error, "%s.log", destination->id);
        if (status != HF_OK)
            return status;
        where = path;
        limit = DEFAULT_LOG_LIMIT;
    }
    service->log_name = strdup(where);
    if (!service->log_name)
        return error_no_memory(error);
    return log_open(where, limit, destination->target_name, &service->log, error);
}

static enum hf_status listen_for_nbd(struct service *service, struct hf_error *error)
{
    const char *chosen = settings_get(&service->destination->settings, "nbd-socket");
    char path[PATH_MAX];
    const enum hf_status status =
        chosen ? path_absolute(chosen, path, error)
               : folder_file(FOLDER_RUNTIME, path, error, "%s.nbd", service->destination->id);
    if (status != HF_OK)
        return status;
    if (strlen(path) > MAX_SOCKET_PATH)
        return error_set(error, HF_ERR_USAGE,
                         "a socket's path may have at most %d bytes; give a shorter one than %s "
                         "with --nbd-socket",
                         MAX_SOCKET_PATH, path);
    return socket_listen(path, &service->nbd_file, &service->nbd_listener, error);
}

enum hf_status endpoints_open(struct service *service, struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = catch_signals(service, error);
    if (status == HF_OK)
        status = open_log(service, error);
    if (status == HF_OK)
        status = listen_for_nbd(service, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_RUNTIME, path, error, "%s.control", service->destination->id);
    return status == HF_OK ? control_open(service, path, &service->control, error) : status;
}

enum hf_status endpoints_serve_nbd(struct service *service, struct hf_error *error)
{
    const char *text = settings_get(&service->destination->settings, "buffer-limit");
    uint64_t limit = 0;
    if (text)
        parse_size(text, &limit); /* destination_resolve() has checked it */
    const struct nbd_server_config config = {
        .listener = service->nbd_listener,
        .buffer_limit = (size_t)MIN(limit, SIZE_MAX),
    };
    service->nbd_listener = -1;
    return nbd_server_new(service->context, service->target, &config, &service->nbd, error);
}

void endpoints_close(struct service *service)
{
    socket_file_remove(&service->nbd_file);
    close_indirect(&service->nbd_listener);
    control_close(service->control);
    if (service->signals.fd >= 0) {
        loop_unwatch(context_loop(service->context), &service->signals);
        close(service->signals.fd);
    }
    log_close(service->log);
    free(service->log_name);
}
