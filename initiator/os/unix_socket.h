/* Unix sockets that only their owner can reach. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

enum {
    MAX_SOCKET_PATH = 107 /* for other programs; these functions take longer ones too */
};

/* The name that a listening socket has in the file system. Starts as {0}. */
struct socket_file {
    char *path;
    dev_t device;
    ino_t inode;
};

/* Replaces a socket that nobody listens on, and nothing else. The result does not block. */
enum hf_status socket_listen(const char *path, struct socket_file *file, int *fd,
                             struct hf_error *error);
/* Leaves alone whatever has taken its place. */
void socket_file_remove(struct socket_file *file);
/* Removes a socket that nobody listens on. Returns 0, also when there is none, or an errno value.
 */
int socket_remove_stale(const char *path);

/* Returns 0 or an errno value; EAGAIN when the listener's queue is full. Does not block. */
int socket_connect(const char *path, int *fd);
/* Whether the other end is this user or root. */
bool socket_peer_is_trusted(int fd);
