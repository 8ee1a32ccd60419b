/* `holdfast status` for a person. Every string in a login's status is escaped already. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "cli/status_views.h"

enum {
    INDENT = 2,
    EVENTS_SHOWN = 5,
};

static size_t count_with_state(const json_t *array, const char *state)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(array); i++)
        count += strcmp(text_at(json_array_get(array, i), "state"), state) == 0;
    return count;
}

const char *status_describe(const json_t *login, char *text, size_t size)
{
    const char *state = text_at(login, "state");
    const json_t *paths = json_object_get(login, "paths");
    const size_t up = count_with_state(paths, "up");
    const struct short_text age = format_duration(number_at(login, "uptime_us"));
    if (strcmp(state, "dead") == 0)
        snprintf(text, size,
                 "dead: its process ended without a logout; log in again to resume, or log out "
                 "to clean up");
    else if (strcmp(state, "unresponsive") == 0)
        snprintf(text, size,
                 "unresponsive: process %" PRIu64 " does not answer; 'holdfast logout --force' "
                 "ends it",
                 number_at(login, "pid"));
    else if (strcmp(state, "serving") != 0)
        snprintf(text, size, "%s", strcmp(state, "logging-in") == 0 ? "logging in" : "logging out");
    else if (up == 0)
        snprintf(text, size, "reconnecting: no path is up, and I/O is held");
    else if (up < json_array_size(paths))
        snprintf(text, size, "serving for %s, on %zu of %zu paths", age.text, up,
                 json_array_size(paths));
    else
        snprintf(text, size, "serving for %s", age.text);
    return text;
}

void status_print_alarms(const json_t *login)
{
    const json_t *alarms = json_object_get(login, "alarms");
    for (size_t i = 0; i < json_array_size(alarms); i++)
        printf("%s  ALARM: %s\n", i ? "" : "\n", json_string_value(json_array_get(alarms, i)));
}

static enum hf_status print_summary(const json_t *login, struct hf_error *error)
{
    char state[256];
    struct table table = {0};
    printf("%s\n", text_at(login, "url"));
    table_row(&table, "State\t%s", status_describe(login, state, sizeof(state)));
    if (*text_at(login, "saved_name"))
        table_row(&table, "Saved as\t%s", text_at(login, "saved_name"));
    if (json_object_get(login, "luns")) {
        table_row(&table, "Initiator\t%s", text_at(login, "initiator_name"));
        table_row(&table, "Process\t%" PRIu64 ", logging to %s", number_at(login, "pid"),
                  text_at(login, "log"));
    }
    const json_t *nbd = json_object_get(login, "nbd");
    if (nbd)
        table_row(&table, "NBD\t%s, %" PRIu64 " client%s", text_at(login, "nbd_socket"),
                  number_at(nbd, "clients"), number_at(nbd, "clients") == 1 ? "" : "s");
    return table_print(&table, INDENT, error);
}

/* What does not fit a column: the device, mounts, reservation and the state on each path. */
static void add_lun_notes(struct table *notes, const json_t *login, const json_t *lun)
{
    const uint64_t number = number_at(lun, "lun");
    const json_t *mounts = json_object_get(lun, "mount_points");
    if (*text_at(lun, "device") && json_array_size(mounts) == 0)
        table_row(notes, "LUN %" PRIu64 "\t%s, not mounted", number, text_at(lun, "device"));
    for (size_t i = 0; i < json_array_size(mounts); i++)
        table_row(notes, "LUN %" PRIu64 "\t%s, mounted on %s", number, text_at(lun, "device"),
                  json_string_value(json_array_get(mounts, i)));

    if (*text_at(lun, "problem"))
        table_row(notes, "LUN %" PRIu64 "\t%s", number, text_at(lun, "problem"));

    if (number_at(lun, "guarded") > 0)
        table_row(notes,
                  "LUN %" PRIu64 "\tguarding against old writes that could still land: %" PRIu64,
                  number, number_at(lun, "guarded"));

    const char *reservation = text_at(json_object_get(lun, "reservation"), "summary");
    if (*reservation)
        table_row(notes, "LUN %" PRIu64 "\t%s", number, reservation);

    const json_t *paths = json_object_get(login, "paths");
    const json_t *states = json_object_get(lun, "path_states");
    if (json_array_size(paths) < 2 || !flag_at(lun, "is_disk"))
        return;
    char line[1024] = "";
    for (size_t i = 0, used = 0; i < json_array_size(states) && used < sizeof(line); i++)
        used +=
            (size_t)snprintf(line + used, sizeof(line) - used, "%s%s on path %zu", i ? ", " : "",
                             json_string_value(json_array_get(states, i)), i + 1);
    table_row(notes, "LUN %" PRIu64 "\t%s", number, line);
}

