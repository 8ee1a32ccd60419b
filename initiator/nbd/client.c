/* A client's life, from its socket's first event to its last request. */
#include <errno.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "nbd/internal.h"

enum {
    RECEIVES_PER_TURN = 8,
    /* Whole replies fit, so the client wakes us less often. The system may grant less. */
    SEND_BUFFER_SIZE = 2 * 1024 * 1024,
};

void client_wake(struct client *client)
{
    loop_defer(client->server->loop, &client->service);
}

static void stop_receiving(struct client *client)
{
    if (client->receiving && client->receiving->state == REQUEST_RECEIVING)
        nbd_request_free(client->receiving); /* what has only partly arrived is never written */
    client->receiving = NULL;
    client->paused = false;
}

/* States only ever advance. */
void client_enter(struct client *client, enum client_state state)
{
    if (state <= client->state)
        return;
    client->state = state;
    handshake_release(&client->handshake);
    if (state >= CLIENT_DRAINING)
        stop_receiving(client);
    if (state == CLIENT_CLOSED) {
        loop_unwatch(client->server->loop, &client->watch);
        shutdown(client->watch.fd, SHUT_RDWR); /* an adopted socket has a duplicate */
        close(client->watch.fd);
        nbd_requests_abandon(client);
    }
    client_wake(client);
}

void client_drop(struct client *client, const char *why)
{
    server_warn(client->server, "dropped an NBD client", why);
    client_enter(client, CLIENT_CLOSED);
}

void client_free(struct client *client)
{
    deferred_cancel(&client->service);
    list_remove(&client->link);
    client->server->client_count--;
    arena_close(&client->spare);
    munmap(client, sizeof(*client));
}

static bool wants_input(const struct client *client)
{
    if (client->state == CLIENT_NEGOTIATING)
        return client->handshake.output_length == 0 && client->handshake.state < HANDSHAKE_AGREED;
    return client->state == CLIENT_SERVING && !client->paused && input_allowance(client) > 0;
}

static void finish_handshake(struct client *client)
{
    const struct handshake *handshake = &client->handshake;
    if (handshake->state == HANDSHAKE_AGREED) {
        client->terms = handshake->terms;
        client_enter(client, CLIENT_SERVING);
    } else if (handshake->refusal) {
        client_drop(client, handshake->refusal);
    } else {
        client_enter(client, CLIENT_CLOSED);
    }
}

static void service(struct deferred *deferred)
{
    struct client *client = CONTAINER_OF(deferred, struct client, service);
    if (client->state != CLIENT_CLOSED && !client->output_blocked)
        reply_send(client);
    if (client->state == CLIENT_NEGOTIATING && client->handshake.output_length == 0 &&
        client->handshake.state >= HANDSHAKE_AGREED)
        finish_handshake(client);
    input_parse(client);
    if (client->state == CLIENT_DRAINING && client->request_count == 0)
        client_enter(client, CLIENT_CLOSED);

    if (client->state != CLIENT_CLOSED) {
        const uint32_t events =
            (wants_input(client) ? EPOLLIN : 0) | (client->output_blocked ? EPOLLOUT : 0);
        if (loop_rewatch(client->server->loop, &client->watch, events) != 0)
            client_drop(client, "its socket can no longer be watched");
    } else if (client->request_count == 0) {
        client_free(client);
    }
}

/*
 * A client may send its last requests and hang up without waiting, so what has arrived is still
 * started. What would have to wait for room is not: it could overtake the client's successor.
 */
void client_hang_up(struct client *client)
{
    client->has_hung_up = true;
    while (client->state == CLIENT_SERVING && !client->paused && input_receive(client))
        continue;
    client_enter(client, CLIENT_CLOSED);
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct client *client = CONTAINER_OF(watch, struct client, watch);
    if (events & (EPOLLHUP | EPOLLERR)) {
        client_hang_up(client);
        return;
    }
    if (events & EPOLLOUT)
        client->output_blocked = false;
    if (events & EPOLLIN) {
        for (int i = 0; i < RECEIVES_PER_TURN && wants_input(client) && input_receive(client); i++)
            continue;
    }
    client_wake(client);
}

/* A mapping of its own, so that only the slots and input that a client uses become resident. */
static struct client *client_new(struct nbd_server *server, int fd)
{
    struct client *client =
        mmap(NULL, sizeof(*client), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (client == MAP_FAILED) {
        close(fd);
        errno = ENOMEM;
        return NULL;
    }
    client->server = server;
    client->watch = (struct watch){.ready = socket_ready, .fd = fd};
    deferred_init(&client->service, service);
    list_init(&client->replies);
    list_init(&client->free_requests);
    list_append(&server->clients, &client->link);
    server->client_count++;

    int code = arena_open(&client->spare, NBD_SPARE_SIZE);
    if (code == 0)
        code = loop_watch(server->loop, &client->watch, EPOLLIN);
    if (code) {
        close(fd);
        client_free(client);
        errno = code;
        return NULL;
    }
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER_SIZE}, sizeof(int));
    return client;
}

int client_accept(struct nbd_server *server, int fd)
{
    struct client *client = client_new(server, fd);
    if (!client)
        return errno;
    handshake_start(&client->handshake, server->target, budget_max_payload(&server->budget));
    client_wake(client);
    return 0;
}

struct client *client_adopt(struct nbd_server *server, int fd, bool is_kernel)
{
    struct client *client = client_new(server, fd);
    if (!client)
        return NULL;
    client->is_kernel = is_kernel;
    if (is_kernel) {
        mlock(client, sizeof(*client)); /* a lack of privilege was reported for the reserve */
        arena_lock(&client->spare);
        /* The driver takes replies as they come, so the system's limit protects nothing here. */
        setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){SEND_BUFFER_SIZE}, sizeof(int));
    }
    client_enter(client, CLIENT_SERVING);
    return client;
}
