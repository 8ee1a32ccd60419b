/* Takes a service through its login, its serving and its logout. */
#include "service/lifecycle.h"

#include "config/isid.h"
#include "nbd/server.h"
#include "os/progress.h"
#include "service/control_protocol.h"
#include "service/inheritance.h"
#include "service/log.h"
#include "service/request.h"

static void advance(struct service *service, enum service_phase phase)
{
    service->phase = MAX(service->phase, phase);
}

void service_stop(struct service *service, bool forced, uint64_t limit)
{
    advance(service, SERVICE_LOGGING_OUT);
    service->forced |= forced;
    if (service->restart.packed)
        service->restart.packed->is_called_off = true;
    service->logout_limit = MIN(service->logout_limit, limit);
}

static void on_event(void *user, const struct hf_event *event)
{
    struct service *service = user;
    service_log_event(service, event);
    for (size_t i = 0; i < service->module_count; i++) {
        const struct running_module *module = &service->modules[i];
        if (module->begun && module->hooks->on_event)
            module->hooks->on_event(service, event);
    }
}

static void complete(void *user, const struct hf_error *error)
{
    struct completion *completion = user;
    completion->done = true;
    if (error)
        completion->error = *error;
}

/* Only a private login has a person's terminal to itself; the others have their log. */
static struct wait begin_waiting(const struct service *service)
{
    struct wait wait = wait_begin(NEVER);
    wait.announced = service->kind != SERVICE_PRIVATE;
    return wait;
}

static enum hf_status add_modules(struct service *service, struct hf_error *error)
{
    size_t count = 0;
    while (service_modules[count])
        count++;
    service->modules = calloc(count + 1, sizeof(*service->modules));
    if (!service->modules)
        return error_no_memory(error);

    for (size_t i = 0; i < count; i++) {
        const struct service_module *hooks = service_modules[i];
        if (hooks->lasting_only && service->kind == SERVICE_PRIVATE)
            continue;
        void *state = calloc(1, MAX(hooks->state_size, 1));
        if (!state)
            return error_no_memory(error);
        service->modules[service->module_count++] =
            (struct running_module){.hooks = hooks, .state = state};
    }
    return HF_OK;
}

static enum hf_status make_target(struct service *service, struct hf_error *error)
{
    struct hf_options *options = NULL;
    enum hf_status status = isid_store_open(service->destination, &service->isids, error);
    if (status == HF_OK)
        status = destination_options(service->destination, &options, error);
    if (status != HF_OK)
        return status;
    hf_options_set_isid_source(options, isid_store_get, service->isids);
    status = hf_target_new(service->context, options, &service->target, error);
    hf_options_free(options);
    return status;
}

static enum hf_status prepare(struct service *service, struct hf_error *error)
{
    enum hf_status status = hf_context_new(&service->context, error);
    if (status != HF_OK)
        return status;
    hf_context_on_event(service->context, on_event, service);
    if (service->kind != SERVICE_PRIVATE)
        status = endpoints_open(service, error);
    if (status == HF_OK)
        status = add_modules(service, error);
    if (status == HF_OK)
        status = make_target(service, error);

    for (size_t i = 0; i < service->module_count && status == HF_OK; i++) {
        struct running_module *module = &service->modules[i];
        module->begun = true;
        if (module->hooks->before_login)
            status = module->hooks->before_login(service, error);
    }
    return status;
}

static enum hf_status log_in(struct service *service, struct hf_error *error)
{
    const struct destination *destination = service->destination;
    service_log(service, HF_LEVEL_INFO, "holdfast %s: logging in to %s as %s", hf_version(),
                destination->url, destination->initiator_name);
    const enum hf_status status = hf_login_async(service->target, complete, &service->login);
    if (status != HF_OK)
        return service_refusal(service, error);

    struct wait wait = begin_waiting(service);
    while (!service->login.done && service->phase == SERVICE_LOGGING_IN &&
           wait_dispatch(&wait, service->context, "the login to %s", destination->url))
        continue;
    if (service->phase != SERVICE_LOGGING_IN)
        return error_set(error, HF_ERR_CANCELLED, "the login to %s was called off",
                         destination->url);
    *error = service->login.error;
    destination_explain(destination, error);
    return error->status;
}

