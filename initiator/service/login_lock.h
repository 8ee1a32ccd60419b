/* The lock that lets only one process at a time use a login's ISIDs. It dies with its holder. */
#pragma once

#include <sys/types.h>

#include "config/folders.h"

struct login_lock {
    int fd;             /* -1 when not held */
    bool was_abandoned; /* its last holder died */
    char path[PATH_MAX];
};

#define LOCK_SUFFIX ".lock" /* after the login's id, in the runtime folder */
#define AUTO_LOCK   CLEANUP(lock_release)

/* Never waits: when another process has the lock, this succeeds and `fd` is -1. */
enum hf_status lock_try(struct login_lock *lock, const char *login_id, struct hf_error *error);
/* Takes up the lock that this process held before its exec. */
enum hf_status lock_inherit(struct login_lock *lock, int fd, const char *login_id,
                            struct hf_error *error);
/*
 * Records this process as the holder; needed again after a fork. A lasting login gives its URL,
 * which tells of it if it dies. A private one gives NULL.
 */
void lock_sign(const struct login_lock *lock, const char *url);
/* Lets go but leaves the file: for a child that has inherited the lock, or to tell of a death. */
void lock_disown(struct login_lock *lock);
void lock_release(struct login_lock *lock);
/* After a private or a failed login: one that had died is still dead, and `status` must say so. */
void lock_give_back(struct login_lock *lock);

struct lock_holder {
    bool alive;
    pid_t pid;     /* 0 when it is dead, or in another PID namespace */
    char url[512]; /* of the last holder, if that one died; may be empty */
};

struct lock_holder lock_holder(const char *login_id);
