/* A fault, and the table of what faults there are. */
#pragma once

#include "faults/faults.h"
#include "hosts/host.h"

enum fault_state {
    FAULT_WAITING,
    FAULT_AIMING,
    FAULT_STRIKING,
    FAULT_IN_FORCE,
    FAULT_OVER,
};

struct fault {
    const struct fault_kind *kind;
    enum fault_state state;
    struct dice dice;
    uint32_t number;
    uint32_t after_requests;
    struct host *host;
    uint32_t portal;
    uint64_t duration; /* NEVER: until the others have had their say */
    uint32_t repeats;
    struct event event;
};

struct fault_kind {
    uint32_t weight;
    enum trait trait; /* TRAIT_COUNT when it needs none */
    bool touches_all; /* hosts */
    bool touches_all_paths;
    void (*begin)(struct fault *fault);
    void (*end)(struct fault *fault);
};

extern const struct fault_kind fault_kinds[];
extern const size_t fault_kind_count;

void fault_announce(const struct fault *fault, const char *what);
/* Delivers what a closed connection still has in the network. */
void release_wire(void *subject);
