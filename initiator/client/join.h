/* The one decision that safety depends on: use the running login, or become the login. */
#pragma once

#include "config/destination.h"
#include "service/login_lock.h"

enum join_purpose {
    JOIN_BRIEFLY,   /* for one command */
    JOIN_ON_DEMAND, /* to serve a device */
    JOIN_TO_STAY,   /* and the login no longer ends when its devices are detached */
};

/*
 * Succeeds either with the lock held, or with a login serving that was made the way `destination`
 * asks, as far as that matters to the purpose. Waits while the lock's holder is neither.
 */
enum hf_status join_or_lock(const struct destination *destination, enum join_purpose purpose,
                            struct login_lock *lock, struct hf_error *error);
