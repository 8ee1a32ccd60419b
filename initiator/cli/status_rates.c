/* One frame of `holdfast status --watch`. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/lun_list.h"
#include "cli/status_views.h"

enum {
    EVENTS_SHOWN = 3
};

/* A restarted process counts from zero again. */
static const json_t *find_same_process(const json_t *logins, const json_t *login)
{
    for (size_t i = 0; i < json_array_size(logins); i++) {
        const json_t *other = json_array_get(logins, i);
        if (strcmp(text_at(other, "id"), text_at(login, "id")) == 0 &&
            number_at(other, "pid") == number_at(login, "pid"))
            return other;
    }
    return NULL;
}

static uint64_t growth(const json_t *now, const json_t *before, const char *key)
{
    return number_at(now, key) - MIN(number_at(before, key), number_at(now, key));
}

static struct short_text byte_rate(const json_t *now, const json_t *before, const char *key,
                                   uint64_t elapsed)
{
    return format_size((uint64_t)per_second(growth(now, before, key), elapsed));
}

static struct short_text mean_latency(const json_t *now, const json_t *before, const char *time_key,
                                      const char *count_key)
{
    const uint64_t count = growth(now, before, count_key);
    return count ? format_duration(growth(now, before, time_key) / count)
                 : (struct short_text){"-"};
}

static void add_rates(struct table *table, const json_t *lun, const json_t *before,
                      uint64_t elapsed)
{
    const uint64_t commands = growth(lun, before, "reads") + growth(lun, before, "writes");
    table_row(table, "%" PRIu64 "\t%s\t%.0f\t%s\t%s\t%s\t%s\t%" PRIu64 "\t%" PRIu64,
              number_at(lun, "lun"), text_at(lun, "state"), per_second(commands, elapsed),
              byte_rate(lun, before, "bytes_read", elapsed).text,
              mean_latency(lun, before, "read_time_us", "reads").text,
              byte_rate(lun, before, "bytes_written", elapsed).text,
              mean_latency(lun, before, "write_time_us", "writes").text, number_at(lun, "held"),
              number_at(lun, "errors"));
}

static enum hf_status print_login(const json_t *login, const json_t *before, struct hf_error *error)
{
    char state[256];
    printf("%s\n  %s\n", text_at(login, "url"), status_describe(login, state, sizeof(state)));
    const json_t *luns = json_object_get(login, "luns");
    if (!luns)
        return HF_OK;
    status_print_alarms(login);

    struct table table = {0};
    table_row(&table,
              ">LUN\tSTATE\t>IOPS\t>READ/s\t>LATENCY\t>WRITTEN/s\t>LATENCY\t>HELD\t>ERRORS");
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        if (flag_at(lun, "is_disk") && lun_is_present(lun))
            add_rates(&table, lun,
                      lun_list_find(json_object_get(before, "luns"), number_at(lun, "lun")),
                      growth(login, before, "uptime_us"));
    }
    putchar('\n');
    enum hf_status status = table_print(&table, 2, error);
    if (status == HF_OK)
        status = status_print_paths(login, error);
    if (status == HF_OK)
        status = status_print_recovery(login, before, error);
    return status == HF_OK ? status_print_events(login, EVENTS_SHOWN, error) : status;
}

enum hf_status status_print_rates(const json_t *logins, const json_t *earlier,
                                  struct hf_error *error)
{
    if (json_array_size(logins) == 0)
        return status_print_text(logins, error);
    enum hf_status status = HF_OK;
    for (size_t i = 0; i < json_array_size(logins) && status == HF_OK; i++) {
        const json_t *login = json_array_get(logins, i);
        if (i)
            putchar('\n');
        status = print_login(login, find_same_process(earlier, login), error);
    }
    return status;
}
