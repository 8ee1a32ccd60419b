/* Drives one session over TCP sockets and the event loop. */
#include "net/link.h"

#include <errno.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <unistd.h>

#include "net/dialer.h"
#include "net/low_water.h"

enum {
    SEND_VECTORS = 192,
    /* One socket gets this many system calls in a turn, before the others have theirs. */
    CALLS_PER_TURN = 8,
    BIND_SIZE = 64,
};

struct wire {
    struct link *link;
    unsigned number;
    struct dialer dialer;
    struct watch socket;
    struct low_water low_water;
    bool is_full; /* sending waits for the next event */
};

struct link {
    struct loop *loop;
    struct session *session;
    struct session_events events;
    struct deferred turn;
    struct timer deadline;
    char bind[BIND_SIZE];
    unsigned wire_count;
    struct wire wires[];
};

static void report_loss(struct wire *wire, int code)
{
    struct hf_error error;
    char portal[PORTAL_TEXT_SIZE];
    portal_format(&wire->dialer.portal, portal);
    if (code == 0)
        error_set(&error, HF_ERR_UNREACHABLE, "%s closed the connection", portal);
    else
        error_from_errno(&error, code, "lost the connection to %s", portal);
    session_disconnected(wire->link->session, wire->number, &error);
}

static size_t total_length(const struct iovec *vectors, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += vectors[i].iov_len;
    return total;
}

/* Returns true when the socket may hold more. A short read says that it does not. */
static bool receive_some(struct wire *wire)
{
    struct session *session = wire->link->session;
    struct iovec vectors[SESSION_INPUT_VECTORS];
    struct msghdr message = {.msg_iov = vectors};
    message.msg_iovlen = session_input(session, wire->number, vectors);
    if (message.msg_iovlen == 0)
        return false;
    const ssize_t length = recvmsg(wire->socket.fd, &message, 0);
    if (length > 0)
        session_received(session, wire->number, (size_t)length);
    else if (length == 0 || (errno != EAGAIN && errno != EINTR))
        report_loss(wire, length == 0 ? 0 : errno);
    return length > 0 && (size_t)length == total_length(vectors, message.msg_iovlen);
}

/* Returns true when there may be more to send. */
static bool send_some(struct wire *wire)
{
    struct session *session = wire->link->session;
    struct iovec vectors[SEND_VECTORS];
    struct msghdr message = {.msg_iov = vectors};
    message.msg_iovlen = session_output(session, wire->number, vectors, SEND_VECTORS);
    if (message.msg_iovlen == 0)
        return false;
    const ssize_t length = sendmsg(wire->socket.fd, &message, MSG_NOSIGNAL);
    if (length < 0 && errno != EAGAIN && errno != EINTR) {
        /* What the target said before it hung up is worth more than the error. */
        const int code = errno;
        for (unsigned calls = 0; calls < CALLS_PER_TURN && receive_some(wire); calls++)
            continue;
        report_loss(wire, code);
        return false;
    }
    const size_t sent = (size_t)MAX(length, 0);
    session_sent(session, wire->number, sent);
    wire->is_full = sent < total_length(vectors, message.msg_iovlen);
    return true;
}

static void flush(struct wire *wire)
{
    for (unsigned calls = 1; !wire->is_full && send_some(wire); calls++)
        wire->is_full |= calls == CALLS_PER_TURN;
    const uint32_t events = EPOLLIN | (wire->is_full ? EPOLLOUT : 0);
    const int code = loop_rewatch(wire->link->loop, &wire->socket, events);
    if (code != 0)
        report_loss(wire, code);
}

static void take_turn(struct deferred *deferred)
{
    struct link *link = CONTAINER_OF(deferred, struct link, turn);
    session_set_time(link->session, loop_now(link->loop));
    session_run(link->session);
    for (unsigned i = 0; i < link->wire_count; i++) {
        if (link->wires[i].socket.fd >= 0)
            flush(&link->wires[i]);
    }
    timer_set(link->loop, &link->deadline, session_deadline(link->session));
}

static void wake(void *user)
{
    struct link *link = user;
    loop_defer(link->loop, &link->turn);
}

