/* A login's state as JSON. holdfast(8) lists the fields. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "config/isid.h"
#include "nbd/server.h"
#include "os/progress.h"
#include "service/control_protocol.h"
#include "service/lifecycle.h"
#include "service/log.h"

static const char *const phase_names[] = {
    [SERVICE_LOGGING_IN] = "logging-in",
    [SERVICE_SERVING] = "serving",
    [SERVICE_LOGGING_OUT] = "logging-out",
};

static const char *const path_state_names[] = {
    [HF_PATH_CONNECTING] = "connecting", [HF_PATH_UP] = "up",
    [HF_PATH_RECOVERING] = "recovering", [HF_PATH_DOWN] = "down",
    [HF_PATH_CLOSED] = "closed",
};

static const char *const lun_state_names[] = {
    [HF_LUN_READY] = "ready",     [HF_LUN_HOLDING] = "holding", [HF_LUN_FENCED] = "fenced",
    [HF_LUN_STOPPED] = "stopped", [HF_LUN_REMOVED] = "removed",
};

/* These take `value`. A failure makes `*container` NULL, so no report is silently incomplete. */

static void put(json_t **container, const char *key, json_t *value)
{
    if (json_object_set_new(*container, key, value) < 0)
        json_decrefp(container);
}

static void append(json_t **container, json_t *value)
{
    if (json_array_append_new(*container, value) < 0)
        json_decrefp(container);
}

static void put_number(json_t **container, const char *key, uint64_t number)
{
    put(container, key, json_integer((json_int_t)number));
}

static void put_text(json_t **container, const char *key, const char *text)
{
    put(container, key, text_json(text));
}

static json_t *keys_json(struct hf_target *target, size_t path)
{
    json_t *keys = json_object();
    const struct hf_key_info *key = NULL;
    for (size_t i = 0; (key = hf_target_key(target, path, i)); i++)
        put(&keys, key->name,
            json_pack("{s:o, s:o}", "offered", text_json(key->offered), "granted",
                      text_json(key->granted)));
    return keys;
}

static json_t *paths_json(struct hf_target *target)
{
    json_t *paths = json_array();
    const struct hf_path_info *info = NULL;
    for (size_t i = 0; (info = hf_target_path(target, i)); i++) {
        json_t *path = json_object();
        put_text(&path, "portal", info->portal);
        put_text(&path, "target", info->target_name);
        put_text(&path, "bind", info->bind);
        put_text(&path, "state", path_state_names[info->state]);
        put_text(&path, "last_error", info->last_error);
        put(&path, "isid", isid_json(info->isid));
        put_number(&path, "tsih", info->tsih);
        put(&path, "portal_group", json_integer(info->portal_group));
        put_text(&path, "authentication", info->authentication);
        put_number(&path, "connections", info->connections);
        put_number(&path, "in_flight", info->in_flight);
        put_number(&path, "latency_us", info->latency_us);
        put(&path, "keys", keys_json(target, i));
        append(&paths, path);
    }
    return paths;
}

static void put_counters(json_t **status, struct hf_target *target)
{
    json_t *values = json_object();
    json_t *meanings = json_object();
    const struct hf_counter *counter = NULL;
    for (size_t i = 0; (counter = hf_target_counter(target, i)); i++) {
        put_number(&values, counter->name, counter->value);
        put_text(&meanings, counter->name, counter->help);
    }
    put(status, "counters", values);
    put(status, "counter_help", meanings);
}

static json_t *nbd_uri_json(const char *socket, uint64_t number)
{
    char encoded[3 * MAX_SOCKET_PATH + 1];
    char *end = encoded;
    for (; *socket; socket++) {
        const unsigned char byte = (unsigned char)*socket;
        if (isalnum(byte) || strchr("/-._~", byte))
            *end++ = *socket;
        else
            end += snprintf(end, sizeof("%00"), "%%%02X", byte);
    }
    *end = '\0';
    return json_sprintf("nbd+unix:///%" PRIu64 "?socket=%s", number, encoded);
}

