/* Making one TCP connection to a portal: the lookup, then each address in turn. */
#pragma once

#include "net/resolver.h"

struct dialer {
    struct loop *loop;
    const char *bind; /* a source address, an interface name, or empty */
    /* Takes the connected socket; or `fd` is -1, with an error. Called from the loop. */
    void (*done)(struct dialer *dialer, int fd, const struct hf_error *error);

    struct portal portal;
    struct lookup *lookup;
    struct addrinfo *addresses;
    const struct addrinfo *next;
    struct watch socket;
    struct timer timer;
    struct hf_error error;
};

void dialer_init(struct dialer *dialer, struct loop *loop, const char *bind,
                 void (*done)(struct dialer *dialer, int fd, const struct hf_error *error));
void dialer_start(struct dialer *dialer, const struct portal *portal);
/* Harmless when it is not dialling. */
void dialer_cancel(struct dialer *dialer);
