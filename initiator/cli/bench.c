/* holdfast bench: what the library gets from a LUN, with no NBD in between. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/duration.h"
#include "cli/command.h"
#include "cli/output.h"
#include "cli/own_session.h"
#include "cli/workload.h"
#include "client/control_client.h"
#include "os/progress.h"

#define MAX_REQUEST_SIZE  (32 * (uint64_t)MIB)
#define MAX_DEPTH         4096
#define MAX_BUFFERS       (1024 * (uint64_t)MIB)
#define PROGRESS_INTERVAL (SECOND / 2)

static const struct {
    const char *key, *label;
    unsigned permille;
} PERCENTILES[] = {
    {"p50", "50%", 500},     {"p90", "90%", 900},  {"p99", "99%", 990},
    {"p99_9", "99.9%", 999}, {"max", "max", 1000},
};

struct bench {
    struct workload_shape shape;
    uint64_t duration;
    struct hf_context *context;
    struct hf_target *target;
    struct workload workload;
    uint64_t elapsed, cpu_time;
};

static volatile sig_atomic_t interrupted;

static void note_interrupt(int number)
{
    (void)number;
    interrupted = 1;
}

static void bench_release(struct bench *bench)
{
    bench->workload.stopping = true;
    if (bench->target)
        hf_target_free(bench->target);
    workload_release(&bench->workload);
    if (bench->context)
        hf_context_free(bench->context);
}

static enum hf_status read_options(struct bench *bench, const struct invocation *invocation,
                                   struct hf_error *error)
{
    struct workload_shape *shape = &bench->shape;
    *shape = (struct workload_shape){.size = 4096,
                                     .depth = 32,
                                     .sequential = option_given(invocation, "sequential"),
                                     .writes = option_given(invocation, "write")};
    enum hf_status status =
        option_number(invocation, "size", 1, MAX_REQUEST_SIZE, &shape->size, error);
    if (status == HF_OK)
        status = option_number(invocation, "depth", 1, MAX_DEPTH, &shape->depth, error);
    if (status != HF_OK)
        return status;
    if (shape->size * shape->depth > MAX_BUFFERS)
        return error_set(error, HF_ERR_USAGE, "--size times --depth may be at most %s",
                         format_size(MAX_BUFFERS).text);

    const char *seconds = option_value(invocation, "seconds");
    if (!parse_seconds(seconds ? seconds : "5", &bench->duration) || bench->duration == 0)
        return error_set(error, HF_ERR_USAGE, "--seconds takes a number above 0, such as 10");
    if (shape->writes && !option_given(invocation, "force"))
        return error_set(error, HF_ERR_USAGE,
                         "--write destroys the data on the disk; add --force if that is intended");
    return HF_OK;
}

/* A login that died counts too: its devices may still be mounted, with their I/O waiting. */
static enum hf_status refuse_if_served(const struct destination *destination,
                                       struct hf_error *error)
{
    json_auto_t *login = NULL;
    const enum hf_status status =
        client_status(destination->id, destination->timeout, &login, error);
    if (status != HF_OK || !login)
        return status;
    return error_set(error, HF_ERR_BUSY,
                     "this target has a login, so the disk may be in use; before a write "
                     "benchmark, run: holdfast logout %s",
                     destination->url);
}

/* On a session of its own, whose random ISID evicts no login and holds no registration. */
static enum hf_status log_in(struct bench *bench, const struct destination *destination,
                             struct hf_error *error)
{
    struct hf_options *options = NULL;
    enum hf_status status = destination_options(destination, &options, error);
    if (status == HF_OK && !bench->shape.writes)
        status = hf_options_set(options, "read-only", "yes", error);
    if (status == HF_OK)
        status = hf_context_new(&bench->context, error);
    if (status == HF_OK)
        status = hf_target_new(bench->context, options, &bench->target, error);
    hf_options_free(options);
    if (status != HF_OK)
        return status;
    hf_context_on_event(bench->context, own_session_show_event, NULL);
    return own_session_log_in(destination, bench->context, bench->target, error);
}

