/* The agent's parameters: one table behind the arguments, standard input, help and metadata. */
#pragma once

#include "base/error.h"

enum parameter {
    PARAMETER_ACTION,
    PARAMETER_DEVICES,
    PARAMETER_PLUG,
    PARAMETER_NODENAME,
    PARAMETER_KEY,
    PARAMETER_KEY_VALUE,
    PARAMETER_APTPL,
    PARAMETER_PLAIN_PREEMPT,
    PARAMETER_REQUIRE_ABORT,
    PARAMETER_INITIATOR_NAME,
    PARAMETER_DELAY,
    PARAMETER_LOGIN_TIMEOUT,
    PARAMETER_POWER_WAIT,
    PARAMETER_COROSYNC_CMAP_PATH,
    PARAMETER_COROSYNC_CONF,
    PARAMETER_CLUSTER_NAME,
    PARAMETER_REMOTE_NODES,
    PARAMETER_LOGFILE,
    PARAMETER_DEBUG_FILE,
    PARAMETER_QUIET,
    PARAMETER_VERBOSE,
    PARAMETER_VERBOSE_LEVEL,
    PARAMETER_VERSION,
    PARAMETER_HELP,
    /* From here on they are accepted, for configurations written for fence_scsi, and unused. */
    PARAMETER_POWER_TIMEOUT,
    PARAMETER_SHELL_TIMEOUT,
    PARAMETER_DISABLE_TIMEOUT,
    PARAMETER_RETRY_ON,
    PARAMETER_STATUS_SLEEP,
    PARAMETER_PLUG_SEPARATOR,
    PARAMETER_READONLY,
    PARAMETER_SUPPRESS_ERRORS,
    PARAMETER_MPATH_REGISTER_METHOD,
    PARAMETER_SG_PERSIST_PATH,
    PARAMETER_SG_TURS_PATH,
    PARAMETER_VGS_PATH,
    PARAMETER_COUNT,
};

enum content {
    CONTENT_STRING,
    CONTENT_BOOLEAN,
    CONTENT_SECOND,
    CONTENT_INTEGER,
};

struct parameter_type {
    const char *name; /* as on standard input; an argument has dashes for the underscores */
    enum content content;
    const char *help; /* NULL for an unused one */
    char letter;
    const char *old_name;
    const char *default_value;
    bool required;
};

extern const struct parameter_type parameter_types[PARAMETER_COUNT];

/* Starts as {0}. */
struct parameters {
    char *values[PARAMETER_COUNT];
};

#define AUTO_PARAMETERS CLEANUP(parameters_clear)

/* Hides the secrets in `argv`. */
enum hf_status parameters_from_arguments(struct parameters *parameters, char **argv,
                                         struct hf_error *error);
/* name=value lines. Unknown names are passed over, as the fence agent API asks. */
enum hf_status parameters_from_text(struct parameters *parameters, char *text,
                                    struct hf_error *error);
/* Wipes the values, as a URL may hold a secret. */
void parameters_clear(struct parameters *parameters);

/* The value, else the default, else NULL. An empty value counts as none. */
const char *parameter_text(const struct parameters *parameters, enum parameter parameter);
bool parameter_is_on(const struct parameters *parameters, enum parameter parameter);
uint64_t parameter_time(const struct parameters *parameters, enum parameter parameter);
