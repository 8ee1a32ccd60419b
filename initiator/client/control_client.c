/* Sends control requests, and gathers the status of logins. */
#include "client/control_client.h"

#include <dirent.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>

#include "client/device_status.h"
#include "os/files.h"
#include "os/progress.h"
#include "os/unix_socket.h"
#include "service/control_protocol.h"
#include "service/login_lock.h"

#define STATUS_LIMIT (5 * SECOND)

struct call {
    const char *login_id, *request;
    char path[PATH_MAX];
    char *line;
    struct wait wait;
    bool taken, retry; /* of the latest attempt */
    bool put_off;      /* by any attempt */
};

static bool keep_waiting(struct call *call)
{
    if (call->put_off)
        return wait_continues(&call->wait, "a login that is starting or ending");
    if (strcmp(call->request, "logout") == 0)
        return wait_continues(&call->wait, "the flush and the logout");
    if (strcmp(call->request, "status") == 0 || strcmp(call->request, "join") == 0)
        return wait_continues(&call->wait, "the login's process to answer");
    return wait_continues(&call->wait, "the target to answer (%s)", call->request);
}

/* Returns 0 or an errno value. */
static int exchange(struct call *call, int fd, struct line_buffer *reply)
{
    size_t sent = 0;
    int code = line_send(call->line, &sent, fd);
    for (; code == EAGAIN && keep_waiting(call); code = line_send(call->line, &sent, fd))
        wait_for_fd(&call->wait, fd, POLLOUT);
    if (code && code != EPIPE && code != ECONNRESET)
        return code;

    /* A login that refuses early has still left its reason. */
    const int unsent = code;
    code = line_receive(reply, fd, CONTROL_MAX_REPLY);
    for (; code == EAGAIN && keep_waiting(call); code = line_receive(reply, fd, CONTROL_MAX_REPLY))
        wait_for_fd(&call->wait, fd, POLLIN);
    return code && unsent ? ECONNRESET : code;
}

static enum hf_status no_answer(const struct call *call, struct hf_error *error)
{
    return error_set(error, HF_ERR_TIMEOUT,
                     "the login's process (pid %d) did not answer '%s' in time; see 'holdfast "
                     "status', or end it with 'holdfast logout --force'",
                     lock_holder(call->login_id).pid, call->request);
}

static enum hf_status attempt(struct call *call, json_t **result, struct hf_error *error)
{
    call->taken = call->retry = false;
    AUTO_CLOSE int fd = -1;
    int code = socket_connect(call->path, &fd);
    if (code == ENOENT || code == ECONNREFUSED)
        return error_set(error, HF_ERR_NOT_FOUND, "no login to this target is running");
    if (!code && !socket_peer_is_trusted(fd))
        return error_set(error, HF_ERR_PERMISSION, "another user listens on %s", call->path);

    struct line_buffer reply = {0};
    if (!code)
        code = exchange(call, fd, &reply);
    AUTO_FREE char *bytes = reply.bytes;
    if (!code) {
        const enum hf_status status =
            protocol_decode_reply(bytes, reply.length, result, &call->retry, error);
        call->taken = !call->retry;
        return status;
    }

    /* Linux resets a Unix connection only when it is closed with our request still unread. */
    call->retry = code == ECONNRESET || (code == EAGAIN && fd < 0);
    call->taken = fd >= 0 && !call->retry;
    if (code == EAGAIN || code == ECONNRESET)
        return no_answer(call, error);
    if (code == ENODATA)
        return error_set(error, HF_ERR_UNREACHABLE,
                         "the login's process ended, or ran out of memory, before it answered '%s'",
                         call->request);
    return error_from_errno(error, code, "cannot talk to the login at %s", call->path);
}

