/* Brings a service to rest between two requests, with its caches flushed. */
#include "service/restart.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

#include "nbd/handover.h"
#include "os/progress.h"
#include "service/lifecycle.h"

/* The longest that one stuck client may keep the others waiting. */
#define DRAIN_LIMIT (5 * SECOND)

struct flush {
    struct service *service;
    struct hf_lun *lun;
};

void handle_restart(struct request *request)
{
    struct service *service = request->service;
    if (!service->nbd || service->restart.wanted != HANDOVER_NONE) {
        request_refuse(request, HF_ERR_BUSY, "the login is %s",
                       service->nbd ? "restarting already" : "not a lasting one");
        return;
    }
    service->restart.wanted = HANDOVER_BY_EXEC;
    service->restart.request = request;
}

static enum hf_status check_secret_file(const struct settings *settings, const char *name,
                                        struct hf_error *error)
{
    const char *path = settings_get(settings, name);
    struct stat info;
    /* Those name a descriptor of the command that started the login. */
    const bool is_borrowed =
        path && (strncmp(path, "/dev/fd/", 8) == 0 || strncmp(path, "/dev/std", 8) == 0 ||
                 strncmp(path, "/proc/", 6) == 0);
    if (!path || (!is_borrowed && stat(path, &info) == 0 && S_ISREG(info.st_mode)))
        return HF_OK;
    return error_set(error, HF_ERR_UNSUPPORTED, "its secret cannot be read again from %s", path);
}

/* A successor that cannot log in would turn a working login into none. */
static enum hf_status check_successor(struct service *service, struct hf_error *error)
{
    const struct settings *settings = &service->destination->settings;
    char program[PATH_MAX];
    enum hf_status status = handover_program(program, error);
    for (size_t i = 0; i < SECRET_SETTING_COUNT && status == HF_OK; i++)
        status = check_secret_file(settings, secret_settings[i].file, error);
    for (size_t i = 0; i < service->module_count && status == HF_OK; i++) {
        const struct service_module *hooks = service->modules[i].hooks;
        status = hooks->may_restart ? hooks->may_restart(service, error) : HF_OK;
    }
    return status;
}

/* The successor could not log in, or would not know which old writes may still land. */
static enum hf_status check_luns(struct service *service, struct hf_error *error)
{
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service->target, i)); i++) {
        const struct hf_lun_info *disk = hf_lun_info(lun);
        if (disk->state == HF_LUN_HOLDING)
            return error_set(error, HF_ERR_BUSY, "LUN %" PRIu64 " is waiting for the target",
                             disk->number);
        if (disk->guarded > 0)
            return error_set(error, HF_ERR_BUSY,
                             "LUN %" PRIu64
                             " guards against an old write until its failed path is back",
                             disk->number);
    }
    return HF_OK;
}

static void flushed(void *user, const struct hf_error *error)
{
    AUTO_FREE struct flush *flush = user;
    struct service *service = flush->service;
    service->restart.flushes--;
    if (!error || error->status == HF_ERR_CANCELLED)
        return;
    service->restart.flush_error = *error;
    service_log(service, HF_LEVEL_ALARM, "the flush before a restart failed: %s", error->message);
    nbd_server_fail_next_flush(service->nbd, flush->lun);
    for (size_t i = 0; i < service->module_count; i++) {
        if (service->modules[i].hooks->flush_failed)
            service->modules[i].hooks->flush_failed(service, flush->lun);
    }
}

static enum hf_status start_flushes(struct service *service, struct hf_error *error)
{
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service->target, i)); i++) {
        const struct hf_lun_info *disk = hf_lun_info(lun);
        if (!disk->is_disk || disk->state != HF_LUN_READY || disk->writes + disk->discards == 0)
            continue;
        struct flush *flush = malloc(sizeof(*flush));
        if (!flush)
            return error_no_memory(error);
        *flush = (struct flush){service, lun};
        const enum hf_status status = hf_flush_async(lun, flushed, flush);
        if (status != HF_OK) {
            free(flush);
            return service_refusal(service, error);
        }
        service->restart.flushes++;
    }
    return HF_OK;
}

