/* The socket between the service and the kernel's NBD device for one LUN. */
#pragma once

#include "device/sysfs.h"
#include "net/loop.h"
#include "service/device_growth.h"
#include "service/request.h"

enum device_link_state {
    DEVICE_LINK_IDLE,     /* there is no device to serve */
    DEVICE_LINK_ORPHANED, /* a device waits, with its I/O, for a socket */
    DEVICE_LINK_OPENING,
    DEVICE_LINK_SERVING,
};

struct device_link {
    struct list member;
    struct service *service;
    uint64_t lun;
    enum device_link_state state;
    char device[DEVICE_PATH_SIZE];
    struct hf_error obstacle; /* why it is still orphaned */

    struct watch socket; /* a duplicate of the NBD server's end */
    /* Requests from an earlier socket may still be on their way to the disk. */
    bool unsettled;
    struct timer retry;
    struct request *request; /* the "attach" that waits for the opening */
    const char *warning;     /* for its answer; may be NULL */

    struct watched_helper opening;
    struct device_growth growth;
};

/* `orphan` is the device that an earlier process left, or NULL. Returns NULL without memory. */
struct device_link *device_link_new(struct service *service, uint64_t lun, const char *orphan);
/* Leaves the device to the next process; at a restart, with its socket open. */
void device_link_free(struct device_link *link);

/* Answers with {"device", "created"}. HF_ERR_BUSY is worth another try. */
void device_link_attach(struct device_link *link, struct request *request);
/* Takes an orphan over, or grows the device, if the LUN now allows it. */
void device_link_update(struct device_link *link);
/* Ends the socket for good, so that a disconnect cannot block on it. */
void device_link_drop(struct device_link *link);
/* Exact even before the event loop has seen the socket end. */
bool device_link_is_alive(const struct device_link *link);