static void add_lun_row(struct table *table, const json_t *lun)
{
    if (!flag_at(lun, "is_disk")) {
        table_row(table, "%" PRIu64 "\t%s\t%s", number_at(lun, "lun"), text_at(lun, "type"),
                  text_at(lun, "state"));
        return;
    }
    table_row(table, "%" PRIu64 "\t%s\t%s%s\t%s\t%s\t%s\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64,
              number_at(lun, "lun"), text_at(lun, "type"), text_at(lun, "state"),
              flag_at(lun, "read_only") ? ", read-only" : "",
              format_size(number_at(lun, "size")).text,
              format_size(number_at(lun, "bytes_read")).text,
              format_size(number_at(lun, "bytes_written")).text, number_at(lun, "in_flight"),
              number_at(lun, "held"), number_at(lun, "errors"));
}

static enum hf_status print_section(struct table *table, struct hf_error *error)
{
    if (table->count)
        putchar('\n');
    return table_print(table, INDENT, error);
}

static enum hf_status print_luns(const json_t *login, struct hf_error *error)
{
    const json_t *luns = json_object_get(login, "luns");
    struct table table = {0};
    struct table notes = {0};
    if (json_array_size(luns))
        table_row(&table, ">LUN\tTYPE\tSTATE\t>SIZE\t>READ\t>WRITTEN\t>IN FLIGHT\t>HELD\t>ERRORS");
    for (size_t i = 0; i < json_array_size(luns); i++) {
        add_lun_row(&table, json_array_get(luns, i));
        add_lun_notes(&notes, login, json_array_get(luns, i));
    }
    const enum hf_status status = print_section(&table, error);
    const enum hf_status notes_status = print_section(&notes, error);
    return status != HF_OK ? status : notes_status;
}

enum hf_status status_print_paths(const json_t *login, struct hf_error *error)
{
    const json_t *paths = json_object_get(login, "paths");
    struct table table = {0};
    table_row(&table, ">PATH\tPORTAL\tSTATE\t>CONNECTIONS\t>IN FLIGHT\t>LATENCY\tAUTHENTICATION");
    for (size_t i = 0; i < json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i);
        const uint64_t latency = number_at(path, "latency_us");
        table_row(&table, "%zu\t%s%s%s\t%s\t%" PRIu64 "\t%" PRIu64 "\t%s\t%s", i + 1,
                  text_at(path, "portal"), *text_at(path, "bind") ? " from " : "",
                  text_at(path, "bind"), text_at(path, "state"), number_at(path, "connections"),
                  number_at(path, "in_flight"), latency ? format_duration(latency).text : "-",
                  text_at(path, "authentication"));
    }
    const enum hf_status status = print_section(&table, error);
    for (size_t i = 0; i < json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i);
        if (strcmp(text_at(path, "state"), "up") != 0 && *text_at(path, "last_error"))
            printf("  Path %zu: %s\n", i + 1, text_at(path, "last_error"));
    }
    return status;
}

/* One value when the paths agree, as they nearly always do; else each path's. */
static const char *granted_on_paths(const json_t *paths, const char *key, char *text, size_t size)
{
    const char *common = "";
    bool differ = false;
    *text = '\0';
    for (size_t i = 0, used = 0; i < json_array_size(paths) && used < size; i++) {
        const json_t *keys = json_object_get(json_array_get(paths, i), "keys");
        const char *granted = text_at(json_object_get(keys, key), "granted");
        if (!*granted)
            continue;
        differ |= *common && strcmp(common, granted) != 0;
        common = granted;
        used += (size_t)snprintf(text + used, size - used, "%s%s on path %zu", used ? ", " : "",
                                 granted, i + 1);
    }
    if (differ)
        return text;
    return *common ? common : "-";
}

