/* Small files, read whole and replaced whole. A missing file is HF_ERR_NOT_FOUND. */
#pragma once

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

/* Stored state is a JSON object with a "version". Any other version is refused in words. */
enum hf_status state_load(const char *path, int version, json_t **state, struct hf_error *error);
/* Adds the version to `state`, and replaces the file with one for its owner alone. */
enum hf_status state_store(const char *path, int version, json_t *state, struct hf_error *error);
