/* Serves a LUN as a file through FUSE, in the event loop. */
#pragma once

#include <holdfast/holdfast.h>

#include "fuse/queue.h"
#include "net/loop.h"

struct fuse_server {
    struct loop *loop;
    struct fuse_queue queue;
    struct watch device;
    struct hf_lun *lun;  /* NULL while I/O is to wait */
    struct list waiting; /* entries that the LUN has not been given */
    uint32_t running;
    bool is_full; /* requests wait in the kernel until an entry is free */
    struct timer resume;
    void (*ended)(struct fuse_server *server);
};

/*
 * Takes `device`, also on failure. I/O waits at first, and so does what an earlier process left.
 * `ended` is called when the file system has been unmounted or cut off.
 */
enum hf_status fuse_server_open(struct fuse_server *server, struct loop *loop, int device,
                                int memory, void (*ended)(struct fuse_server *server),
                                struct hf_error *error);
/* Runs the I/O on `lun`. With NULL, what is running is finished and the rest waits. */
void fuse_server_use(struct fuse_server *server, struct hf_lun *lun);
/* Exact even before the event loop has seen the end. */
bool fuse_server_is_connected(const struct fuse_server *server);
/* Leaves all that is not answered to the next process. Requests to the target run on. */
void fuse_server_stop(struct fuse_server *server);
/* Once none is running. */
void fuse_server_close(struct fuse_server *server);
