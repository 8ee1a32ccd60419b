/* Opens a TCP connection to a portal, trying each of its addresses. */
#include "net/dialer.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

/* How long one address of several may stay silent before the next is tried. */
#define ADDRESS_TIMEOUT (3 * SECOND)
/* How long a lookup may take before the last good address is tried. */
#define LOOKUP_PATIENCE SECOND

static void close_socket(struct dialer *dialer)
{
    if (dialer->socket.fd < 0)
        return;
    loop_unwatch(dialer->loop, &dialer->socket);
    close(dialer->socket.fd);
    dialer->socket.fd = -1;
}

void dialer_cancel(struct dialer *dialer)
{
    close_socket(dialer);
    timer_cancel(&dialer->timer);
    if (dialer->lookup)
        lookup_cancel(dialer->lookup);
    if (dialer->addresses)
        freeaddrinfo(dialer->addresses);
    dialer->lookup = NULL;
    dialer->next = dialer->addresses = NULL;
}

static void note_error(struct dialer *dialer, int code)
{
    char portal[PORTAL_TEXT_SIZE];
    error_from_errno(&dialer->error, code, "cannot connect to %s%s%s",
                     portal_format(&dialer->portal, portal), dialer->bind[0] ? " from " : "",
                     dialer->bind);
    if (code == ECONNREFUSED)
        error_set(&dialer->error, HF_ERR_UNREACHABLE,
                  "%s; check that the target is running and listens on this port",
                  dialer->error.message);
    else if (code == EADDRNOTAVAIL || code == ENODEV || code == EAFNOSUPPORT)
        error_set(&dialer->error, HF_ERR_UNREACHABLE,
                  "%s; check this host's addresses and interfaces", dialer->error.message);
}

static int bind_source(int fd, const char *source, int family)
{
    struct portal portal = {0};
    strncpy(portal.host, source, sizeof(portal.host) - 1);
    struct addrinfo *address = resolve_literal(&portal);
    if (!address) {
        const socklen_t length = (socklen_t)strlen(source);
        return setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, source, length) < 0 ? errno : 0;
    }
    int code = EAFNOSUPPORT;
    if (address->ai_family == family)
        code = bind(fd, address->ai_addr, address->ai_addrlen) < 0 ? errno : 0;
    freeaddrinfo(address);
    return code;
}

static int start_connecting(struct dialer *dialer, const struct addrinfo *address)
{
    /* Closing resets the connection, so that no write still in its buffer can land later. */
    static const struct linger reset_on_close = {.l_onoff = 1};
    static const int on = 1;
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    dialer->socket.fd = fd;
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) < 0 ||
        setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset_on_close, sizeof(reset_on_close)) < 0)
        return errno;
    const int code = dialer->bind[0] ? bind_source(fd, dialer->bind, address->ai_family) : 0;
    if (code != 0)
        return code;
    if (connect(fd, address->ai_addr, address->ai_addrlen) < 0 && errno != EINPROGRESS)
        return errno;
    return loop_watch(dialer->loop, &dialer->socket, EPOLLOUT);
}

static void fall_back(struct dialer *dialer)
{
    struct known_address *known = &dialer->last_good;
    if (known->length == 0)
        return;
    dialer->fallback = (struct addrinfo){.ai_family = known->address.ss_family,
                                         .ai_addr = (struct sockaddr *)&known->address,
                                         .ai_addrlen = known->length};
    dialer->next = &dialer->fallback;
    known->length = 0;
}

/* The timer moves on to the next address, and reports the failure when there is none. */
static void try_next_address(struct timer *timer)
{
    struct dialer *dialer = CONTAINER_OF(timer, struct dialer, timer);
    if (!dialer->addresses)
        fall_back(dialer);
    for (close_socket(dialer); dialer->next; close_socket(dialer)) {
        dialer->current = dialer->next;
        dialer->next = dialer->current->ai_next;
        const int code = start_connecting(dialer, dialer->current);
        if (code == 0) {
            timer_set(dialer->loop, timer,
                      dialer->next ? loop_now(dialer->loop) + ADDRESS_TIMEOUT : NEVER);
            return;
        }
        note_error(dialer, code);
    }
    if (dialer->lookup)
        return;
    dialer_cancel(dialer);
    dialer->done(dialer, -1, &dialer->error);
}

static void note_success(struct dialer *dialer)
{
    struct dial_history *history = loop_dial_history(dialer->loop);
    history->connections++;
    dialer->used_fallback = dialer->current == &dialer->fallback;
    if (dialer->is_named)
        dial_history_remember(history, &dialer->portal, dialer->current->ai_addr,
                              dialer->current->ai_addrlen);
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    (void)events;
    struct dialer *dialer = CONTAINER_OF(watch, struct dialer, socket);
    const int fd = watch->fd;
    int code = 0;
    socklen_t length = sizeof(code);
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &code, &length) < 0)
        code = errno;
    if (code != 0) {
        note_error(dialer, code);
        try_next_address(&dialer->timer);
        return;
    }
    note_success(dialer);
    loop_unwatch(dialer->loop, watch);
    watch->fd = -1;
    dialer_cancel(dialer);
    dialer->done(dialer, fd, NULL);
}

static void resolved(void *user, struct addrinfo *addresses, const struct hf_error *error)
{
    struct dialer *dialer = user;
    dialer->lookup = NULL;
    dialer->next = dialer->addresses = addresses;
    if (error)
        dialer->error = *error;
    /* The last good address may be connecting already, and gives way only to an answer. */
    if (!error || dialer->socket.fd < 0)
        timer_set(dialer->loop, &dialer->timer, 0);
}

void dialer_start(struct dialer *dialer, const struct portal *portal)
{
    struct hf_error error;
    dialer->portal = *portal;
    struct addrinfo *addresses = resolve_literal(portal);
    const struct known_address *known = dial_history_find(loop_dial_history(dialer->loop), portal);
    dialer->is_named = !addresses;
    dialer->last_good = known ? *known : (struct known_address){0};
    if (addresses)
        resolved(dialer, addresses, NULL);
    else if (lookup_start(dialer->loop, portal, resolved, dialer, &dialer->lookup, &error) != HF_OK)
        resolved(dialer, NULL, &error);
    else if (known)
        timer_set(dialer->loop, &dialer->timer, loop_now(dialer->loop) + LOOKUP_PATIENCE);
}

void dialer_init(struct dialer *dialer, struct loop *loop, const char *bind,
                 void (*done)(struct dialer *dialer, int fd, const struct hf_error *error))
{
    *dialer = (struct dialer){
        .loop = loop,
        .bind = bind,
        .done = done,
        .socket = {.ready = socket_ready, .fd = -1},
    };
    timer_init(&dialer->timer, try_next_address);
}
