/*
 * Takes a login's lock, and finds its holder.
 *
 * The lock proper is an open file description lock on byte 0: it passes to a forked child, and
 * survives when its holder opens and closes the file again. It names no process, so the holder also
 * puts a POSIX lock on byte 1. Unlike a number in the file, that can never be stale.
 */
#include "service/login_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "os/files.h"

static struct flock byte_lock(off_t byte)
{
    return (struct flock){.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
}

/* The last holder removes the file, perhaps between our open and our lock. */
static bool is_still_named(int fd)
{
    struct stat info;
    return fstat(fd, &info) == 0 && info.st_nlink > 0;
}

enum hf_status lock_try(struct login_lock *lock, const char *login_id, struct hf_error *error)
{
    lock->fd = -1;
    enum hf_status status = folder_prepare(FOLDER_RUNTIME, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_RUNTIME, lock->path, error, "%s" LOCK_SUFFIX, login_id);
    if (status != HF_OK)
        return status;

    AUTO_CLOSE int fd =
        open(lock->path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return error_from_errno(error, errno, "cannot open %s", lock->path);
    struct flock range = byte_lock(0);
    if (fcntl(fd, F_OFD_SETLK, &range) < 0)
        return errno == EAGAIN ? HF_OK
                               : error_from_errno(error, errno, "cannot lock %s", lock->path);
    lock->was_abandoned = lseek(fd, 0, SEEK_END) > 0;
    if (is_still_named(fd))
        lock->fd = take_fd(&fd);
    return HF_OK;
}

enum hf_status lock_inherit(struct login_lock *lock, int fd, const char *login_id,
                            struct hf_error *error)
{
    const enum hf_status status =
        folder_file(FOLDER_RUNTIME, lock->path, error, "%s" LOCK_SUFFIX, login_id);
    if (status != HF_OK)
        return status;
    if (fcntl(fd, F_SETFD, FD_CLOEXEC) < 0)
        return error_from_errno(error, errno, "cannot keep %s", lock->path);
    lock->fd = fd;
    return HF_OK;
}

/* Only messages and `logout --force` depend on this, so a failure does not stop the login. */
void lock_sign(const struct login_lock *lock, const char *url)
{
    struct flock range = byte_lock(1);
    if (fcntl(lock->fd, F_SETLK, &range) == 0 && url && ftruncate(lock->fd, 0) == 0)
        (void)!pwrite(lock->fd, url, strlen(url), 0);
}

void lock_disown(struct login_lock *lock)
{
    close_indirect(&lock->fd);
    lock->fd = -1;
}

void lock_release(struct login_lock *lock)
{
    if (lock->fd >= 0 && is_still_named(lock->fd))
        unlink(lock->path);
    lock_disown(lock);
}

void lock_give_back(struct login_lock *lock)
{
    if (lock->was_abandoned)
        lock_disown(lock);
    else
        lock_release(lock);
}

struct lock_holder lock_holder(const char *login_id)
{
    struct lock_holder holder = {0};
    char path[PATH_MAX];
    if (folder_file(FOLDER_RUNTIME, path, NULL, "%s" LOCK_SUFFIX, login_id) != HF_OK)
        return holder;
    AUTO_CLOSE const int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return holder;

    struct flock range = byte_lock(0);
    holder.alive = fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
    range = byte_lock(1);
    if (fcntl(fd, F_GETLK, &range) == 0 && range.l_type != F_UNLCK)
        holder.pid = MAX(range.l_pid, 0);
    (void)!pread(fd, holder.url, sizeof(holder.url) - 1, 0);
    return holder;
}
