/* Small files, read whole and replaced whole. A missing file is HF_ERR_NOT_FOUND. */
#pragma once

#include <errno.h>
#include <jansson.h>
#include <sys/types.h>
#include <unistd.h>

#include "base/error.h"

#define AUTO_CLOSE CLEANUP(close_indirect)

static inline void close_indirect(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

/* Moves a descriptor out of an AUTO_CLOSE variable. */
static inline int take_fd(int *fd)
{
    const int taken = *fd;
    *fd = -1;
    return taken;
}

/* Reads until the end, or until `*used` reaches `size`. Returns 0 or an errno value. */
static inline int read_up_to(int fd, char *buffer, size_t size, size_t *used)
{
    while (*used < size) {
        const ssize_t count = TEMP_FAILURE_RETRY(read(fd, buffer + *used, size - *used));
        if (count <= 0)
            return count < 0 ? errno : 0;
        *used += (size_t)count;
    }
    return 0;
}

/* Opens those that are closed. A lock or a socket could else get the number, and be printed to. */
void occupy_standard_descriptors(void);
/* Closes every descriptor from `first` on but two, either of which may be -1. */
void close_from_except(int first, int one, int other);

/* Refuses more than `limit` bytes. The result has a NUL after it; leaves no other copy behind. */
enum hf_status file_read(const char *path, size_t limit, char **bytes, size_t *length,
                         struct hf_error *error);
/* Durably and atomically: after a failure or a crash the file is the old one or the new one. */
enum hf_status file_replace(const char *path, const void *bytes, size_t length, mode_t mode,
                            struct hf_error *error);
/* The same, but HF_ERR_BUSY when the file exists: of two racing callers, one wins. */
enum hf_status file_create(const char *path, const void *bytes, size_t length, mode_t mode,
                           struct hf_error *error);
/* Durably. A missing file is a success. */
enum hf_status file_remove(const char *path, struct hf_error *error);

/* The value as text that ends in a newline. NULL without memory, or when `value` is NULL. */
char *json_line(const json_t *value, size_t flags);

/* NULL for malformed text; or, with errno ENOMEM, when memory ran out. */
json_t *json_parse(const char *text, size_t length, json_error_t *problem);

/* Stored state is a JSON object with a "version". Any other version is refused in words. */
enum hf_status state_load(const char *path, int version, json_t **state, struct hf_error *error);
/* Adds the version to `state`, and replaces the file with one for its owner alone. */
enum hf_status state_store(const char *path, int version, json_t *state, struct hf_error *error);
