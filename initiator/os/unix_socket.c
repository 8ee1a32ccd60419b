/* Listens on and connects to Unix sockets of any path length. */
#include "os/unix_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "os/files.h"

/* A path that is too long for an address is reached through a descriptor of its folder. */
static int open_socket(const char *path, bool listens, int *result)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    AUTO_CLOSE int folder = -1;
    const char *name = strrchr(path, '/');
    int length = snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    if (length > MAX_SOCKET_PATH && name) {
        AUTO_FREE char *parent = strndup(path, (size_t)(name - path));
        folder = parent ? open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
        if (folder < 0)
            return errno;
        length = snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d%s", folder,
                          name);
    }
    if (length > MAX_SOCKET_PATH)
        return ENAMETOOLONG;

    AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    const struct sockaddr *generic = (const struct sockaddr *)&address;
    /* bind() gives the file the socket's mode, so there is no moment at which it is wider. */
    const bool failed =
        listens ? fchmod(fd, S_IRUSR | S_IWUSR) < 0 || bind(fd, generic, sizeof(address)) < 0
                : connect(fd, generic, sizeof(address)) < 0;
    if (failed)
        return errno;
    *result = take_fd(&fd);
    return 0;
}

int socket_connect(const char *path, int *fd)
{
    return open_socket(path, false, fd);
}

int socket_remove_stale(const char *path)
{
    struct stat info;
    if (lstat(path, &info) < 0)
        return errno == ENOENT ? 0 : errno;
    if (!S_ISSOCK(info.st_mode))
        return ENOTSOCK;
    AUTO_CLOSE int fd = -1;
    const int code = socket_connect(path, &fd);
    if (code != ECONNREFUSED)
        return code == 0 || code == EAGAIN ? EADDRINUSE : code;
    return unlink(path) < 0 ? errno : 0;
}

enum hf_status socket_listen(const char *path, struct socket_file *file, int *fd,
                             struct hf_error *error)
{
    AUTO_CLOSE int made = -1;
    int code = socket_remove_stale(path);
    if (!code)
        code = open_socket(path, true, &made);
    if (code == ENOTSOCK)
        return error_set(error, HF_ERR_USAGE, "%s exists and is not a socket; choose another path",
                         path);
    if (code == EADDRINUSE)
        return error_set(error, HF_ERR_BUSY, "another process serves %s; choose another path",
                         path);
    if (code)
        return error_from_errno(error, code, "cannot create the socket %s", path);

    struct stat info;
    if (listen(made, SOMAXCONN) < 0 || lstat(path, &info) < 0 || !(file->path = strdup(path))) {
        code = errno;
        unlink(path);
        return error_from_errno(error, code, "cannot listen on %s", path);
    }
    file->device = info.st_dev;
    file->inode = info.st_ino;
    *fd = take_fd(&made);
    return HF_OK;
}

void socket_file_remove(struct socket_file *file)
{
    struct stat info;
    if (file->path && lstat(file->path, &info) == 0 && S_ISSOCK(info.st_mode) &&
        info.st_dev == file->device && info.st_ino == file->inode)
        unlink(file->path);
    free(file->path);
    file->path = NULL;
}

bool socket_peer_is_trusted(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}
