/*
 * Making one TCP connection to a portal: the lookup, then each address in turn. When the lookup
 * fails or is slow, the address that last worked is tried.
 */
#pragma once

#include "net/dial_history.h"
#include "net/resolver.h"

struct dialer {
    struct loop *loop;
    const char *bind; /* a source address, an interface name, or empty */
    /* Takes the connected socket; or `fd` is -1, with an error. Called from the loop. */
    void (*done)(struct dialer *dialer, int fd, const struct hf_error *error);

    struct portal portal;
    struct lookup *lookup;
    struct addrinfo *addresses;
    const struct addrinfo *current, *next;
    bool is_named;
    struct known_address
        last_good;            /* with a length of 0 when there is none, or it has been tried */
    struct addrinfo fallback; /* points at it */
    bool used_fallback;       /* for the socket that `done` took */
    struct watch socket;
    struct timer timer;
    struct hf_error error;
};

void dialer_init(struct dialer *dialer, struct loop *loop, const char *bind,
                 void (*done)(struct dialer *dialer, int fd, const struct hf_error *error));
void dialer_start(struct dialer *dialer, const struct portal *portal);
/* Harmless when it is not dialling. */
void dialer_cancel(struct dialer *dialer);