static enum hf_status print_keys(const json_t *login, struct hf_error *error)
{
    const json_t *paths = json_object_get(login, "paths");
    json_t *keys = json_object_get(json_array_get(paths, 0), "keys");
    struct table table = {0};
    if (json_object_size(keys))
        table_row(&table, "KEY\tOFFERED\tGRANTED");
    const char *name = NULL;
    const json_t *key = NULL;
    json_object_foreach(keys, name, key) {
        char granted[512];
        /* RFC 7143 13.12: each side declares what it can receive, and both values hold. */
        const bool is_declared = strcmp(name, "MaxRecvDataSegmentLength") == 0;
        table_row(&table, "%s\t%s\t%s%s", name,
                  *text_at(key, "offered") ? text_at(key, "offered") : "-",
                  is_declared ? "as offered; the target's own is " : "",
                  granted_on_paths(paths, name, granted, sizeof(granted)));
    }
    return print_section(&table, error);
}

/* A healthy login counts these too. */
static bool is_routine(const char *counter)
{
    static const char *const routine[] = {"data_acks", "read_modify_writes", "redirects",
                                          "reinstatement_trials", "unit_attentions"};
    for (size_t i = 0; i < ARRAY_SIZE(routine); i++) {
        if (strcmp(counter, routine[i]) == 0)
            return true;
    }
    return false;
}

enum hf_status status_print_recovery(const json_t *login, const json_t *earlier,
                                     struct hf_error *error)
{
    const json_t *before = json_object_get(earlier, "counters");
    json_t *counters = json_object_get(login, "counters");
    struct table table = {0};
    const char *name = NULL;
    const json_t *value = NULL;
    json_object_foreach(counters, name, value) {
        const uint64_t count = (uint64_t)json_integer_value(value);
        if (count == 0 || is_routine(name))
            continue;
        if (table.count == 0)
            table_row(&table, ">COUNT\tFAULTS AND RECOVERIES");
        struct short_text news = {""};
        if (before && count > number_at(before, name))
            snprintf(news.text, sizeof(news.text), " (+%" PRIu64 ")",
                     count - number_at(before, name));
        table_row(&table, "%" PRIu64 "\t%s%s", count,
                  text_at(json_object_get(login, "counter_help"), name), news.text);
    }
    if (table.count == 0)
        table_row(&table, "No faults so far.");
    return print_section(&table, error);
}

enum hf_status status_print_events(const json_t *login, size_t most, struct hf_error *error)
{
    const json_t *events = json_object_get(login, "events");
    const size_t count = json_array_size(events);
    struct table table = {0};
    for (size_t i = count - MIN(count, most); i < count; i++) {
        const json_t *event = json_array_get(events, i);
        const time_t when = (time_t)number_at(event, "time");
        struct tm local;
        char stamp[32] = "";
        if (localtime_r(&when, &local))
            strftime(stamp, sizeof(stamp), "%b %d %T", &local);
        table_row(&table, "%s\t%s", stamp, text_at(event, "message"));
    }
    return print_section(&table, error);
}

static enum hf_status print_login(const json_t *login, struct hf_error *error)
{
    enum hf_status status = print_summary(login, error);
    if (!json_object_get(login, "luns"))
        return status;
    status_print_alarms(login);
    if (status == HF_OK)
        status = print_luns(login, error);
    if (status == HF_OK)
        status = status_print_paths(login, error);
    if (status == HF_OK)
        status = print_keys(login, error);
    if (status == HF_OK)
        status = status_print_recovery(login, NULL, error);
    return status == HF_OK ? status_print_events(login, EVENTS_SHOWN, error) : status;
}

enum hf_status status_print_text(const json_t *logins, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    if (json_array_size(logins) == 0)
        puts("No login is running.");
    for (size_t i = 0; i < json_array_size(logins) && status == HF_OK; i++) {
        if (i)
            putchar('\n');
        status = print_login(json_array_get(logins, i), error);
    }
    return status;
}
