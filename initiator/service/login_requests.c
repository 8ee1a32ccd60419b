/* Answers "status", "logout", "join", "rescan" and "reset". */
#include "service/login_requests.h"

#include <inttypes.h>
#include <string.h>

#include "nbd/server.h"
#include "service/control_protocol.h"
#include "service/disk_module.h"
#include "service/lifecycle.h"

static bool argument_is_true(const struct request *request, const char *name)
{
    return json_is_true(json_object_get(request->arguments, name));
}

void handle_status(struct request *request)
{
    request_reply(request, status_json(request->service));
}

static uint32_t nbd_clients(const struct service *service)
{
    return service->nbd ? nbd_server_status(service->nbd).clients : 0;
}

static enum hf_status check_nothing_held(const struct service *service, struct hf_error *error)
{
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service->target, i)); i++) {
        const struct hf_lun_info *info = hf_lun_info(lun);
        if (info->state == HF_LUN_HOLDING && info->held)
            return error_set(error, HF_ERR_BUSY,
                             "LUN %" PRIu64 " holds I/O until the target is back; wait for that, "
                             "or give it up with --force",
                             info->number);
    }
    return HF_OK;
}

static enum hf_status check_unused(struct service *service, struct hf_error *error)
{
    uint32_t own = 0;
    for (size_t i = service->module_count; i-- > 0;) {
        const struct service_module *hooks = service->modules[i].hooks;
        const enum hf_status status = hooks->may_logout ? hooks->may_logout(service, error) : HF_OK;
        if (status != HF_OK)
            return status;
        own += hooks->own_clients ? hooks->own_clients(service) : 0;
    }
    const uint32_t clients = nbd_clients(service);
    if (clients > own)
        return error_set(error, HF_ERR_BUSY,
                         "the login is in use by %" PRIu32 " NBD connection%s; close what uses "
                         "%s, or cut it off with --force",
                         clients - own, clients - own == 1 ? "" : "s", service->nbd_file.path);
    return check_nothing_held(service, error);
}

static bool is_dispensable(struct service *service)
{
    return service->on_demand && service->phase == SERVICE_SERVING && nbd_clients(service) == 0 &&
           check_unused(service, NULL) == HF_OK;
}

/* service_end() answers. */
void handle_logout(struct request *request)
{
    struct service *service = request->service;
    const bool forced = argument_is_true(request, "force");
    struct hf_error error;
    if (service->phase != SERVICE_LOGGING_OUT) {
        if (argument_is_true(request, "if_unused") && !is_dispensable(service)) {
            request_reply(request, json_pack("{s:b}", "logged_out", false));
            return;
        }
        if (!forced && check_unused(service, &error) != HF_OK) {
            request_fail(request, &error);
            return;
        }
    }
    service->logout_requests[service->logout_request_count++] = request;
    service_stop(service, forced, forced ? FORCED_LOGOUT_LIMIT : NEVER);
}

static json_t *portals_json(const struct service *service)
{
    json_t *portals = json_pack("[s]", service->destination->portal);
    const struct hf_path_info *path = NULL;
    for (size_t i = 1; (path = hf_target_path(service->target, i)); i++) {
        if (json_array_append_new(portals, text_json(path->portal)) < 0)
            json_decrefp(&portals);
    }
    return portals;
}

static json_t *settings_json(const struct settings *settings)
{
    json_t *pairs = json_array();
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *item = &settings->items[i];
        if (!(setting_type_find(item->name)->flags & SETTING_IS_SECRET) &&
            !setting_holds_secret(item) &&
            json_array_append_new(pairs, json_pack("[s, o]", item->name, text_json(item->value))) <
                0)
            json_decrefp(&pairs);
    }
    return pairs;
}

/* A command is about to use this login, and learns how it was made. */
void handle_join(struct request *request)
{
    struct service *service = request->service;
    if (argument_is_true(request, "stay"))
        service->on_demand = false;
    request_reply(request,
                  json_pack("{s:o, s:o, s:o, s:o}", "wwids", disk_module_wwids(service), "portals",
                            portals_json(service), "nbd_socket", text_json(service->nbd_file.path),
                            "settings", settings_json(&service->destination->settings)));
}

static void rescanned(void *user, const struct hf_error *error)
{
    struct request *request = user;
    if (error)
        request_fail(request, error);
    else
        request_reply(request, json_pack("{s:o}", "luns", luns_json(request->service)));
}

void handle_rescan(struct request *request)
{
    request_started(request, hf_rescan_async(request->service->target, rescanned, request));
}

static const struct reset_function reset_functions[] = {
    {"lun", "LOGICAL UNIT RESET", HF_LUN_RESET, true},
    {"warm", "TARGET WARM RESET", HF_TARGET_WARM_RESET, false},
    {"cold", "TARGET COLD RESET", HF_TARGET_COLD_RESET, false},
    {"abort-task-set", "ABORT TASK SET", HF_ABORT_TASK_SET, true},
    {"clear-task-set", "CLEAR TASK SET", HF_CLEAR_TASK_SET, true},
    {"clear-aca", "CLEAR ACA", HF_CLEAR_ACA, true},
};

const struct reset_function *reset_function_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(reset_functions); i++) {
        if (strcmp(reset_functions[i].name, name) == 0)
            return &reset_functions[i];
    }
    return NULL;
}

void handle_reset(struct request *request)
{
    struct service *service = request->service;
    const char *name = json_string_value(json_object_get(request->arguments, "function"));
    const struct reset_function *reset = name ? reset_function_find(name) : NULL;
    if (!reset) {
        request_refuse(request, HF_ERR_USAGE, "the request names no known reset function");
        return;
    }
    struct hf_lun *lun = reset->needs_lun ? request_lun(request) : NULL;
    if (reset->needs_lun && !lun)
        return;
    service_log(service, HF_LEVEL_INFO, "sending %s, as a command asked", reset->title);
    request_started(request,
                    hf_manage_async(service->target, lun, reset->function, request_done, request));
}
