/* Accepts control connections, and hands each request to its handler. */
#include "service/control_server.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#include "net/context.h"
#include "os/files.h"
#include "os/unix_socket.h"
#include "service/control_protocol.h"
#include "service/lifecycle.h"
#include "service/request.h"

#define TRANSFER_LIMIT (10 * SECOND) /* to send a request, and again to take the reply */
#define ACCEPT_PAUSE   (100 * MILLISECOND)

struct control {
    struct service *service;
    struct loop *loop;
    struct socket_file file;
    struct watch listener;
    struct timer resume; /* listening pauses while there is no room for a client */
    struct list clients;
    uint32_t client_count, waiting_count;
};

/* A client is receiving until `request.arguments` is set, then waiting until `reply` is. */
struct client {
    struct control *control;
    struct list link;
    struct watch watch;
    struct timer deadline;
    struct line_buffer line;
    struct request request;
    char *reply;
    size_t sent;
};

static void client_free(struct client *client)
{
    loop_unwatch(client->control->loop, &client->watch);
    close(client->watch.fd);
    timer_cancel(&client->deadline);
    list_remove(&client->link);
    client->control->client_count--;
    json_decref(client->request.arguments);
    free(client->line.bytes);
    free(client->reply);
    free(client);
}

static bool client_watch(struct client *client, uint32_t events)
{
    struct loop *loop = client->control->loop;
    timer_set(loop, &client->deadline, loop_now(loop) + TRANSFER_LIMIT);
    return loop_watch(loop, &client->watch, events) == 0;
}

static void client_unwatch(struct client *client)
{
    loop_unwatch(client->control->loop, &client->watch);
    timer_cancel(&client->deadline);
}

/* Takes `reply`, which is NULL when memory ran out. */
static void client_reply(struct client *client, char *reply)
{
    client->reply = reply;
    if (!reply || line_send(reply, &client->sent, client->watch.fd) != EAGAIN ||
        !client_watch(client, EPOLLOUT))
        client_free(client);
}

static void answer(struct request *request, json_t *result, const struct hf_error *error)
{
    struct client *client = CONTAINER_OF(request, struct client, request);
    client->control->waiting_count--;
    client_reply(client,
                 error ? protocol_encode_error(error, false) : protocol_encode_result(result));
}

/* A command that gave up on this process must not have its request carried out afterwards. */
static bool client_has_left(const struct client *client)
{
    struct pollfd probe = {.fd = client->watch.fd};
    return poll(&probe, 1, 0) > 0 && (probe.revents & POLLHUP);
}

static enum hf_status admit(const struct control *control, const struct request_type *type,
                            bool *retry, struct hf_error *error)
{
    const enum service_phase phase = service_phase(control->service);
    if (type->any_state)
        return HF_OK;
    *retry = phase != SERVICE_SERVING;
    if (*retry)
        return error_set(error, HF_ERR_BUSY, "the login's process is still %s",
                         phase == SERVICE_LOGGING_IN ? "logging in" : "logging out");
    if (control->waiting_count >= CONTROL_MAX_WAITING)
        return error_set(error, HF_ERR_BUSY,
                         "%d requests are waiting for the target already; see 'holdfast status'",
                         CONTROL_MAX_WAITING);
    return HF_OK;
}

static void dispatch(struct client *client)
{
    char name[CONTROL_MAX_NAME + 1];
    const struct request_type *type = NULL;
    struct hf_error error;
    bool retry = false;
    if (protocol_decode_request(client->line.bytes, client->line.length, name,
                                &client->request.arguments, &error) != HF_OK ||
        !(type = request_type_find(name, &error)) ||
        admit(client->control, type, &retry, &error) != HF_OK) {
        client_reply(client, protocol_encode_error(&error, retry));
        return;
    }
    client->control->waiting_count++;
    type->handle(&client->request);
}

static void receive(struct client *client)
{
    const int code = line_receive(&client->line, client->watch.fd, CONTROL_MAX_REQUEST);
    if (code == EAGAIN)
        return;
    client_unwatch(client);
    if (code == EMSGSIZE) {
        struct hf_error error;
        error_set(&error, HF_ERR_PROTOCOL, "a control request may have at most %d bytes",
                  CONTROL_MAX_REQUEST);
        client_reply(client, protocol_encode_error(&error, false));
    } else if (code || client_has_left(client)) {
        client_free(client);
    } else {
        dispatch(client);
    }
}

static void client_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    struct client *client = CONTAINER_OF(watch, struct client, watch);
    if (!client->reply)
        receive(client);
    else if (line_send(client->reply, &client->sent, watch->fd) != EAGAIN)
        client_free(client);
}

static void client_expired(struct timer *timer)
{
    client_free(CONTAINER_OF(timer, struct client, deadline));
}

static void client_add(struct control *control, int fd)
{
    struct client *client = socket_peer_is_trusted(fd) ? calloc(1, sizeof(*client)) : NULL;
    if (!client) {
        close(fd);
        return;
    }
    client->control = control;
    client->watch = (struct watch){.ready = client_ready, .fd = fd};
    client->request = (struct request){.service = control->service, .answer = answer};
    timer_init(&client->deadline, client_expired);
    list_append(&control->clients, &client->link);

    if (++control->client_count > CONTROL_MAX_CLIENTS) {
        struct hf_error error;
        error_set(&error, HF_ERR_BUSY, "the login has %d control connections already",
                  CONTROL_MAX_CLIENTS);
        client_reply(client, protocol_encode_error(&error, true));
    } else if (!client_watch(client, EPOLLIN)) {
        client_free(client);
    }
}

static void listener_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    struct control *control = CONTAINER_OF(watch, struct control, listener);
    const int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        client_add(control, fd);
    } else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
        loop_rewatch(control->loop, watch, 0);
        timer_set(control->loop, &control->resume, loop_now(control->loop) + ACCEPT_PAUSE);
    }
}

static void resume_listening(struct timer *timer)
{
    struct control *control = CONTAINER_OF(timer, struct control, resume);
    if (loop_rewatch(control->loop, &control->listener, EPOLLIN) != 0)
        timer_set(control->loop, timer, loop_now(control->loop) + ACCEPT_PAUSE);
}

enum hf_status control_open(struct service *service, const char *path, struct control **control,
                            struct hf_error *error)
{
    struct control *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->service = service;
    made->loop = context_loop(service_context(service));
    made->listener = (struct watch){.ready = listener_ready, .fd = -1};
    timer_init(&made->resume, resume_listening);
    list_init(&made->clients);

    enum hf_status status = socket_listen(path, &made->file, &made->listener.fd, error);
    const int code = status == HF_OK ? loop_watch(made->loop, &made->listener, EPOLLIN) : 0;
    if (code)
        status = error_from_errno(error, code, "cannot watch %s", path);
    if (status == HF_OK)
        *control = made;
    else
        control_close(made);
    return status;
}

uint32_t control_waiting(const struct control *control)
{
    return control->waiting_count;
}

void control_close(struct control *control)
{
    if (!control)
        return;
    socket_file_remove(&control->file);
    loop_unwatch(control->loop, &control->listener);
    close_indirect(&control->listener.fd);
    timer_cancel(&control->resume);
    LIST_EACH(client, &control->clients, struct client, link)
        client_free(client);
    free(control);
}
