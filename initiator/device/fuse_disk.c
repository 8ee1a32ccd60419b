/* Mounts, finds and removes the FUSE file of a LUN. */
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
#include <sys/vfs.h>
#include <sys/wait.h>

#include "config/folders.h"
#include "device/fuse_keeper.h"
#include "fuse/metadata.h"
#include "os/files.h"
#include "os/unix_socket.h"

enum {
    POLL_MS = 10,
    EXIT_LIMIT_MS = 10000,
};

enum hf_status fuse_disk_locate(struct fuse_disk *disk, const char *login_id, uint64_t lun,
                                struct hf_error *error)
{
    enum hf_status status =
        folder_file(FOLDER_RUNTIME, disk->folder, error, "%s.lun%" PRIu64 ".fuse", login_id, lun);
    if (status != HF_OK)
        return status;
    snprintf(disk->file, sizeof(disk->file), "%s/" DISK_FILE_NAME, disk->folder);
    snprintf(disk->log, sizeof(disk->log), "%s.log", disk->folder);
    snprintf(disk->socket, sizeof(disk->socket), "%s.keeper", disk->folder);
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
        if (strcmp(end, ".fuse") == 0 || strcmp(end, ".fuse/" DISK_FILE_NAME) == 0)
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

static _Noreturn void become_keeper(const struct fuse_disk *disk,
                                    const int descriptors[KEEPER_DESCRIPTORS], int log)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    int nothing = open("/dev/null", O_RDWR);
    if (nothing >= 0 && dup2(nothing, STDIN_FILENO) >= 0 && dup2(nothing, STDOUT_FILENO) >= 0 &&
        dup2(log, STDERR_FILENO) >= 0 && chdir("/") == 0 && setsid() >= 0) {
        keeper_exec(descriptors, disk->folder);
        log = STDERR_FILENO;
    }
    dprintf(log, "cannot prepare its process: %s\n", strerror(errno));
    _exit(EXIT_FAILURE);
}

static enum hf_status explain_exit(const struct fuse_disk *disk, struct hf_error *error)
{
    AUTO_FREE char *said = NULL;
    size_t length;
    if (file_read(disk->log, MIB, &said, &length, NULL) != HF_OK || length == 0)
        return error_set(error, HF_ERR_SYSTEM, "the keeper of %s ended without a word", disk->file);
    return error_set(error, HF_ERR_SYSTEM, "the keeper of %s failed: %.*s", disk->file,
                     (int)strcspn(said, "\n"), said);
}

static enum hf_status mount_folder(const struct fuse_disk *disk, int *device,
                                   struct hf_error *error)
{
    *device = open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (*device < 0)
        return error_set(error, HF_ERR_UNSUPPORTED, "cannot use FUSE: /dev/fuse: %s",
                         strerror(errno));
    if (mkdir(disk->folder, S_IRWXU) != 0)
        return error_from_errno(error, errno, "cannot create %s", disk->folder);
    char options[128];
    snprintf(options, sizeof(options), "fd=%d,rootmode=%o,user_id=%u,group_id=%u,max_read=%d",
             *device, S_IFDIR, geteuid(), getegid(), QUEUE_MAX_TRANSFER);
    if (mount(KEEPER_NAME, disk->folder, "fuse", MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NOATIME,
              options) != 0)
        return error_from_errno(error, errno, "cannot mount FUSE on %s", disk->folder);
    return HF_OK;
}

static enum hf_status start_keeper(const struct fuse_disk *disk, pid_t *keeper,
                                   struct hf_error *error)
{
    AUTO_CLOSE int device = -1;
    AUTO_CLOSE int memory = -1;
    AUTO_CLOSE int listener = -1;
    struct socket_file socket = {0};
    enum hf_status status = mount_folder(disk, &device, error);
    if (status == HF_OK)
        status = queue_create_memory(&memory, error);
    if (status == HF_OK)
        status = socket_listen(disk->socket, &socket, &listener, error);
    free(socket.path);
    if (status != HF_OK)
        return status;
    AUTO_CLOSE int log =
        open(disk->log, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (log < 0)
        return error_from_errno(error, errno, "cannot create %s", disk->log);
    *keeper = fork();
    if (*keeper == 0)
        become_keeper(disk, (const int[]){device, memory, listener}, log);
    return *keeper > 0 ? HF_OK : error_from_errno(error, errno, "cannot start a process");
}

enum hf_status fuse_disk_start(const struct fuse_disk *disk, pid_t *keeper, struct hf_error *error)
{
    const enum hf_status status = start_keeper(disk, keeper, error);
    /* Only the keeper has /dev/fuse now, so this ends with its first answer or with its exit. */
    if (status != HF_OK || statfs(disk->folder, &(struct statfs){0}) == 0)
        return status;
    kill(*keeper, SIGKILL);
    waitpid(*keeper, NULL, 0);
    return explain_exit(disk, error);
}

/* 0 when there is none, or it is in another container. */
static pid_t holder_of(int log)
{
    struct flock lock = {.l_type = F_WRLCK};
    return fcntl(log, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? MAX(lock.l_pid, 0) : 0;
}

bool fuse_disk_has_keeper(const struct fuse_disk *disk)
{
    AUTO_CLOSE int log = open(disk->log, O_WRONLY | O_CLOEXEC);
    return log >= 0 && holder_of(log) != 0 && access(disk->socket, F_OK) == 0;
}

static void kill_holder(const struct fuse_disk *disk)
{
    AUTO_CLOSE int log = open(disk->log, O_WRONLY | O_CLOEXEC);
    const pid_t pid = log < 0 ? 0 : holder_of(log);
    if (pid == 0)
        return;
    /* Some containers forbid pidfd_open(), and there the lock has to tell of the exit. */
    AUTO_CLOSE int process = pidfd_open(pid, 0);
    if (holder_of(log) == pid)
        kill(pid, SIGKILL);
    /* Its descriptors close only as it exits, and until then a logout would be refused. */
    for (int waited = 0; waited < EXIT_LIMIT_MS; waited += POLL_MS) {
        if (poll(&(struct pollfd){.fd = process, .events = POLLIN}, 1, POLL_MS) > 0 ||
            (process < 0 && holder_of(log) != pid))
            return;
    }
}

/*
 * MNT_FORCE ends the connection even under a login that hangs, and leaves a busy mount in place. A
 * login's sandbox forbids it, but there the login has closed its own /dev/fuse.
 */
void fuse_disk_kill(const struct fuse_disk *disk)
{
    umount2(disk->folder, UMOUNT_NOFOLLOW | MNT_FORCE);
    kill_holder(disk);
}

enum hf_status fuse_disk_stop(const struct fuse_disk *disk, bool forced, struct hf_error *error)
{
    const int flags = UMOUNT_NOFOLLOW | (forced ? MNT_FORCE | MNT_DETACH : 0);
    if (umount2(disk->folder, flags) != 0 && errno != EINVAL && errno != ENOENT)
        return error_from_errno(error, errno, "cannot unmount %s", disk->folder);
    kill_holder(disk);
    unlink(disk->socket);
    unlink(disk->log);
    if (rmdir(disk->folder) != 0 && errno != ENOENT)
        return error_from_errno(error, errno, "cannot remove %s", disk->folder);
    return HF_OK;
}
