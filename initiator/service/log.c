/* Queues log lines, and writes them from a thread. */
#include "service/log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <systemd/sd-journal.h>

#include "os/files.h"

enum {
    QUEUE_BYTES = 1024 * 1024,
    WRITER_STACK_BYTES = 256 * 1024,
    MAX_MESSAGE = 2048,
    CLOSE_SECONDS = 2,
};

enum sink {
    SINK_STDERR,
    SINK_STDERR_TO_JOURNAL, /* systemd stamps the lines, and reads their level from a prefix */
    SINK_JOURNAL,
    SINK_FILE,
};

struct log {
    enum sink sink;
    char path[PATH_MAX];
    char target_name[256];
    uint64_t size_limit;
    int queue[2]; /* a pipe of records */
    pthread_t writer;
    uint64_t dropped; /* the event loop's alone */
};

struct record {
    struct record_head {
        struct timespec time;
        uint32_t level, length;
    } head;
    char message[MAX_MESSAGE + 1];
};

_Static_assert(sizeof(struct record) <= PIPE_BUF, "a record enters the pipe whole or not at all");

static const struct {
    const char *name;
    int priority;
} levels[] = {
    [HF_LEVEL_ALARM] = {"alarm", LOG_CRIT},
    [HF_LEVEL_WARNING] = {"warning", LOG_WARNING},
    [HF_LEVEL_INFO] = {"info", LOG_INFO},
    [HF_LEVEL_TRACE] = {"trace", LOG_DEBUG},
};

const char *level_name(enum hf_level level)
{
    return levels[level].name;
}

static int open_file(const struct log *log, int flags)
{
    return open(log->path, O_WRONLY | O_APPEND | O_CREAT | O_NOCTTY | O_CLOEXEC | flags,
                S_IRUSR | S_IWUSR);
}

/* Opened for each line, so the file may be rotated at any time and pins no file system. */
static void append_to_file(const struct log *log, const char *line, size_t length)
{
    AUTO_CLOSE const int fd = open_file(log, 0);
    if (fd < 0 || write(fd, line, length) < 0 || !log->size_limit)
        return;
    if (lseek(fd, 0, SEEK_CUR) > (off_t)log->size_limit) {
        char old[PATH_MAX + sizeof(".old")];
        snprintf(old, sizeof(old), "%s.old", log->path);
        rename(log->path, old);
    }
}

static size_t format_line(const struct log *log, const struct record *record, char *line,
                          size_t size)
{
    const struct record_head *head = &record->head;
    if (log->sink == SINK_STDERR_TO_JOURNAL)
        return (size_t)snprintf(line, size, "<%d>%s\n", levels[head->level].priority,
                                record->message);
    struct tm utc;
    const size_t used = strftime(line, size, "%FT%T", gmtime_r(&head->time.tv_sec, &utc));
    return used + (size_t)snprintf(line + used, size - used, ".%03ldZ %s: %s\n",
                                   head->time.tv_nsec / 1000000, levels[head->level].name,
                                   record->message);
}

static void emit(const struct log *log, const struct record *record)
{
    if (log->sink == SINK_JOURNAL) {
        sd_journal_send("MESSAGE=%s", record->message, "PRIORITY=%d",
                        levels[record->head.level].priority, "SYSLOG_IDENTIFIER=holdfast",
                        "HOLDFAST_TARGET=%s", log->target_name, NULL);
        return;
    }
    char line[MAX_MESSAGE + 64];
    const size_t length = format_line(log, record, line, sizeof(line));
    if (log->sink == SINK_FILE)
        append_to_file(log, line, length);
    else
        (void)!write(STDERR_FILENO, line, length);
}

static bool take(const struct log *log, void *bytes, size_t length)
{
    return TEMP_FAILURE_RETRY(read(log->queue[0], bytes, length)) == (ssize_t)length;
}

static void *run_writer(void *argument)
{
    const struct log *log = argument;
    struct record record;
    while (take(log, &record.head, sizeof(record.head)) &&
           take(log, record.message, MIN(record.head.length, MAX_MESSAGE))) {
        record.message[MIN(record.head.length, MAX_MESSAGE)] = '\0';
        emit(log, &record);
    }
    return NULL;
}

