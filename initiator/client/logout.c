/* Ending a login from outside: by request if it answers, and by signal if it must. */
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "client/control_client.h"
#include "client/detach.h"
#include "client/launch.h"
#include "os/files.h"
#include "os/progress.h"
#include "service/control_protocol.h"
#include "service/lifecycle.h"
#include "service/login_lock.h"

#define EXIT_LIMIT    (5 * SECOND) /* for what a process does besides the logout itself */
#define RELEASE_LIMIT (60 * SECOND)

/* A handle on the lock's holder that can never come to mean another process; or -1. */
static int open_holder(const char *login_id)
{
    const pid_t pid = lock_holder(login_id).pid;
    const int fd = pid ? pidfd_open(pid, 0) : -1;
    if (fd < 0 || lock_holder(login_id).pid == pid)
        return fd;
    close(fd);
    return -1;
}

/* By number, as some containers forbid pidfd_open(). The lock was this process's a moment ago. */
static void signal_holder(const char *login_id, int number)
{
    const pid_t pid = lock_holder(login_id).pid;
    if (pid)
        kill(pid, number);
}

static void await_exit(int process)
{
    struct wait wait = wait_begin(EXIT_LIMIT);
    while (process >= 0 && wait_continues(&wait, "the login's process to end") &&
           !wait_for_fd(&wait, process, POLLIN))
        continue;
}

static enum hf_status await_lock(const char *login_id, uint64_t limit, struct login_lock *lock,
                                 struct hf_error *error)
{
    struct wait wait = wait_begin(limit);
    enum hf_status status = lock_try(lock, login_id, error);
    while (status == HF_OK && lock->fd < 0 && wait_continues(&wait, "the login's process to end")) {
        wait_pause(&wait);
        status = lock_try(lock, login_id, error);
    }
    return status;
}

/* A refusal is the return value; trouble with a logout that did happen goes to `problem`. */
static enum hf_status ask(const char *login_id, const char *flag, bool value, uint64_t limit,
                          struct hf_error *problem, struct hf_error *error)
{
    json_auto_t *arguments = json_pack("{s:b}", flag, value);
    json_auto_t *result = NULL;
    if (!arguments)
        return error_no_memory(error);
    AUTO_CLOSE const int process = open_holder(login_id);
    const enum hf_status status =
        client_call(login_id, "logout", arguments, limit, &result, NULL, error);
    if (json_is_true(json_object_get(result, "logged_out")))
        await_exit(process);

    const char *warning = json_string_value(json_object_get(result, "warning"));
    if (warning)
        notice("%s", warning);

    struct hf_error reported;
    if (error_from_json(json_object_get(result, "problem"), &reported))
        error_set(problem, reported.status, "logged out, but: %s", reported.message);
    return status;
}

/* Succeeds without the lock when a new login has begun since ours ended. */
static enum hf_status end_politely(const char *login_id, uint64_t timeout, struct login_lock *lock,
                                   struct hf_error *problem, struct hf_error *error)
{
    struct wait wait = wait_begin(2 * timeout + EXIT_LIMIT);
    do {
        enum hf_status status = lock_try(lock, login_id, error);
        if (status != HF_OK || lock->fd >= 0)
            return status;
        status = ask(login_id, "force", false, wait_remaining(&wait), problem, error);
        if (status != HF_ERR_NOT_FOUND)
            return status == HF_OK ? lock_try(lock, login_id, error) : status;
        wait_pause(&wait);
    } while (wait_continues(&wait, "another command that is using the target"));
    return error_set(error, HF_ERR_BUSY,
                     "another command (pid %d) is using the target; try again when it has "
                     "finished, or end it with --force",
                     lock_holder(login_id).pid);
}

static enum hf_status end_by_force(const char *login_id, uint64_t timeout, struct login_lock *lock,
                                   struct hf_error *problem, struct hf_error *error)
{
    /* A process that was merely stopped can still flush. */
    signal_holder(login_id, SIGCONT);
    const uint64_t limit = MIN(timeout, FORCED_LOGOUT_LIMIT + EXIT_LIMIT);
    const enum hf_status asked = ask(login_id, "force", true, limit, problem, NULL);
    enum hf_status status = lock_try(lock, login_id, error);
    if (status != HF_OK || lock->fd >= 0 || asked == HF_OK)
        return status;

    if (asked != HF_ERR_TIMEOUT) {
        signal_holder(login_id, SIGTERM);
        status = await_lock(login_id, limit, lock, error);
        if (status != HF_OK || lock->fd >= 0)
            return status;
    }
    signal_holder(login_id, SIGKILL);
    error_set(problem, HF_ERR_TIMEOUT,
              "the login's process did not end and was killed, so writes that were not flushed "
              "may be lost");
    status = await_lock(login_id, EXIT_LIMIT, lock, error);
    if (status == HF_OK && lock->fd < 0)
        return error_set(error, HF_ERR_BUSY,
                         "the login's process (pid %d) cannot be killed: it is stuck in the "
                         "kernel, frozen, or in another container",
                         lock_holder(login_id).pid);
    return status;
}

/* Undoes, under the lock, what a process left that died or had to be killed. */
static enum hf_status clean_up(const char *login_id, bool forced, struct hf_error *error)
{
    const enum hf_status status = detach_leftovers(login_id, forced, error);
    if (status != HF_OK)
        return status;
    static const char *const sockets[] = {"control", "nbd"};
    for (size_t i = 0; i < ARRAY_SIZE(sockets); i++) {
        char path[PATH_MAX];
        if (folder_file(FOLDER_RUNTIME, path, NULL, "%s.%s", login_id, sockets[i]) == HF_OK)
            socket_remove_stale(path);
    }
    return HF_OK;
}

enum hf_status launch_logout(const char *login_id, bool forced, uint64_t timeout,
                             struct hf_error *error)
{
    AUTO_LOCK struct login_lock lock = {.fd = -1};
    struct hf_error problem = {0};
    enum hf_status status = forced ? end_by_force(login_id, timeout, &lock, &problem, error)
                                   : end_politely(login_id, timeout, &lock, &problem, error);
    if (status == HF_OK && lock.fd >= 0)
        status = clean_up(login_id, forced, error);
    if (status != HF_OK)
        lock_disown(&lock); /* the file tells `status` of a login that died */
    if (status != HF_OK || problem.status == HF_OK)
        return status;
    if (!forced)
        return error_set(error, problem.status, "%s", problem.message);
    notice("%s", problem.message);
    return HF_OK;
}

enum hf_status launch_release(const char *login_id, struct hf_error *error)
{
    struct hf_error problem = {0};
    const enum hf_status status = ask(login_id, "if_unused", true, RELEASE_LIMIT, &problem, error);
    if (problem.status != HF_OK)
        return error_set(error, problem.status, "%s", problem.message);
    return status == HF_ERR_NOT_FOUND ? HF_OK : status;
}
