/* Starts, finds and stops nbdfuse. */
#include "device/fuse_disk.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "config/folders.h"
#include "os/files.h"
#include "os/memory.h"

enum {
    POLL_MS = 10,
    START_LIMIT_MS = 60000,
    EXIT_LIMIT_MS = 10000,
    EXIT_NOT_INSTALLED = 127,
};

enum hf_status fuse_disk_locate(struct fuse_disk *disk, const char *login_id, uint64_t lun,
                                struct hf_error *error)
{
    enum hf_status status =
        folder_file(FOLDER_RUNTIME, disk->folder, error, "%s.lun%" PRIu64 ".fuse", login_id, lun);
    if (status != HF_OK)
        return status;
    snprintf(disk->file, sizeof(disk->file), "%s/disk", disk->folder);
    snprintf(disk->log, sizeof(disk->log), "%s.log", disk->folder);
    return HF_OK;
}

bool fuse_disk_parse(const char *path, char login_id[LOGIN_ID_SIZE], uint64_t *lun)
{
    const size_t id_length = LOGIN_ID_SIZE - 1;
    for (const char *name = strchr(path, '/'); name; name = strchr(name, '/')) {
        name++;
        if (strcspn(name, "/.") != id_length || strncmp(name + id_length, ".lun", 4) != 0)
            continue;
        char *end;
        *lun = strtoull(name + id_length + 4, &end, 10);
        snprintf(login_id, LOGIN_ID_SIZE, "%s", name);
        if (strcmp(end, ".fuse") == 0 || strcmp(end, ".fuse/disk") == 0)
            return true;
    }
    return false;
}

bool fuse_disk_find(const char *login_id, size_t index, uint64_t *lun)
{
    char pattern[PATH_MAX];
    char id[LOGIN_ID_SIZE];
    CLEANUP(globfree) glob_t folders = {0};
    return folder_file(FOLDER_RUNTIME, pattern, NULL, "%s.lun*.fuse", login_id) == HF_OK &&
           glob(pattern, 0, NULL, &folders) == 0 && index < folders.gl_pathc &&
           fuse_disk_parse(folders.gl_pathv[index], id, lun);
}

static _Noreturn void give_up(int log)
{
    dprintf(log, "cannot prepare its process: %s\n", strerror(errno));
    _exit(EXIT_FAILURE);
}

static _Noreturn void become_nbdfuse(const struct fuse_disk *disk, const char *nbd_uri, int log)
{
    int nothing = open("/dev/null", O_RDWR);
    if (nothing < 0 || dup2(nothing, STDIN_FILENO) < 0 || dup2(nothing, STDOUT_FILENO) < 0 ||
        dup2(log, STDERR_FILENO) < 0 || chdir("/") != 0 || setsid() < 0)
        give_up(log);
    closefrom(STDERR_FILENO + 1);
    /* Unlike a stored pid, the holder of a lock cannot be some later process. */
    if (lockf(STDERR_FILENO, F_TLOCK, 0) != 0)
        give_up(STDERR_FILENO);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    memory_exempt();
    execlp("nbdfuse", "nbdfuse", disk->file, nbd_uri, NULL);
    _exit(EXIT_NOT_INSTALLED);
}

static enum hf_status explain_exit(const struct fuse_disk *disk, int exit_status,
                                   struct hf_error *error)
{
    if (WIFEXITED(exit_status) && WEXITSTATUS(exit_status) == EXIT_NOT_INSTALLED)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "cannot run nbdfuse; install it (Debian's package is libnbd-bin)");
    AUTO_FREE char *said = NULL;
    size_t length;
    if (file_read(disk->log, MIB, &said, &length, NULL) != HF_OK || length == 0)
        return error_set(error, HF_ERR_SYSTEM, "nbdfuse ended without a word");
    return error_set(error, HF_ERR_SYSTEM, "nbdfuse failed: %.*s", (int)strcspn(said, "\n"), said);
}

enum hf_status fuse_disk_start(const struct fuse_disk *disk, const char *nbd_uri, pid_t *pid,
                               struct hf_error *error)
{
    if (access("/dev/fuse", R_OK | W_OK) != 0)
        return error_set(error, HF_ERR_UNSUPPORTED, "cannot use FUSE: /dev/fuse: %s",
                         strerror(errno));
    if (mkdir(disk->folder, S_IRWXU) != 0)
        return error_from_errno(error, errno, "cannot create %s", disk->folder);
    AUTO_CLOSE int log =
        open(disk->log, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (log < 0)
        return error_from_errno(error, errno, "cannot create %s", disk->log);
    *pid = fork();
    if (*pid < 0)
        return error_from_errno(error, errno, "cannot start nbdfuse");
    if (*pid == 0)
        become_nbdfuse(disk, nbd_uri, log);

    for (int waited = 0; waited < START_LIMIT_MS; waited += POLL_MS) {
        if (access(disk->file, F_OK) == 0)
            return HF_OK;
        int exit_status;
        if (waitpid(*pid, &exit_status, WNOHANG) == *pid)
            return explain_exit(disk, exit_status, error);
        poll(NULL, 0, POLL_MS);
    }
    return error_set(error, HF_ERR_TIMEOUT, "nbdfuse has not started in time");
}

/* 0 when there is none, or it is in another container. */
static pid_t holder_of(int log)
{
    struct flock lock = {.l_type = F_WRLCK};
    return fcntl(log, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? MAX(lock.l_pid, 0) : 0;
}

void fuse_disk_kill(const struct fuse_disk *disk)
{
    AUTO_CLOSE int log = open(disk->log, O_WRONLY | O_CLOEXEC);
    const pid_t pid = log < 0 ? 0 : holder_of(log);
    if (pid == 0)
        return;
    /* Some containers forbid pidfd_open(), and there the lock has to tell of the exit. */
    AUTO_CLOSE int process = pidfd_open(pid, 0);
    if (holder_of(log) == pid)
        kill(pid, SIGKILL);
    /* Its sockets close only as it exits, and until then it would refuse a logout. */
    for (int waited = 0; waited < EXIT_LIMIT_MS; waited += POLL_MS) {
        if (poll(&(struct pollfd){.fd = process, .events = POLLIN}, 1, POLL_MS) > 0 ||
            (process < 0 && holder_of(log) != pid))
            return;
    }
}

enum hf_status fuse_disk_stop(const struct fuse_disk *disk, bool forced, struct hf_error *error)
{
    const int flags = UMOUNT_NOFOLLOW | (forced ? MNT_DETACH : 0);
    if (umount2(disk->folder, flags) != 0 && errno != EINVAL && errno != ENOENT)
        return error_from_errno(error, errno, "cannot unmount %s", disk->folder);
    fuse_disk_kill(disk);
    unlink(disk->log);
    if (rmdir(disk->folder) != 0 && errno != ENOENT)
        return error_from_errno(error, errno, "cannot remove %s", disk->folder);
    return HF_OK;
}