static bool enqueue(const struct log *log, enum hf_level level, const char *message)
{
    struct record record;
    record.head = (struct record_head){.level = level};
    record.head.length = (uint32_t)strnlen(message, MAX_MESSAGE);
    clock_gettime(CLOCK_REALTIME, &record.head.time);
    memcpy(record.message, message, record.head.length);
    return write(log->queue[1], &record, sizeof(record.head) + record.head.length) > 0;
}

static void report_dropped(struct log *log)
{
    char line[80];
    snprintf(line, sizeof(line), "the log could not keep up, and lost %" PRIu64 " lines",
             log->dropped);
    if (enqueue(log, HF_LEVEL_WARNING, line))
        log->dropped = 0;
}

void log_write(struct log *log, enum hf_level level, const char *message)
{
    if (log->dropped)
        report_dropped(log);
    if (log->dropped || !enqueue(log, level, message))
        log->dropped++;
}

static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat info;
    if (!stream || fstat(STDERR_FILENO, &info) < 0)
        return false;
    char identity[48];
    snprintf(identity, sizeof(identity), "%ju:%ju", (uintmax_t)info.st_dev, (uintmax_t)info.st_ino);
    return strcmp(identity, stream) == 0;
}

static enum hf_status choose_sink(struct log *log, const char *where, struct hf_error *error)
{
    if (strcmp(where, "stderr") == 0) {
        log->sink = stderr_is_journal() ? SINK_STDERR_TO_JOURNAL : SINK_STDERR;
    } else if (strcmp(where, "journal") == 0) {
        log->sink = SINK_JOURNAL;
    } else {
        log->sink = SINK_FILE;
        snprintf(log->path, sizeof(log->path), "%s", where);
        AUTO_CLOSE const int fd = open_file(log, O_NONBLOCK);
        if (fd < 0)
            return error_from_errno(error, errno, "cannot open the log %s", where);
    }
    return HF_OK;
}

/* Returns 0 or an errno value. */
static int start_writer(struct log *log)
{
    if (pipe2(log->queue, O_CLOEXEC) < 0 || fcntl(log->queue[1], F_SETFL, O_NONBLOCK) < 0)
        return errno;
    fcntl(log->queue[1], F_SETPIPE_SZ, QUEUE_BYTES); /* the default size works too */
    tzset();                                         /* so that the writer need not allocate */

    pthread_attr_t attributes;
    sigset_t all;
    sigfillset(&all);
    int code = pthread_attr_init(&attributes);
    if (code)
        return code;
    pthread_attr_setstacksize(&attributes, WRITER_STACK_BYTES);
    code = pthread_attr_setsigmask_np(&attributes, &all);
    if (!code)
        code = pthread_create(&log->writer, &attributes, run_writer, log);
    pthread_attr_destroy(&attributes);
    return code;
}

enum hf_status log_open(const char *where, uint64_t size_limit, const char *target_name,
                        struct log **log, struct hf_error *error)
{
    AUTO_FREE struct log *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->queue[0] = made->queue[1] = -1;
    made->size_limit = size_limit;
    snprintf(made->target_name, sizeof(made->target_name), "%s", target_name);
    const enum hf_status status = choose_sink(made, where, error);
    if (status != HF_OK)
        return status;

    const int code = start_writer(made);
    if (code) {
        close_indirect(&made->queue[0]);
        close_indirect(&made->queue[1]);
        return error_from_errno(error, code, "cannot start the log");
    }
    *log = made;
    made = NULL;
    return HF_OK;
}

void log_close(struct log *log)
{
    if (!log)
        return;
    if (log->dropped)
        report_dropped(log);
    close(log->queue[1]);
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += CLOSE_SECONDS;
    if (pthread_timedjoin_np(log->writer, NULL, &deadline) != 0) {
        pthread_detach(log->writer); /* it is stuck, and keeps `log` until the process ends */
        return;
    }
    close(log->queue[0]);
    free(log);
}