static void put_disk(json_t **lun, const struct hf_lun_info *info)
{
    put_number(lun, "size", info->size);
    put_number(lun, "block_size", info->block_size);
    put_number(lun, "physical_block_size", info->physical_block_size);
    put(lun, "read_only", json_boolean(info->read_only));
    put(lun, "can_discard", json_boolean(info->can_discard));
    put(lun, "rotational", json_boolean(info->rotational));

    put_number(lun, "in_flight", info->in_flight);
    put_number(lun, "held", info->held);
    put_number(lun, "guarded", info->guarded);
    put_number(lun, "reads", info->reads);
    put_number(lun, "writes", info->writes);
    put_number(lun, "flushes", info->flushes);
    put_number(lun, "discards", info->discards);
    put_number(lun, "errors", info->errors);
    put_number(lun, "bytes_read", info->bytes_read);
    put_number(lun, "bytes_written", info->bytes_written);
    put_number(lun, "read_time_us", info->read_time_us);
    put_number(lun, "write_time_us", info->write_time_us);
}

static json_t *lun_json(struct service *service, struct hf_lun *handle)
{
    const struct hf_lun_info *info = hf_lun_info(handle);
    json_t *lun = json_object();
    put_number(&lun, "lun", info->number);
    put_text(&lun, "state", lun_state_names[info->state]);
    put_text(&lun, "type", info->type_name);
    put(&lun, "is_disk", json_boolean(info->is_disk));
    put_text(&lun, "vendor", info->vendor);
    put_text(&lun, "model", info->model);
    put_text(&lun, "revision", info->revision);
    put_text(&lun, "serial", info->serial);
    put_text(&lun, "wwid", info->wwid);
    if (*info->problem)
        put_text(&lun, "problem", info->problem);
    if (info->is_disk)
        put_disk(&lun, info);
    if (info->is_disk && info->state != HF_LUN_REMOVED && service->nbd)
        put(&lun, "nbd_uri", nbd_uri_json(service->nbd_file.path, info->number));

    json_t *states = json_array();
    for (size_t i = 0; hf_target_path(service->target, i); i++)
        append(&states, text_json(hf_lun_path_state(handle, i)));
    put(&lun, "path_states", states);

    for (size_t i = 0; i < service->module_count && lun; i++) {
        if (service->modules[i].hooks->add_lun_status)
            service->modules[i].hooks->add_lun_status(service, handle, lun);
    }
    return lun;
}

json_t *luns_json(struct service *service)
{
    json_t *luns = json_array();
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service->target, i)); i++)
        append(&luns, lun_json(service, lun));
    return luns;
}

static json_t *nbd_json(const struct service *service)
{
    const struct nbd_server_status server = nbd_server_status(service->nbd);
    json_t *nbd = json_object();
    put_number(&nbd, "clients", server.clients);
    put_number(&nbd, "requests", server.requests);
    put_number(&nbd, "buffer_bytes", server.buffer_bytes);
    put_number(&nbd, "buffer_limit", server.buffer_limit);
    return nbd;
}

static json_t *events_json(const struct service *service)
{
    json_t *events = json_array();
    const uint64_t count = service->recent_count;
    for (uint64_t i = count - MIN(count, RECENT_EVENTS); i < count; i++) {
        const struct recent_event *event = &service->recent[i % RECENT_EVENTS];
        append(&events, json_pack("{s:I, s:s, s:s}", "time", (json_int_t)event->time, "level",
                                  level_name(event->level), "message", event->message));
    }
    return events;
}

json_t *status_json(struct service *service)
{
    const struct destination *destination = service->destination;
    json_t *status = json_object();
    put_text(&status, "id", destination->id);
    put_text(&status, "state", phase_names[service->phase]);
    put_text(&status, "target", destination->target_name);
    put_text(&status, "url", destination->url);
    put_text(&status, "saved_name", destination->saved_name);
    put_text(&status, "initiator_name", destination->initiator_name);
    put(&status, "pid", json_integer(getpid()));
    put(&status, "on_demand", json_boolean(service->on_demand));
    put_number(&status, "uptime_us", clock_now() - service->began);
    put_text(&status, "log", service->log_name);
    put_text(&status, "nbd_socket", service->nbd_file.path);
    if (service->nbd)
        put(&status, "nbd", nbd_json(service));
    put(&status, "paths", paths_json(service->target));
    put(&status, "luns", luns_json(service));
    put_counters(&status, service->target);
    put(&status, "events", events_json(service));
    put(&status, "alarms", json_array());

    for (size_t i = 0; i < service->module_count && status; i++) {
        if (service->modules[i].hooks->add_status)
            service->modules[i].hooks->add_status(service, status);
    }
    return status;
}