enum hf_status client_call(const char *login_id, const char *request, json_t *arguments,
                           uint64_t timeout, json_t **result, bool *taken, struct hf_error *error)
{
    AUTO_FREE char *line = protocol_encode_request(request, arguments);
    struct call call = {.login_id = login_id, .request = request, .line = line};
    call.wait = wait_begin(timeout);
    enum hf_status status =
        line ? folder_file(FOLDER_RUNTIME, call.path, error, "%s.control", login_id)
             : error_no_memory(error);
    if (status == HF_OK) {
        status = attempt(&call, result, error);
        call.put_off = call.retry;
        while (call.retry && keep_waiting(&call)) {
            wait_pause(&call.wait);
            status = attempt(&call, result, error);
        }
    }
    if (taken)
        *taken = call.taken;
    return status;
}

/* What is known of a login from outside. NULL, and no error, when it has just logged out. */
static enum hf_status describe_silent(const char *login_id, bool listening, json_t **login,
                                      struct hf_error *error)
{
    const struct lock_holder holder = lock_holder(login_id);
    if (!listening && (holder.alive || !*holder.url))
        return HF_OK;
    const char *target = strrchr(holder.url, '/');
    *login = json_pack("{s:s, s:s, s:o, s:o, s:i}", "id", login_id, "state",
                       holder.alive ? "unresponsive" : "dead", "target",
                       text_json(target ? target + 1 : ""), "url", text_json(holder.url), "pid",
                       holder.pid);
    return *login ? HF_OK : error_no_memory(error);
}

enum hf_status client_ask_status(const char *login_id, uint64_t timeout, json_t **login,
                                 struct hf_error *error)
{
    json_auto_t *answer = NULL;
    enum hf_status status = client_call(login_id, "status", NULL, timeout, &answer, NULL, error);
    if (status == HF_OK)
        status = device_status_add(login_id, answer, error);
    if (status == HF_OK)
        *login = json_incref(answer);
    return status;
}

enum hf_status client_status(const char *login_id, uint64_t timeout, json_t **login,
                             struct hf_error *error)
{
    *login = NULL;
    const enum hf_status status =
        client_ask_status(login_id, MIN(timeout, STATUS_LIMIT), login, error);
    if (status == HF_OK || status == HF_ERR_SYSTEM || status == HF_ERR_PERMISSION ||
        status == HF_ERR_USAGE)
        return status;
    return describe_silent(login_id, status != HF_ERR_NOT_FOUND, login, error);
}

static const char *target_of(const json_t *login)
{
    const char *name = json_string_value(json_object_get(login, "target"));
    return name ? name : "";
}

static enum hf_status add_login(json_t *logins, const char *file_name, struct hf_error *error)
{
    const size_t length = strspn(file_name, "0123456789abcdef");
    if (length != LOGIN_ID_SIZE - 1 || strcmp(file_name + length, LOCK_SUFFIX) != 0)
        return HF_OK;
    char id[LOGIN_ID_SIZE];
    snprintf(id, sizeof(id), "%s", file_name);
    json_auto_t *login = NULL;
    const enum hf_status status = client_status(id, NEVER, &login, error);
    if (!login)
        return status;

    size_t at = json_array_size(logins);
    while (at > 0 && strcmp(target_of(json_array_get(logins, at - 1)), target_of(login)) > 0)
        at--;
    return json_array_insert(logins, at, login) == 0 ? HF_OK : error_no_memory(error);
}

enum hf_status client_status_all(json_t **logins, struct hf_error *error)
{
    char path[PATH_MAX];
    json_auto_t *found = json_array();
    enum hf_status status =
        found ? folder_file(FOLDER_RUNTIME, path, error, "%s", "") : error_no_memory(error);
    if (status != HF_OK)
        return status;
    DIR *folder = opendir(path);
    if (!folder && errno != ENOENT)
        return error_from_errno(error, errno, "cannot read %s", path);

    if (folder) {
        const struct dirent *entry = NULL;
        while (status == HF_OK && (entry = readdir(folder)))
            status = add_login(found, entry->d_name, error);
        closedir(folder);
    }
    if (status == HF_OK)
        *logins = json_incref(found);
    return status;
}
