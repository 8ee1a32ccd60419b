/* The cluster manager: it unfences each node that joins, and has nodes fenced. */
#pragma once

#include "hosts/host.h"

/* What the agent's exit codes have promised about a node. */
enum promise {
    PROMISED_NOTHING,
    PROMISED_ON,  /* it can write and fence */
    PROMISED_OFF, /* none of its writes lands */
};

struct node {
    enum promise promise;
    uint64_t promised;   /* a tick */
    uint64_t fenced;     /* the tick at which "off" last succeeded, or 0 */
    uint64_t unfenced;   /* the tick at which "on" last began */
    uint64_t key, keyed; /* by its last "on", and the tick at which that ended */
    bool has_joined;     /* so that its programs use the disks */
    bool is_unfencing;
    uint32_t fencers;     /* agents that are running against it */
    uint64_t lost_key;    /* the tick at which it last did so without being fenced */
    bool may_have_writes; /* its last fence warned that it could not end them */
    bool was_spared;      /* an "off" against it has failed */
    struct event unfence, monitor;
};

extern struct node nodes[MAX_HOSTS];

void cluster_reset(void);
/* Another node fences it, and after `pause` it is unfenced. In a duel it fences that node too. */
void cluster_fence(struct host *victim, struct dice *dice, bool is_duel, uint64_t pause);
/* The node has lost its stored state. */
void cluster_forget(struct host *host);
/* The node has lost its key by no fault of the library. */
void cluster_lose_key(struct host *host);
/* The array no longer keeps the node out, by no fault of the library. */
void cluster_void_fence(struct host *host);
/* Changes the keys of some nodes, which later run "on" again.  */
void cluster_shorten_nodelist(struct dice *dice);
/* True when each node has had the nodelist's key since that tick. */
bool cluster_keys_fit_since(uint64_t since);
/* True when all nodes are unfenced. */
bool cluster_is_whole(void);
