/* Targets saved under a name, as NAME.conf in the configuration folder. See holdfast.conf(5). */
#pragma once

#include <limits.h>

#include "config/settings.h"

enum {
    SAVED_NAME_SIZE = 65
};

/* Refuses a name that could not serve as a file name and as the instance of a systemd unit. */
enum hf_status saved_path(const char *name, char path[PATH_MAX], struct hf_error *error);

/*
 * Adds the saved settings, "url" among them, and warns on standard error. HF_ERR_NOT_FOUND when
 * there is no such name.
 */
enum hf_status saved_load(const char *name, struct settings *settings, struct hf_error *error);
/* Replaces the file atomically, with one for its owner alone. */
enum hf_status saved_store(const char *name, const struct settings *settings,
                           struct hf_error *error);

/* Starts as {0}. In alphabetical order. */
struct saved_names {
    char (*items)[SAVED_NAME_SIZE];
    size_t count;
};

enum hf_status saved_names_list(struct saved_names *names, struct hf_error *error);
void saved_names_clear(struct saved_names *names);
