/*
 * A brief login that logs out again. It tells a portal's group, and it ends any earlier session
 * with the same ISID in that group (RFC 7143 6.3.5).
 */
#pragma once

#include "net/link.h"

struct path;

enum visit_state {
    VISIT_IDLE,
    VISIT_RUNNING,
    VISIT_SUCCEEDED,
    VISIT_FAILED,
};

struct visit {
    enum visit_state state;
    int32_t group; /* once it succeeded */
    bool logged_in;
    bool overtaken; /* the path came up, so this says nothing of its present session */
    struct link *link;
};

/* Logs in with the ISID of `path`, the way that `through` goes. Touches the target when over. */
void visit_start(struct path *path, const struct path *through);
/* Back to VISIT_IDLE, from any state. Not from a link's callback. */
void visit_end(struct visit *visit);
