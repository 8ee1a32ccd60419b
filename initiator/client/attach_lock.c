/* Takes and releases the lock on a login's devices. */
#include "client/attach_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/folders.h"
#include "os/progress.h"

#define LONGEST_WAIT (120 * SECOND)

/* Returns 0 or an errno value. A lockf() lock does not pass to the login that a command forks. */
static int try_lock(struct attach_lock *lock)
{
    lock->fd = open(lock->path, O_WRONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (lock->fd < 0)
        return errno;
    struct stat file = {0};
    int code = lockf(lock->fd, F_TLOCK, 0) != 0 || fstat(lock->fd, &file) != 0 ? errno : 0;
    if (code == 0 && file.st_nlink == 0)
        code = EAGAIN; /* its holder removed it */
    if (code != 0)
        close(lock->fd);
    lock->is_held = code == 0;
    return code;
}

enum hf_status attach_lock_take(struct attach_lock *lock, const char *login_id,
                                struct hf_error *error)
{
    enum hf_status status = folder_prepare(FOLDER_RUNTIME, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_RUNTIME, lock->path, error, "%s.attaching", login_id);
    if (status != HF_OK)
        return status;

    struct wait wait = wait_begin(LONGEST_WAIT);
    int code;
    while ((code = try_lock(lock)) == EAGAIN) {
        if (!wait_continues(&wait, "another command on this target's devices"))
            return error_set(error, HF_ERR_BUSY,
                             "another command is still at work on this target's devices");
        wait_pause(&wait);
    }
    return code == 0 ? HF_OK : error_from_errno(error, code, "cannot lock %s", lock->path);
}

void attach_lock_release(struct attach_lock *lock)
{
    if (!lock->is_held)
        return;
    unlink(lock->path);
    close(lock->fd);
    lock->is_held = false;
}