static enum hf_status begin_serving(struct service *service, struct hf_error *error)
{
    enum hf_status status =
        service->kind == SERVICE_PRIVATE ? HF_OK : endpoints_serve_nbd(service, error);
    for (size_t i = 0; i < service->module_count && status == HF_OK; i++) {
        struct running_module *module = &service->modules[i];
        if (module->hooks->after_login)
            status = module->hooks->after_login(service, error);
        module->started = status == HF_OK;
    }
    if (status == HF_OK && service->nbd)
        inheritance_serve_clients(service);
    if (status == HF_OK)
        advance(service, SERVICE_SERVING);
    return status;
}

enum hf_status service_start(const struct destination *destination, enum service_kind kind,
                             bool on_demand, struct service **service, struct hf_error *error)
{
    struct service *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->kind = kind;
    made->destination = destination;
    made->on_demand = on_demand;
    made->began = clock_now();
    made->nbd_listener = made->signals.fd = -1;
    made->logout_limit = NEVER;

    struct hf_error why = {0};
    if (prepare(made, &why) == HF_OK && log_in(made, &why) == HF_OK &&
        begin_serving(made, &why) == HF_OK) {
        *service = made;
        return HF_OK;
    }
    /* For the log alone: the command prints it. */
    if (kind == SERVICE_BACKGROUND && made->log)
        log_write(made->log, HF_LEVEL_WARNING, why.message);
    service_end(made, NULL);
    return error_set(error, why.status, "%s", why.message);
}

void service_serve(struct service *service)
{
    while (service->phase == SERVICE_SERVING && service->restart.wanted == HANDOVER_NONE)
        hf_context_dispatch(service->context, -1);
}

static void log_out(struct service *service, struct hf_error *outcome)
{
    for (size_t i = service->module_count; i-- > 0;) {
        const struct running_module *module = &service->modules[i];
        if (module->started && module->hooks->before_logout)
            module->hooks->before_logout(service, service->forced);
    }
    if (service->nbd)
        nbd_server_stop(service->nbd);
    const enum hf_status status = hf_logout_async(service->target, complete, &service->logout);
    if (status != HF_OK) {
        service_refusal(service, outcome);
        return;
    }

    struct wait wait = begin_waiting(service);
    while (!service->logout.done) {
        /* A forced request may shorten the limit on any turn. */
        wait.deadline = wait.began + MIN(service->logout_limit, NEVER - wait.began);
        if (!wait_dispatch(&wait, service->context, "the logout from %s",
                           service->destination->url))
            break;
    }
    if (service->logout.done)
        *outcome = service->logout.error;
    else
        error_set(outcome, HF_ERR_TIMEOUT,
                  "the target did not confirm the logout, so writes that were not flushed may be "
                  "lost");
}

static void release_modules(struct service *service)
{
    for (; service->module_count > 0; service->module_count--) {
        struct running_module *module = &service->modules[service->module_count - 1];
        if (module->begun && module->hooks->release)
            module->hooks->release(service);
        free(module->state);
    }
    free(service->modules);
}

/* The logout did happen, so what went wrong with it is part of the result. */
static void answer_logout_requests(struct service *service, const struct hf_error *outcome)
{
    for (size_t i = 0; i < service->logout_request_count; i++)
        request_reply(service->logout_requests[i],
                      json_pack("{s:b, s:o, s:o}", "logged_out", true, "problem",
                                outcome->status == HF_OK ? json_null() : error_json(outcome),
                                "warning",
                                service->logout_warning.status == HF_OK
                                    ? json_null()
                                    : text_json(service->logout_warning.message)));
}

enum hf_status service_end(struct service *service, struct hf_error *error)
{
    struct hf_error outcome = {0};
    advance(service, SERVICE_LOGGING_OUT);
    if (service->login.done && service->login.error.status == HF_OK) {
        log_out(service, &outcome);
        const bool was_asked = service->logout_request_count > 0;
        if (outcome.status == HF_OK)
            service_log(service, HF_LEVEL_INFO, "logged out of %s", service->destination->url);
        else if (service->kind == SERVICE_BACKGROUND || was_asked)
            service_log(service, HF_LEVEL_WARNING, "%s", outcome.message);
    }

    if (service->target)
        hf_target_free(service->target);
    service->target = NULL;
    if (service->nbd)
        nbd_server_free(service->nbd);
    service->nbd = NULL;
    release_modules(service);
    answer_logout_requests(service, &outcome);
    /* Whoever asked has been told. Were the process to fail as well, systemd would restart it. */
    if (service->logout_request_count > 0)
        outcome.status = HF_OK;
    endpoints_close(service);
    hf_context_free(service->context);
    isid_store_free(service->isids);
    free(service);
    return outcome.status == HF_OK ? HF_OK
                                   : error_set(error, outcome.status, "%s", outcome.message);
}
