/* Reads and replaces small files, stored state among them, and tidies descriptors. */
#include "os/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum {
    MAX_STATE_SIZE = 1024 * 1024
};

void close_from_except(int first, int one, int other)
{
    const int end = MAX(first, MAX(one, other) + 1);
    for (int fd = first; fd < end; fd++) {
        if (fd != one && fd != other)
            close(fd);
    }
    closefrom(end);
}

void occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
            return;
    }
}

enum hf_status file_read(const char *path, size_t limit, char **bytes, size_t *length,
                         struct hf_error *error)
{
    AUTO_CLOSE const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0 && errno == ENOENT)
        return error_set(error, HF_ERR_NOT_FOUND, "%s does not exist", path);
    if (fd < 0)
        return error_from_errno(error, errno, "cannot open %s", path);

    char *buffer = malloc(limit + 1);
    if (!buffer)
        return error_no_memory(error);
    size_t used = 0;
    const int code = read_up_to(fd, buffer, limit + 1, &used);
    if (code || used > limit) {
        explicit_bzero(buffer, used);
        free(buffer);
        return code ? error_from_errno(error, code, "cannot read %s", path)
                    : error_set(error, HF_ERR_USAGE, "%s is larger than %zu bytes", path, limit);
    }
    buffer[used] = '\0';
    *bytes = buffer;
    *length = used;
    return HF_OK;
}

/* Returns 0 or an errno value, as do the other static functions here. */
static int sync_parent(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof(copy), "%s", path);
    AUTO_CLOSE const int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 || fsync(fd) < 0 ? errno : 0;
}

static int fill(int fd, const char *bytes, size_t length, mode_t mode)
{
    for (size_t at = 0; at < length;) {
        const ssize_t count = write(fd, bytes + at, length - at);
        if (count < 0 && errno != EINTR)
            return errno;
        at += (size_t)MAX(count, 0);
    }
    return fchmod(fd, mode) < 0 || fsync(fd) < 0 ? errno : 0;
}

/* `publish` is rename() or link(): the complete file gets its name in one step. */
static int write_beside(const char *path, const void *bytes, size_t length, mode_t mode,
                        int (*publish)(const char *from, const char *to))
{
    char draft[PATH_MAX];
    if (snprintf(draft, sizeof(draft), "%s.XXXXXX~", path) >= PATH_MAX)
        return ENAMETOOLONG;
    AUTO_CLOSE const int fd = mkostemps(draft, 1, O_CLOEXEC);
    if (fd < 0)
        return errno;
    int code = fill(fd, bytes, length, mode);
    if (!code && publish(draft, path) < 0)
        code = errno;
    unlink(draft);
    return code ? code : sync_parent(path);
}

enum hf_status file_replace(const char *path, const void *bytes, size_t length, mode_t mode,
                            struct hf_error *error)
{
    const int code = write_beside(path, bytes, length, mode, rename);
    return code ? error_from_errno(error, code, "cannot store %s", path) : HF_OK;
}

enum hf_status file_create(const char *path, const void *bytes, size_t length, mode_t mode,
                           struct hf_error *error)
{
    const int code = write_beside(path, bytes, length, mode, link);
    if (code == EEXIST)
        return error_set(error, HF_ERR_BUSY, "%s exists already", path);
    return code ? error_from_errno(error, code, "cannot store %s", path) : HF_OK;
}

enum hf_status file_remove(const char *path, struct hf_error *error)
{
    const int code = unlink(path) < 0 ? errno : sync_parent(path);
    return code && code != ENOENT ? error_from_errno(error, code, "cannot remove %s", path) : HF_OK;
}

/* Not json_dumps(): in jansson 2.14 it drops part of a key when its buffer cannot grow. */
char *json_line(const json_t *value, size_t flags)
{
    const size_t length = json_dumpb(value, NULL, 0, flags);
    char *text = length ? malloc(length + sizeof("\n")) : NULL;
    if (!text || json_dumpb(value, text, length, flags) != length) {
        free(text);
        return NULL;
    }
    memcpy(text + length, "\n", sizeof("\n"));
    return text;
}

json_t *json_parse(const char *text, size_t length, json_error_t *problem)
{
    /*
     * jansson goes on past some failed allocations, and leaves characters out. Only errno tells,
     * and malloc() may also set that as it grows the heap, so there is a second try.
     */
    for (int tries = 0; tries < 2; tries++) {
        errno = 0;
        json_t *value = json_loadb(text, length, JSON_REJECT_DUPLICATES, problem);
        if (errno != ENOMEM)
            return value;
        json_decref(value);
    }
    errno = ENOMEM;
    return NULL;
}

enum hf_status state_load(const char *path, int version, json_t **state, struct hf_error *error)
{
    AUTO_FREE char *text = NULL;
    size_t length = 0;
    const enum hf_status status = file_read(path, MAX_STATE_SIZE, &text, &length, error);
    if (status != HF_OK)
        return status;

    json_error_t problem;
    json_auto_t *loaded = json_parse(text, length, &problem);
    if (!loaded && errno == ENOMEM)
        return error_no_memory(error);
    if (!loaded)
        return error_set(error, HF_ERR_SYSTEM, "cannot read %s: line %d: %s", path, problem.line,
                         problem.text);
    const json_t *found = json_object_get(loaded, "version");
    if (!json_is_integer(found))
        return error_set(error, HF_ERR_SYSTEM, "cannot read %s: it has no format version", path);
    if (json_integer_value(found) != version)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "%s has format version %lld, and this Holdfast reads version %d; use the "
                         "release that wrote it",
                         path, json_integer_value(found), version);
    *state = json_incref(loaded);
    return HF_OK;
}

enum hf_status state_store(const char *path, int version, json_t *state, struct hf_error *error)
{
    if (json_object_set_new(state, "version", json_integer(version)) < 0)
        return error_no_memory(error);
    AUTO_FREE char *text = json_line(state, JSON_INDENT(2));
    return text ? file_replace(path, text, strlen(text), S_IRUSR | S_IWUSR, error)
                : error_no_memory(error);
}