static enum hf_status start(struct bench *bench, const struct destination *destination,
                            struct hf_error *error)
{
    struct hf_lun *lun = hf_target_find_lun(bench->target, destination->lun);
    if (lun && !hf_lun_info(lun)->is_disk && *hf_lun_info(lun)->problem)
        return error_set(error, HF_ERR_NOT_FOUND, "LUN %" PRIu64 " is not served: %s",
                         destination->lun, hf_lun_info(lun)->problem);
    if (!lun || !hf_lun_info(lun)->is_disk)
        return error_set(error, HF_ERR_NOT_FOUND,
                         "there is no disk at LUN %" PRIu64 "; try: holdfast luns %s",
                         destination->lun, destination->url);
    if (hf_lun_info(lun)->size < bench->shape.size)
        return error_set(error, HF_ERR_USAGE, "--size is more than the disk's %s",
                         format_size(hf_lun_info(lun)->size).text);
    return workload_start(&bench->workload, lun, &bench->shape, error);
}

static uint64_t cpu_time(void)
{
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec / 1000;
}

static void show_progress(const struct bench *bench, double iops)
{
    fprintf(stderr, "\r\033[K%" PRIu64 " s: %.0f IOPS, %s/s, 99%% within %s",
            bench->elapsed / SECOND, iops,
            format_size((uint64_t)(iops * (double)bench->shape.size)).text,
            format_duration(histogram_percentile(&bench->workload.latency, 990)).text);
}

static enum hf_status keep_running(struct bench *bench, uint64_t timeout, bool live,
                                   struct hf_error *error)
{
    struct workload *workload = &bench->workload;
    const uint64_t began = clock_now();
    uint64_t shown_at = 0, shown_count = 0, stopped_at = 0;
    while (workload->in_flight > 0) {
        if (hf_context_dispatch(bench->context, 100) != HF_OK)
            return error_set(error, HF_ERR_SYSTEM, "the event loop failed");
        bench->elapsed = clock_now() - began;
        if (!workload->stopping) {
            workload->stopping = interrupted || bench->elapsed >= bench->duration;
            stopped_at = bench->elapsed;
        } else if (bench->elapsed - stopped_at > timeout) {
            return error_set(error, HF_ERR_TIMEOUT, "%" PRIu64 " requests got no answer in %s",
                             workload->in_flight, format_duration(timeout).text);
        }
        if (live && bench->elapsed - shown_at >= PROGRESS_INTERVAL) {
            show_progress(bench, per_second(workload->latency.count - shown_count,
                                            bench->elapsed - shown_at));
            shown_at = bench->elapsed;
            shown_count = workload->latency.count;
        }
    }
    if (workload->failure.status != HF_OK)
        return error_set(error, workload->failure.status, "%s", workload->failure.message);
    return HF_OK;
}

