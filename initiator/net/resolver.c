/* Looks host names up in a thread, so that the event loop never waits. */
#include "net/resolver.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* getaddrinfo() cannot be interrupted, so the loop and a thread share this, and the last frees. */
struct lookup {
    atomic_int owners;
    atomic_bool is_done;
    struct portal portal;
    int result;
    struct addrinfo *addresses;

    struct loop *loop;
    struct watch finished;
    lookup_done_fn *done;
    void *user;
};

static int resolve(const struct portal *portal, int flags, struct addrinfo **addresses)
{
    char port[sizeof("65535")];
    snprintf(port, sizeof(port), "%u", portal->port);
    const struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    return getaddrinfo(portal->host, port, &hints, addresses);
}

struct addrinfo *resolve_literal(const struct portal *portal)
{
    struct addrinfo *addresses = NULL;
    return resolve(portal, AI_NUMERICHOST, &addresses) == 0 ? addresses : NULL;
}

static void destroy(struct lookup *lookup)
{
    if (lookup->addresses)
        freeaddrinfo(lookup->addresses);
    if (lookup->finished.fd >= 0)
        close(lookup->finished.fd);
    free(lookup);
}

static void let_go(struct lookup *lookup)
{
    if (atomic_fetch_sub(&lookup->owners, 1) == 1)
        destroy(lookup);
}

static void *run_lookup(void *argument)
{
    struct lookup *lookup = argument;
    lookup->result = resolve(&lookup->portal, 0, &lookup->addresses);
    atomic_store(&lookup->is_done, true);
    eventfd_write(lookup->finished.fd, 1);
    let_go(lookup);
    return NULL;
}

void lookup_cancel(struct lookup *lookup)
{
    loop_unwatch(lookup->loop, &lookup->finished);
    let_go(lookup);
}

static void lookup_finished(struct watch *watch, uint32_t events)
{
    (void)events;
    struct lookup *lookup = CONTAINER_OF(watch, struct lookup, finished);
    if (!atomic_load(&lookup->is_done))
        return;
    struct hf_error error;
    struct addrinfo *addresses = lookup->addresses;
    lookup->addresses = NULL;
    if (lookup->result != 0)
        error_set(&error, HF_ERR_UNREACHABLE, "cannot look up %s: %s; check the host name",
                  lookup->portal.host, gai_strerror(lookup->result));
    lookup->done(lookup->user, addresses, lookup->result ? &error : NULL);
    lookup_cancel(lookup);
}

/* The thread blocks every signal, so that the program's own handling of them is undisturbed. */
static int start_thread(struct lookup *lookup)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int code = pthread_create(&thread, NULL, run_lookup, lookup);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (code == 0)
        pthread_detach(thread);
    else
        loop_unwatch(lookup->loop, &lookup->finished);
    return code;
}

enum hf_status lookup_start(struct loop *loop, const struct portal *portal, lookup_done_fn *done,
                            void *user, struct lookup **lookup, struct hf_error *error)
{
    struct lookup *made = malloc(sizeof(*made));
    if (!made)
        return error_no_memory(error);
    *made = (struct lookup){
        .owners = 2,
        .portal = *portal,
        .loop = loop,
        .finished = {.ready = lookup_finished, .fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)},
        .done = done,
        .user = user,
    };
    int code = made->finished.fd < 0 ? errno : loop_watch(loop, &made->finished, EPOLLIN);
    if (code == 0)
        code = start_thread(made);
    if (code != 0) {
        destroy(made);
        return error_from_errno(error, code, "cannot look up %s", portal->host);
    }
    *lookup = made;
    return HF_OK;
}
