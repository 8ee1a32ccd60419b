/* Lets a busy target's answers gather, since waking up costs more than a small request does. */
#pragma once

#include <stdint.h>

struct request;

/* The quickest answers of a nexus's session: what a request takes when it waits behind no other. */
struct least_latency {
    uint64_t read, write;
};

/* When the target has answered the request's command. */
void linger_after(const struct request *request);
