/* How a command turns a LUN into a block device. The caller holds the attach lock. */
#pragma once

#include "device/attachment.h"

/* Starts as {.destination = ...}. */
struct volume {
    const struct destination *destination;
    char name[320];                /* for messages */
    struct attachment attachment;  /* its device is empty until there is one */
    char device[DEVICE_PATH_SIZE]; /* that of the partition, if one was asked for */
    bool is_new;                   /* this command attached it */
};

/* HF_ERR_PERMISSION, naming the command, for all but root. */
enum hf_status attach_check_privilege(const char *command, struct hf_error *error);

/*
 * Logs in if need be, reuses what is attached already, and returns once udev is done. `partition`
 * is 0 for the whole disk. FUSE is only for where the kernel's driver cannot be had.
 */
enum hf_status volume_attach(struct volume *volume, uint32_t partition, struct hf_error *error);

/* After a failure: undoes what this command did, the login included. */
void volume_undo(struct volume *volume);
