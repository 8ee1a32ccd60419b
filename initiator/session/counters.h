/* The faults that a session meets, and what heals them. */
#pragma once

#include <holdfast/target.h>

enum counter {
    /* Faults. */
    COUNT_HEADER_DIGEST_ERRORS,
    COUNT_DATA_DIGEST_ERRORS,
    COUNT_DATA_GAPS,
    COUNT_R2T_GAPS,
    COUNT_STATUS_GAPS,
    COUNT_DUPLICATES,
    COUNT_REJECTS,
    COUNT_PROTOCOL_ERRORS,
    COUNT_CONNECTIONS_LOST,
    COUNT_PING_TIMEOUTS,
    COUNT_COMMAND_TIMEOUTS,
    COUNT_LOGOUT_REQUESTS,
    COUNT_LOGIN_FAILURES,
    /* Remedies. */
    COUNT_DATA_SNACKS,
    COUNT_R2T_SNACKS,
    COUNT_STATUS_SNACKS,
    COUNT_R_DATA_SNACKS,
    COUNT_DATA_ACKS,
    COUNT_READS_HEALED,
    COUNT_RECOVERY_R2TS,
    COUNT_COMMAND_RETRIES,
    COUNT_CONNECTION_RECOVERIES,
    COUNT_TASKS_REASSIGNED,
    COUNT_TASK_ABORTS,
    COUNT_LUN_RESETS,
    COUNT_SESSION_REINSTATEMENTS,
    COUNT_REDIRECTS,
    COUNTER_COUNT,
};

/* The counter's name and help, with a value of 0. */
struct hf_counter counter_describe(enum counter counter);
