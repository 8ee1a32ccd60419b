/* The listening socket and the set of clients. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "nbd/handover.h"
#include "nbd/internal.h"

#define LISTEN_PAUSE (100 * MILLISECOND)

/* At most one line a second, so that a client in a loop cannot flood the log. */
void server_warn(struct nbd_server *server, const char *what, const char *why)
{
    const uint64_t now = loop_now(server->loop);
    if (now < server->quiet_until)
        return;
    server->quiet_until = now + SECOND;
    const struct hf_event event = {
        .type = HF_EVENT_MESSAGE, .level = HF_LEVEL_WARNING, .target = server->target};
    context_emit(server->context, event, "%s: %s", what, why);
}

/* Connections that never finish their handshake must not keep working clients out. */
static bool make_room(struct nbd_server *server)
{
    if (server->client_count < NBD_MAX_CLIENTS)
        return true;
    LIST_EACH(client, &server->clients, struct client, link) {
        if (client->state == CLIENT_NEGOTIATING) {
            client_drop(client, "it had not finished its handshake when the server filled up");
            return true;
        }
    }
    return false;
}

static void listener_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    struct nbd_server *server = CONTAINER_OF(watch, struct nbd_server, listener);
    const int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0 && (errno == EAGAIN || errno == EINTR || errno == ECONNABORTED))
        return;
    if (fd >= 0 && !make_room(server)) {
        server_warn(server, "refused an NBD client", "the limit of 512 clients is reached");
        close(fd);
        return;
    }
    const int code = fd < 0 ? errno : client_accept(server, fd);
    if (code) {
        /* Without descriptors or memory, the listener would poll readable for ever. */
        server_warn(server, "cannot take an NBD client", strerror(code));
        loop_rewatch(server->loop, watch, 0);
        timer_set(server->loop, &server->listen_again, loop_now(server->loop) + LISTEN_PAUSE);
    }
}

static void listen_again(struct timer *timer)
{
    struct nbd_server *server = CONTAINER_OF(timer, struct nbd_server, listen_again);
    if (loop_rewatch(server->loop, &server->listener, EPOLLIN) != 0)
        timer_set(server->loop, timer, loop_now(server->loop) + LISTEN_PAUSE);
}

static int start_listening(struct nbd_server *server)
{
    const int flags = fcntl(server->listener.fd, F_GETFL);
    if (flags < 0 || fcntl(server->listener.fd, F_SETFL, flags | O_NONBLOCK) < 0)
        return errno;
    return loop_watch(server->loop, &server->listener, EPOLLIN);
}

enum hf_status nbd_server_new(struct hf_context *context, struct hf_target *target,
                              const struct nbd_server_config *config, struct nbd_server **server,
                              struct hf_error *error)
{
    const size_t limit = config->buffer_limit ? config->buffer_limit : NBD_DEFAULT_BUFFER_LIMIT;
    if (limit < NBD_MIN_BUFFER_LIMIT) {
        close(config->listener);
        return error_set(error, HF_ERR_USAGE, "the buffer limit must be at least %u MiB",
                         NBD_MIN_BUFFER_LIMIT / MIB);
    }
    struct nbd_server *made = calloc(1, sizeof(*made));
    if (!made) {
        close(config->listener);
        return error_no_memory(error);
    }
    made->context = context;
    made->loop = context_loop(context);
    made->target = target;
    made->listener = (struct watch){.ready = listener_ready, .fd = config->listener};
    timer_init(&made->listen_again, listen_again);
    list_init(&made->clients);
    list_init(&made->orphans);
    list_init(&made->parked);
    timer_init(&made->unpark, nbd_requests_unpark);

    int code = budget_open(&made->budget, limit);
    if (code == 0)
        code = start_listening(made);
    if (code) {
        nbd_server_free(made);
        return error_from_errno(error, code, "cannot start the NBD server");
    }
    *server = made;
    return HF_OK;
}

void nbd_server_stop(struct nbd_server *server)
{
    if (server->listener.fd >= 0) {
        loop_unwatch(server->loop, &server->listener);
        close(server->listener.fd);
        server->listener.fd = -1;
    }
    timer_cancel(&server->listen_again);
    timer_cancel(&server->unpark);
    LIST_EACH(client, &server->clients, struct client, link)
        client_enter(client, CLIENT_CLOSED);
}

void nbd_server_free(struct nbd_server *server)
{
    if (!server)
        return;
    nbd_server_stop(server);
    LIST_EACH(client, &server->clients, struct client, link)
        client_free(client);
    budget_close(&server->budget);
    free(server);
}

struct nbd_server_status nbd_server_status(const struct nbd_server *server)
{
    const struct budget *budget = &server->budget;
    struct nbd_server_status status = {
        .buffer_bytes = budget->shared.used + budget->reserve.used,
        .buffer_limit = budget->shared.size + budget->reserve.size,
    };
    LIST_EACH(client, &server->clients, struct client, link) {
        status.clients += client->state != CLIENT_CLOSED;
        status.requests += client->request_count;
    }
    return status;
}

enum hf_status nbd_server_adopt(struct nbd_server *server, int fd, struct hf_lun *lun,
                                struct hf_error *error)
{
    const struct nbd_socket socket = {
        .fd = fd,
        .size = hf_lun_info(lun)->size,
        .max_payload = NBD_MAX_REQUEST, /* max_sectors_kb can be raised to that, without our say */
        .is_kernel = true,
    };
    return nbd_server_take_over(server, &socket, lun, error);
}

uint64_t nbd_server_longest_wait(const struct nbd_server *server, const struct hf_lun *lun)
{
    const uint64_t now = loop_now(server->loop);
    uint64_t longest = 0;
    LIST_EACH(client, &server->clients, struct client, link) {
        for (uint32_t i = 0; client->terms.lun == lun && i < client->slots_touched; i++) {
            const struct request *request = &client->slots[i];
            if (request->state != REQUEST_FREE)
                longest = MAX(longest, now - request->waiting_since + 1);
        }
    }
    return longest;
}
