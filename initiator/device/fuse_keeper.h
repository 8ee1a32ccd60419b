/*
 * The keeper: a process that holds a LUN's /dev/fuse and its queue, so that both outlive a login.
 * It lends them to whoever connects to its socket, until that connection ends. In between it
 * answers what needs no disk, and I/O waits.
 */
#pragma once

#include "base/error.h"

/* Also in the process list. Without "holdfast", so that killing that by name spares it. */
#define KEEPER_NAME   "hf-keeper"
#define KEEPER_OPTION "--keeper"

/* The descriptors that it starts with. The first two are those that it lends. */
enum keeper_descriptor {
    KEEPER_DEVICE,
    KEEPER_MEMORY,
    KEEPER_LISTENER,
    KEEPER_DESCRIPTORS,
};

/* Turns a forked child into a keeper. Returns only with a failure, in errno. */
void keeper_exec(const int descriptors[KEEPER_DESCRIPTORS], const char *folder);
/* Returns when the file system has been unmounted or cut off. */
enum hf_status keeper_run(struct hf_error *error);
/* Takes the loan from a connection that polls readable. */
enum hf_status keeper_borrow(int connection, int *device, int *memory, struct hf_error *error);
