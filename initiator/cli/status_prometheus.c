/* `holdfast status --prometheus`: the text exposition format, version 0.0.4. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/status_views.h"

enum scope {
    OF_LOGIN,
    OF_NBD,
    OF_PATH,
    OF_DISK,
};

enum reading {
    AS_NUMBER,
    AS_SECONDS, /* from microseconds */
    AS_MATCH,   /* 1 when the field's text is `match` */
    AS_LENGTH,  /* of an array */
};

/* A name that ends in _total is a counter, and any other a gauge. */
static const struct metric {
    const char *name;
    enum scope scope;
    enum reading reading;
    const char *field;
    const char *help;
    const char *match;
} metrics[] = {
    {"login_up", OF_LOGIN, AS_MATCH, "state", "Whether the login's process serves.", "serving"},
    {"login_uptime_seconds", OF_LOGIN, AS_SECONDS, "uptime_us", "Age of the process.", NULL},
    {"login_alarms", OF_LOGIN, AS_LENGTH, "alarms", "Conditions that need a person.", NULL},
    {"nbd_clients", OF_NBD, AS_NUMBER, "clients", "Open NBD connections.", NULL},
    {"nbd_buffer_bytes", OF_NBD, AS_NUMBER, "buffer_bytes", "Memory in NBD requests.", NULL},
    {"nbd_buffer_limit_bytes", OF_NBD, AS_NUMBER, "buffer_limit", "Its limit.", NULL},
    {"path_up", OF_PATH, AS_MATCH, "state", "Whether the path is up.", "up"},
    {"path_connections", OF_PATH, AS_NUMBER, "connections", "Connections logged in.", NULL},
    {"path_commands_in_flight", OF_PATH, AS_NUMBER, "in_flight", "Commands under way.", NULL},
    {"path_latency_seconds", OF_PATH, AS_SECONDS, "latency_us", "Moving average latency.", NULL},
    {"lun_ready", OF_DISK, AS_MATCH, "state", "Whether the disk takes I/O.", "ready"},
    {"lun_fenced", OF_DISK, AS_MATCH, "state", "Whether this host is fenced off.", "fenced"},
    {"lun_size_bytes", OF_DISK, AS_NUMBER, "size", "Capacity.", NULL},
    {"lun_requests_in_flight", OF_DISK, AS_NUMBER, "in_flight", "Requests under way.", NULL},
    {"lun_requests_held", OF_DISK, AS_NUMBER, "held", "Requests waiting for a path.", NULL},
    {"lun_reads_total", OF_DISK, AS_NUMBER, "reads", "Reads completed.", NULL},
    {"lun_writes_total", OF_DISK, AS_NUMBER, "writes", "Writes completed.", NULL},
    {"lun_flushes_total", OF_DISK, AS_NUMBER, "flushes", "Flushes completed.", NULL},
    {"lun_discards_total", OF_DISK, AS_NUMBER, "discards", "Discards completed.", NULL},
    {"lun_errors_total", OF_DISK, AS_NUMBER, "errors", "Requests that failed.", NULL},
    {"lun_read_bytes_total", OF_DISK, AS_NUMBER, "bytes_read", "Bytes read.", NULL},
    {"lun_written_bytes_total", OF_DISK, AS_NUMBER, "bytes_written", "Bytes written.", NULL},
    {"lun_read_seconds_total", OF_DISK, AS_SECONDS, "read_time_us", "Time in reads.", NULL},
    {"lun_write_seconds_total", OF_DISK, AS_SECONDS, "write_time_us", "Time in writes.", NULL},
};

/* The status holds no control characters, which leaves two to escape. */
static void print_label(const char *before, const char *name, const char *value)
{
    printf("%s%s=\"", before, name);
    for (; *value; value++) {
        if (*value == '"' || *value == '\\')
            putchar('\\');
        putchar(*value);
    }
    putchar('"');
}

static void begin_sample(const char *name, const json_t *login)
{
    printf("holdfast_%s", name);
    print_label("{", "login", text_at(login, "id"));
    print_label(",", "target", text_at(login, "target"));
}

static void print_value(const struct metric *metric, const json_t *item)
{
    const uint64_t number = number_at(item, metric->field);
    switch (metric->reading) {
    case AS_NUMBER:
        printf("} %" PRIu64 "\n", number);
        break;
    case AS_SECONDS:
        printf("} %" PRIu64 ".%06" PRIu64 "\n", number / SECOND, number % SECOND);
        break;
    case AS_MATCH:
        printf("} %d\n", strcmp(text_at(item, metric->field), metric->match) == 0);
        break;
    case AS_LENGTH:
        printf("} %zu\n", json_array_size(json_object_get(item, metric->field)));
        break;
    }
}

static void print_sample(const struct metric *metric, const json_t *login, const json_t *item,
                         size_t index)
{
    if (!json_object_get(item, metric->field) ||
        (metric->scope == OF_DISK && !flag_at(item, "is_disk")))
        return;
    begin_sample(metric->name, login);
    if (metric->scope == OF_PATH) {
        printf(",path=\"%zu\"", index + 1);
        print_label(",", "portal", text_at(item, "portal"));
    } else if (metric->scope == OF_DISK) {
        printf(",lun=\"%" PRIu64 "\"", number_at(item, "lun"));
        print_label(",", "wwid", text_at(item, "wwid"));
    }
    print_value(metric, item);
}

static void print_samples(const struct metric *metric, const json_t *login)
{
    if (metric->scope == OF_LOGIN || metric->scope == OF_NBD) {
        print_sample(metric, login, metric->scope == OF_NBD ? json_object_get(login, "nbd") : login,
                     0);
        return;
    }
    const json_t *items = json_object_get(login, metric->scope == OF_PATH ? "paths" : "luns");
    for (size_t i = 0; i < json_array_size(items); i++)
        print_sample(metric, login, json_array_get(items, i), i);
}

static void print_heading(const char *name, const char *help)
{
    printf("# HELP holdfast_%s %s\n# TYPE holdfast_%s %s\n", name, help, name,
           strstr(name, "_total") ? "counter" : "gauge");
}

static void print_recovery(const json_t *login, const char *family)
{
    const char *name = NULL;
    const json_t *value = NULL;
    json_object_foreach(json_object_get(login, "counters"), name, value) {
        begin_sample(family, login);
        print_label(",", "event", name);
        printf("} %lld\n", json_integer_value(value));
    }
}

void status_print_prometheus(const json_t *logins)
{
    for (size_t m = 0; m < ARRAY_SIZE(metrics); m++) {
        print_heading(metrics[m].name, metrics[m].help);
        for (size_t i = 0; i < json_array_size(logins); i++)
            print_samples(&metrics[m], json_array_get(logins, i));
    }
    const char *family = "recovery_events_total";
    print_heading(family, "Faults, and what healed them.");
    for (size_t i = 0; i < json_array_size(logins); i++)
        print_recovery(json_array_get(logins, i), family);
}