/* The first interrupt ends the run early, with a report; the second ends the program. */
static enum hf_status measure(struct bench *bench, uint64_t timeout, struct hf_error *error)
{
    const struct sigaction action = {.sa_handler = note_interrupt, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    const bool live = isatty(STDERR_FILENO);
    const uint64_t cpu_before = cpu_time();
    const enum hf_status status = keep_running(bench, timeout, live, error);
    bench->cpu_time = cpu_time() - cpu_before;
    if (live)
        fputs("\r\033[K", stderr);
    return status;
}

static double iops_of(const struct bench *bench)
{
    return per_second(bench->workload.latency.count, bench->elapsed);
}

static double cpu_for_each(const struct bench *bench)
{
    return (double)bench->cpu_time / (double)MAX(bench->workload.latency.count, 1);
}

static uint64_t percentile(const struct bench *bench, size_t index)
{
    return histogram_percentile(&bench->workload.latency, PERCENTILES[index].permille);
}

static enum hf_status report_json(const struct bench *bench, struct hf_error *error)
{
    const struct workload_shape *shape = &bench->shape;
    json_t *latency = json_object();
    for (size_t i = 0; i < ARRAY_SIZE(PERCENTILES); i++) {
        if (json_object_set_new(latency, PERCENTILES[i].key,
                                json_integer((json_int_t)percentile(bench, i))) != 0) {
            json_decref(latency);
            return error_no_memory(error);
        }
    }
    json_auto_t *report = json_pack(
        "{ss ss sI sI sf sI sf sf sf so}", "operation", shape->writes ? "write" : "read", "pattern",
        shape->sequential ? "sequential" : "random", "size", (json_int_t)shape->size, "depth",
        (json_int_t)shape->depth, "seconds", (double)bench->elapsed / (double)SECOND, "requests",
        (json_int_t)bench->workload.latency.count, "iops", iops_of(bench), "bytes_per_second",
        iops_of(bench) * (double)shape->size, "cpu_us_per_request", cpu_for_each(bench),
        "latency_us", latency);
    return print_json(report, error);
}

static enum hf_status report_text(const struct bench *bench, struct hf_error *error)
{
    const struct workload_shape *shape = &bench->shape;
    struct table table = {0};
    table_row(&table, "Work\t%s %s of %s at depth %" PRIu64 ", for %s",
              shape->sequential ? "sequential" : "random", shape->writes ? "writes" : "reads",
              format_size(shape->size).text, shape->depth, format_duration(bench->elapsed).text);
    table_row(&table, "IOPS\t%.0f", iops_of(bench));
    table_row(&table, "Throughput\t%s/s",
              format_size((uint64_t)(iops_of(bench) * (double)shape->size)).text);
    table_row(&table, "CPU\t%.1f us for each request", cpu_for_each(bench));
    for (size_t i = 0; i < ARRAY_SIZE(PERCENTILES); i++)
        table_row(&table, "Latency, %s\t%s", PERCENTILES[i].label,
                  format_duration(percentile(bench, i)).text);
    return table_print(&table, 0, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    CLEANUP(bench_release) struct bench bench = {0};
    enum hf_status status = read_options(&bench, invocation, error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    if (status == HF_OK && bench.shape.writes)
        status = refuse_if_served(&destination, error);
    if (status == HF_OK)
        status = log_in(&bench, &destination, error);
    if (status != HF_OK)
        return status;

    status = start(&bench, &destination, error);
    if (status == HF_OK)
        status = measure(&bench, destination.timeout, error);
    if (status == HF_OK)
        status = invocation->json ? report_json(&bench, error) : report_text(&bench, error);
    struct hf_error logout_error;
    if (bench.workload.in_flight == 0 && hf_logout(bench.target, &logout_error) != HF_OK)
        notice("%s", logout_error.message);
    return status;
}

const struct command bench_command = {
    .name = "bench",
    .operands = "LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "measure a disk's speed and latency",
    .description = "Keeps requests in flight on a session of its own, and reports IOPS, CPU time\n"
                   "and latency percentiles. It only reads, unless told otherwise, and leaves a\n"
                   "running login alone. Ctrl-C ends it early, with a report.\n",
    .examples = "holdfast bench iscsi://nas/iqn.2026-01.com.example:store/1\n"
                "holdfast bench --sequential --size 1M --depth 8 store/1\n",
    .options =
        (const struct command_option[]){
            {.name = "size", .value = "SIZE", .help = "bytes in each request (default 4K)"},
            {.name = "depth", .value = "N", .help = "requests in flight (default 32)"},
            {.name = "seconds", .value = "SECONDS", .help = "how long to run (default 5)"},
            {.name = "sequential", .help = "go through the disk in order, not at random"},
            {.name = "write", .help = "write random bytes, DESTROYING the disk's data"},
            {.name = "force", .help = "confirm --write"},
            {0},
        },
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
