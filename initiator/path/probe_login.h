/*
 * A probe login is a brief session beside the paths' own. It tells a portal's group, and it may
 * end an earlier session with the same ISID (RFC 7143 6.3.5).
 */
#pragma once

#include "net/link.h"

struct path;

enum probe_login_state {
    PROBE_LOGIN_IDLE,
    PROBE_LOGIN_RUNNING,
    PROBE_LOGIN_SUCCEEDED, /* it logged in, and is over */
    PROBE_LOGIN_FAILED,
};

/* What it does once it has logged in. */
enum probe_login_purpose {
    PROBE_LOGIN_LEAVE,
    PROBE_LOGIN_INQUIRE, /* one command, which collects no unit attention; then it leaves */
    PROBE_LOGIN_STAY,    /* until probe_login_leave(), or until the target ends it */
};

struct probe_login {
    enum probe_login_state state;
    enum probe_login_purpose purpose;
    bool logged_in;
    int32_t group;         /* once it has logged in */
    bool answered;         /* the command has completed */
    struct hf_error error; /* with PROBE_LOGIN_FAILED */

    struct path_set *set;
    struct link *link;
    struct task task;
    uint8_t inquiry[36];
};

/*
 * Logs in the way that `through` goes: to `portal`, or to any of its portals when that is NULL.
 * Wakes the set at each change.
 */
void probe_login_start(struct probe_login *login, const struct path *through,
                       const struct portal *portal, const uint8_t isid[ISID_SIZE],
                       enum probe_login_purpose purpose);
void probe_login_leave(struct probe_login *login);
/* Back to PROBE_LOGIN_IDLE, from any state. Not from a link's callback. */
void probe_login_end(struct probe_login *login);
