/* The fence agent's real logic, on a stack of its own so that it can wait for its host's login. */
#pragma once

#include "hosts/host.h"

enum order_action {
    ORDER_ON,
    ORDER_OFF,
    ORDER_MONITOR,
};

/* One run of the agent. */
struct order {
    enum order_action action;
    struct host *host;        /* that runs it */
    struct host *subject;     /* the victim, or else `host` */
    uint64_t keys[MAX_HOSTS]; /* by the nodelist */
    bool plain_preempt;
    void (*done)(struct order *order);

    uint64_t began, began_at;
    struct hf_error error; /* HF_OK when it succeeded */
    bool warned_of_preempt, warned_of_writes;
};

void agent_start(struct order *order);
/* Once the hosts are down: lets each agent that still runs come to its end. */
void agents_free(void);
