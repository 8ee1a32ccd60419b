/* Where Holdfast keeps its files. */
#pragma once

#include <limits.h>

#include "base/error.h"

enum folder {
    FOLDER_CONFIG,  /* what people edit: /etc/holdfast */
    FOLDER_STATE,   /* what must outlast a reboot: /var/lib/holdfast */
    FOLDER_RUNTIME, /* sockets and locks: /run/holdfast */
};

/*
 * Creates the folder, for its owner alone, if it is missing. Refuses one that belongs to another
 * user or that others may write to. Call it before writing there.
 */
enum hf_status folder_prepare(enum folder folder, struct hf_error *error);

/*
 * The absolute path of a file in the folder; of the folder itself for the name "". Creates nothing,
 * but makes the same refusals.
 */
enum hf_status folder_file(enum folder folder, char path[PATH_MAX], struct hf_error *error,
                           const char *name_format, ...) PRINTF_LIKE(4, 5);

/* Puts the working directory before a relative path. */
enum hf_status path_absolute(const char *path, char absolute[PATH_MAX], struct hf_error *error);

/* Moves to "/", so that a lasting process pins no mount. The folders stay what they were. */
enum hf_status folders_leave_working_directory(struct hf_error *error);
