/* Lets one command at a time attach, mount, unmount or detach the LUNs of a login. */
#pragma once

#include <limits.h>

#include "base/error.h"

/* Starts as {0}. */
struct attach_lock {
    bool is_held;
    int fd;
    char path[PATH_MAX];
};

#define AUTO_ATTACH_LOCK CLEANUP(attach_lock_release)

enum hf_status attach_lock_take(struct attach_lock *lock, const char *login_id,
                                struct hf_error *error);
void attach_lock_release(struct attach_lock *lock);
