/* A LUN as a file, through nbdfuse(1): ID.lunN.fuse/disk in the runtime folder. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "config/destination.h"

struct fuse_disk {
    char folder[PATH_MAX];
    char file[PATH_MAX + 8];
    char log[PATH_MAX + 8]; /* nbdfuse's standard error, locked for as long as it runs */
};

enum hf_status fuse_disk_locate(struct fuse_disk *disk, const char *login_id, uint64_t lun,
                                struct hf_error *error);
/* Takes the path of such a file or folder. */
bool fuse_disk_parse(const char *path, char login_id[LOGIN_ID_SIZE], uint64_t *lun);
/* The LUNs of the login that have a folder. False past the end. */
bool fuse_disk_find(const char *login_id, size_t index, uint64_t *lun);

/* Returns once the file is there. Call fuse_disk_stop() after a failure too. */
enum hf_status fuse_disk_start(const struct fuse_disk *disk, const char *nbd_uri, pid_t *pid,
                               struct hf_error *error);
/* Fails all waiting I/O, and all to come. */
void fuse_disk_kill(const struct fuse_disk *disk);
/* Removes every trace; there may be none. HF_ERR_BUSY while the file is open, unless forced. */
enum hf_status fuse_disk_stop(const struct fuse_disk *disk, bool forced, struct hf_error *error);
