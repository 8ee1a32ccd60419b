/* How a command turns a LUN into a block device. The caller holds the attach lock. */
#pragma once

#include <jansson.h>

#include "device/attachment.h"

/* Starts as {.destination = ..., .lun = ...}. */
struct volume {
    const struct destination *destination;
    uint64_t lun;
    bool activates;                /* LVM is to activate what it finds on the disk */
    char name[320];                /* for messages */
    struct attachment attachment;  /* its device is empty until there is one */
    char device[DEVICE_PATH_SIZE]; /* that of the partition, if one was asked for */
    bool is_new;                   /* this command attached it */
};

/* HF_ERR_PERMISSION, naming the command, for all but root. */
enum hf_status attach_check_privilege(const char *command, struct hf_error *error);

/* Starts an on-demand login unless one is running, and gives its status. */
enum hf_status attach_log_in(const struct destination *destination, json_t **login,
                             struct hf_error *error);
/* After a failure: ends an on-demand login that has no device. */
void attach_release_login(const struct destination *destination);

/*
 * Reuses what is attached already, and returns once udev is done. `login` is the running login's
 * status, and `partition` is 0 for the whole disk. FUSE is only for where the kernel's driver
 * cannot be had.
 */
enum hf_status volume_attach(struct volume *volume, const json_t *login, uint32_t partition,
                             struct hf_error *error);
/* After a failure: detaches what this command attached. */
void volume_undo(struct volume *volume);

/* Attaches a whole LUN for any use, and leaves nothing of a failure behind. */
enum hf_status attach_disk(const struct destination *destination, const json_t *login, uint64_t lun,
                           char device[DEVICE_PATH_SIZE], struct hf_error *error);
/*
 * The same for one of a whole target's disks, as `login` lists it. HF_ERR_BUSY when it takes no I/O
 * now: reading its partition table would keep all the other disks waiting.
 */
enum hf_status attach_listed_disk(const struct destination *destination, const json_t *login,
                                  const json_t *lun, char device[DEVICE_PATH_SIZE],
                                  struct hf_error *error);
