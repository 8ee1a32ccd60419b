/* What modules and handlers may ask of a service. */
#include "service/module.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/escape.h"
#include "os/progress.h"
#include "service/lifecycle.h"
#include "service/log.h"

void *service_state(struct service *service, const struct service_module *module)
{
    for (size_t i = 0; i < service->module_count; i++) {
        if (service->modules[i].hooks == module)
            return service->modules[i].state;
    }
    return NULL;
}

struct hf_context *service_context(const struct service *service)
{
    return service->context;
}

struct hf_target *service_target(const struct service *service)
{
    return service->target;
}

const struct destination *service_destination(const struct service *service)
{
    return service->destination;
}

struct nbd_server *service_nbd(const struct service *service)
{
    return service->nbd;
}

const char *service_nbd_socket(const struct service *service)
{
    return service->nbd_file.path;
}

bool service_hands_over(const struct service *service)
{
    return service->restart.packed != NULL;
}

enum service_phase service_phase(const struct service *service)
{
    return service->phase;
}

static void remember(struct service *service, enum hf_level level, const char *message)
{
    struct recent_event *event = &service->recent[service->recent_count++ % RECENT_EVENTS];
    event->time = time(NULL);
    event->level = level;
    escape_text(event->message, sizeof(event->message), message, strlen(message));
}

/* Whoever waits for a login is told what goes wrong in it, and need not find the log. */
static bool is_for_terminal(const struct service *service, enum hf_level level)
{
    if (!service->log)
        return level != HF_LEVEL_INFO;
    return level <= HF_LEVEL_WARNING && service->phase == SERVICE_LOGGING_IN &&
           strcmp(service->log_name, "stderr") != 0;
}

void service_log_event(struct service *service, const struct hf_event *event)
{
    /* An outage has a line for each LUN, which would crowd its cause out of `status`. */
    const bool routine = event->lun && event->level == HF_LEVEL_INFO;
    if (event->level != HF_LEVEL_TRACE && !routine)
        remember(service, event->level, event->message);
    if (service->log)
        log_write(service->log, event->level, event->message);
    if (service->phase == SERVICE_LOGGING_OUT && event->level <= HF_LEVEL_WARNING && event->lun)
        error_set(&service->logout_warning, HF_ERR_IO, "%s", event->message);
    if (is_for_terminal(service, event->level))
        notice("%s", event->message);
}

void service_log(struct service *service, enum hf_level level, const char *format, ...)
{
    char text[2048];
    char line[sizeof(text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    escape_text(line, sizeof(line), text, strlen(text));

    service_log_event(service, &(struct hf_event){.level = level, .message = line});
}

enum hf_status service_refusal(const struct service *service, struct hf_error *error)
{
    const struct hf_error *refusal = hf_context_refusal(service->context);
    return error_set(error, refusal->status, "%s", refusal->message);
}