static void deadline_expired(struct timer *timer)
{
    wake(CONTAINER_OF(timer, struct link, deadline));
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct wire *wire = CONTAINER_OF(watch, struct wire, socket);
    struct link *link = wire->link;
    session_set_time(link->session, loop_now(link->loop));
    /*
     * EPOLLOUT comes only when a third of the buffer is free, which leaves a long link idle for
     * that long. Whatever the target sends has acknowledged some data, so there may be room now.
     */
    wire->is_full = false;
    if (events & ~(uint32_t)EPOLLOUT) {
        for (unsigned calls = 0; calls < CALLS_PER_TURN && receive_some(wire); calls++)
            continue;
        if (watch->fd >= 0)
            low_water_await(&wire->low_water, session_payload_left(link->session, wire->number));
    }
    wake(link);
}

static void report_fallback(const struct link *link, const struct portal *portal)
{
    char line[PORTAL_TEXT_SIZE + 80];
    snprintf(line, sizeof(line), "cannot look up %s now; using the address that last worked",
             portal->host);
    if (link->events.log)
        link->events.log(link->events.user, HF_LEVEL_WARNING, line);
}

static void dialled(struct dialer *dialer, int fd, const struct hf_error *error)
{
    struct wire *wire = CONTAINER_OF(dialer, struct wire, dialer);
    struct link *link = wire->link;
    session_set_time(link->session, loop_now(link->loop));
    wake(link);
    if (error) {
        session_disconnected(link->session, wire->number, error);
        return;
    }
    if (dialer->used_fallback)
        report_fallback(link, &dialer->portal);
    session_set_dial_count(link->session, loop_dial_history(link->loop)->connections);
    wire->socket.fd = fd;
    wire->is_full = false;
    const int code = loop_watch(link->loop, &wire->socket, EPOLLIN);
    if (code != 0)
        report_loss(wire, code);
    else
        session_connected(link->session, wire->number);
}

static void connect_wire(void *user, unsigned number, const struct portal *portal)
{
    struct link *link = user;
    dialer_start(&link->wires[number].dialer, portal);
}

static void disconnect_wire(void *user, unsigned number)
{
    struct link *link = user;
    struct wire *wire = &link->wires[number];
    dialer_cancel(&wire->dialer);
    if (wire->socket.fd < 0)
        return;
    low_water_forget(&wire->low_water);
    loop_unwatch(link->loop, &wire->socket);
    close(wire->socket.fd);
    wire->socket.fd = -1;
}

static bool make_random(void *user, uint8_t *bytes, size_t length)
{
    (void)user;
    return RAND_bytes(bytes, (int)length) == 1;
}

struct link *link_new(struct loop *loop, const struct session_config *config, const char *bind,
                      const struct session_events *events)
{
    const unsigned count = session_connection_count(config);
    struct link *link = calloc(1, sizeof(*link) + count * sizeof(struct wire));
    if (!link)
        return NULL;
    const struct session_driver driver = {connect_wire, disconnect_wire, wake, make_random, link};
    link->session = session_new(config, &driver, events);
    if (!link->session) {
        free(link);
        return NULL;
    }
    link->loop = loop;
    link->events = *events;
    link->wire_count = count;
    snprintf(link->bind, sizeof(link->bind), "%s", bind ? bind : "");
    deferred_init(&link->turn, take_turn);
    timer_init(&link->deadline, deadline_expired);
    for (unsigned i = 0; i < count; i++) {
        struct wire *wire = &link->wires[i];
        wire->link = link;
        wire->number = i;
        wire->socket = (struct watch){.ready = socket_ready, .fd = -1};
        low_water_init(&wire->low_water, loop, &wire->socket);
        dialer_init(&wire->dialer, loop, link->bind, dialled);
    }
    wake(link);
    return link;
}

void link_free(struct link *link)
{
    if (!link)
        return;
    session_free(link->session);
    deferred_cancel(&link->turn);
    timer_cancel(&link->deadline);
    free(link);
}

struct session *link_session(const struct link *link)
{
    return link->session;
}
