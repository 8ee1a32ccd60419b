/*
 * A LUN as a file, through FUSE: ID.lunN.fuse/disk in the runtime folder. A keeper holds the mount,
 * and the login serves it. A file of an earlier release has nbdfuse(1) in place of both.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "config/destination.h"

struct fuse_disk {
    char folder[PATH_MAX];
    char file[PATH_MAX + 8];
    char log[PATH_MAX + 8];    /* the keeper's standard error, locked for as long as it runs */
    char socket[PATH_MAX + 8]; /* the keeper's */
};

enum hf_status fuse_disk_locate(struct fuse_disk *disk, const char *login_id, uint64_t lun,
                                struct hf_error *error);
/* Takes the path of such a file or folder. */
bool fuse_disk_parse(const char *path, char login_id[LOGIN_ID_SIZE], uint64_t *lun);
/* The LUNs of the login that have a folder. False past the end. */
bool fuse_disk_find(const char *login_id, size_t index, uint64_t *lun);

/*
 * Mounts the folder and starts its keeper. The file appears when the login is asked to serve it.
 * Call fuse_disk_stop() after a failure too.
 */
enum hf_status fuse_disk_start(const struct fuse_disk *disk, pid_t *keeper, struct hf_error *error);
/* Whether its I/O waits when no login serves it, and does not fail. */
bool fuse_disk_has_keeper(const struct fuse_disk *disk);
/* Fails all waiting I/O, and all to come. */
void fuse_disk_kill(const struct fuse_disk *disk);
/* Removes every trace; there may be none. HF_ERR_BUSY while the file is open, unless forced. */
enum hf_status fuse_disk_stop(const struct fuse_disk *disk, bool forced, struct hf_error *error);
