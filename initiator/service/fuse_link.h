/* One LUN's FUSE file, as the service has borrowed it from its keeper. */
#pragma once

#include "device/fuse_disk.h"
#include "fuse/server.h"
#include "service/request.h"

enum fuse_link_state {
    FUSE_LINK_BORROWING,
    FUSE_LINK_WAITING, /* for the login, or for the right disk; and so does the file's I/O */
    FUSE_LINK_SERVING,
    FUSE_LINK_ENDED, /* its last requests may still be on their way to the disk */
};

struct fuse_link {
    struct list member;
    struct service *service;
    uint64_t lun;
    enum fuse_link_state state;
    struct fuse_disk paths;
    struct hf_error obstacle; /* why it still waits */
    struct timer retry;
    struct watch keeper;     /* the connection; -1 when the keeper has gone */
    struct request *request; /* the "serve-file" that waits for the loan */
    struct fuse_server server;
};

/* Connects to the keeper. HF_ERR_NOT_FOUND when there is none. */
enum hf_status fuse_link_new(struct service *service, uint64_t lun, struct fuse_link **link,
                             struct hf_error *error);
/* Blocks until the keeper has lent the file. */
enum hf_status fuse_link_await_loan(struct fuse_link *link, struct hf_error *error);
/* Begins to serve a link that waits, if the LUN now allows it, and answers its request. */
void fuse_link_update(struct fuse_link *link);
/* Gives the file back to its keeper. */
void fuse_link_drop(struct fuse_link *link);
/* Once none of its requests is running. */
void fuse_link_free(struct fuse_link *link);
/* Whether it has the file, and that is still mounted. */
bool fuse_link_is_alive(const struct fuse_link *link);
