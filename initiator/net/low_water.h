/* Keeps a TCP socket from polling readable until the rest of a long payload has arrived. */
#pragma once

#include "net/loop.h"

struct low_water {
    struct loop *loop;
    const struct watch *socket;
    uint32_t mark; /* the socket's SO_RCVLOWAT */
    struct timer patience;
};

void low_water_init(struct low_water *low_water, struct loop *loop, const struct watch *socket);
/* After each read, with the number of bytes that must arrive before anything can be done. */
void low_water_await(struct low_water *low_water, uint32_t missing);
/* When the socket is closed. */
void low_water_forget(struct low_water *low_water);