/* What is still to end, in words; or NULL. */
static const char *unfinished(struct service *service, bool is_paused)
{
    if (service->restart.flushes > 0)
        return "a flush";
    if (control_waiting(service->control) > (service->restart.request ? 1U : 0U))
        return "another command";
    for (size_t i = 0; i < service->module_count; i++) {
        const struct service_module *hooks = service->modules[i].hooks;
        const char *work = hooks->unfinished ? hooks->unfinished(service) : NULL;
        if (work)
            return work;
    }
    if (is_paused && !nbd_server_is_drained(service->nbd))
        return "an NBD request";
    struct hf_lun *lun = NULL;
    for (size_t i = 0; is_paused && (lun = hf_target_lun_at(service->target, i)); i++) {
        if (hf_lun_info(lun)->in_flight + hf_lun_info(lun)->held > 0)
            return "a command";
    }
    return NULL;
}

static enum hf_status come_to_rest(struct service *service, bool is_paused, uint64_t limit,
                                   struct hf_error *error)
{
    struct wait wait = wait_begin(limit);
    wait.announced = true;
    for (;;) {
        const char *work = unfinished(service, is_paused);
        if (service->phase != SERVICE_SERVING)
            return error_set(error, HF_ERR_CANCELLED, "it is logging out");
        if (check_luns(service, error) != HF_OK)
            return HF_ERR_BUSY;
        if (!work)
            return HF_OK;
        if (!wait_dispatch(&wait, service->context, "%s", work))
            return error_set(error, HF_ERR_BUSY, "%s did not end in time", work);
    }
}

static enum hf_status flush_all(struct service *service, bool is_paused, struct hf_error *error)
{
    const enum hf_status status = start_flushes(service, error);
    return status != HF_OK
               ? status
               : come_to_rest(service, is_paused, service->destination->timeout / 2, error);
}

static void pause_io(struct service *service, bool paused)
{
    nbd_server_pause(service->nbd, paused);
    for (size_t i = 0; i < service->module_count; i++) {
        if (service->modules[i].hooks->pause_io)
            service->modules[i].hooks->pause_io(service, paused);
    }
}

/* The first flush does the long work while I/O goes on, so that the second is short. */
static enum hf_status drain(struct service *service, struct hf_error *error)
{
    enum hf_status status = flush_all(service, false, error);
    if (status != HF_OK)
        return status;
    pause_io(service, true);
    status =
        come_to_rest(service, true, MIN(DRAIN_LIMIT, service->destination->timeout / 2), error);
    return status != HF_OK ? status : flush_all(service, true, error);
}

static enum hf_status pack(struct service *service, int lock, struct handover *handover,
                           struct hf_error *error)
{
    const struct destination *destination = service->destination;
    json_auto_t *state =
        json_pack("{s:i, s:s, s:s?, s:i, s:b, s:b}", "version", 1, "id", destination->id,
                  "saved_name", destination->saved_name, "lock", lock, "background",
                  service->kind == SERVICE_BACKGROUND, "on_demand", service->on_demand);
    for (size_t i = 0; state && i < service->module_count; i++) {
        const struct service_module *hooks = service->modules[i].hooks;
        if (hooks->hand_over && !hooks->hand_over(service, state))
            json_decrefp(&state);
    }
    return state ? handover_pack(handover, service->restart.wanted, service, state, error)
                 : error_no_memory(error);
}

static void answer(struct restart *restart, const struct hf_error *error)
{
    const char *warning =
        restart->flush_error.status != HF_OK ? restart->flush_error.message : NULL;
    if (restart->request && error)
        request_fail(restart->request, error);
    else if (restart->request)
        request_reply(restart->request, json_pack("{s:s*}", "warning", warning));
    restart->request = NULL;
    restart->wanted = HANDOVER_NONE;
    restart->flush_error.status = HF_OK;
}

bool restart_prepare(struct service *service, int lock, struct handover *handover)
{
    struct restart *restart = &service->restart;
    struct hf_error error;
    if ((restart->wanted == HANDOVER_BY_SYSTEMD || check_successor(service, &error) == HF_OK) &&
        drain(service, &error) == HF_OK && pack(service, lock, handover, &error) == HF_OK) {
        service_log(service, HF_LEVEL_INFO, "restarting");
        restart->packed = handover;
        answer(restart, NULL);
        return true;
    }
    pause_io(service, false);
    /* systemd takes no refusal. The kernel sends the successor whatever was not answered. */
    if (restart->wanted == HANDOVER_BY_SYSTEMD && service->phase == SERVICE_SERVING)
        raise(SIGKILL);
    error_set(&error, error.status, "the login to %s was not restarted: %s",
              service->destination->url, error.message);
    service_log(service, HF_LEVEL_WARNING, "%s", error.message);
    answer(restart, &error);
    return false;
}
