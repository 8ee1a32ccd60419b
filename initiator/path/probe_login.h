/*
 * A probe login is one that logs out again. It tells a portal's group, and it ends any earlier
 * session with the same ISID in that group (RFC 7143 6.3.5).
 */
#pragma once

#include "net/link.h"

struct path;

enum probe_login_state {
    PROBE_LOGIN_IDLE,
    PROBE_LOGIN_RUNNING,
    PROBE_LOGIN_SUCCEEDED,
    PROBE_LOGIN_FAILED,
};

struct probe_login {
    enum probe_login_state state;
    int32_t group; /* once it succeeded */
    bool logged_in;
    bool overtaken; /* the path came up, so this says nothing of its present session */
    struct link *link;
};

/* Logs in with the ISID of `path`, the way that `through` goes. Wakes the set when over. */
void probe_login_start(struct path *path, const struct path *through);
/* Back to PROBE_LOGIN_IDLE, from any state. Not from a link's callback. */
void probe_login_end(struct probe_login *login);
