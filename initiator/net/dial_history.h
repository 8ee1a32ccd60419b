/* What the connections of one context leave behind for the next: their number, and addresses. */
#pragma once

#include <sys/socket.h>

#include "wire/portal.h"

enum {
    MAX_KNOWN_ADDRESSES = 32
};

/* Where a portal that is given by name last took a connection. */
struct known_address {
    struct portal portal;
    struct sockaddr_storage address;
    socklen_t length;
};

/* All zeroes is an empty one. */
struct dial_history {
    uint32_t connections;
    uint32_t added; /* the oldest entry gives way once there are too many */
    struct known_address known[MAX_KNOWN_ADDRESSES];
};

/* Returns NULL when there is none. */
struct known_address *dial_history_find(struct dial_history *history, const struct portal *portal);
void dial_history_remember(struct dial_history *history, const struct portal *portal,
                           const struct sockaddr *address, socklen_t length);
