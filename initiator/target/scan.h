/* Asking a path which LUNs it reaches. */
#pragma once

#include "path/command.h"

enum scan_state {
    SCAN_IDLE,
    SCAN_RUNNING,
    SCAN_FAILED, /* it is tried again after a pause */
};

struct scan {
    struct hf_target *target;
    struct path *path;
    enum scan_state state;
    uint64_t due_at; /* NEVER unless another is wanted */
    uint32_t failures;
    bool has_succeeded;
    bool session_is_new; /* so every LUN is being probed anyway */
    bool is_first;       /* the same, for the scan that is running */
    struct path_command command;
};

void scan_init(struct scan *scan, struct hf_target *target, struct path *path);
/* The path has come up. */
void scan_new_session(struct scan *scan);
void scan_request(struct scan *scan);
/* Starts the scan if it is due. */
void scan_settle(struct scan *scan);
/* One is running or about to, and has not failed yet. */
bool scan_is_pending(const struct scan *scan);
