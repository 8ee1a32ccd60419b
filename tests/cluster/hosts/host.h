/* A host: the real library behind its public headers, and what outlasts its process. */
#pragma once

#include <holdfast/holdfast.h>

#include "engine/kernel.h"
#include "engine/network.h"
#include "scenario.h"

enum ending {
    STILL_RUNNING,
    LOGGED_OUT,
    CRASHED,  /* its kernel resets the connections, and the next process takes the I/O over */
    REBOOTED, /* nothing more is heard of it, and the next process starts afresh */
};

/* One process of a host. */
struct life {
    struct life *previous;
    bool takes_over;
    enum ending ending;
    uint64_t began, leaving, ended; /* ticks; NEVER until then */
    uint64_t began_at;
    bool lost_state; /* nothing that it stored has outlasted it */
    bool warned_on_leaving;
    uint64_t blamed_flush;   /* the tick of its last alarm that a flush had failed */
    uint64_t was_locked_out; /* likewise, that the target refuses its writes */
    bool puts_off_proof;     /* and has warned that a login ended unanswered */
    bool suspects_twin;      /* and has raised the alarm that it holds I/O for that reason */
};

struct alarm {
    const struct alarm *previous;
    uint64_t tick;
    uint32_t lun; /* MAX_LUNS when it concerns none */
};

struct stored_lun {
    const char *wwid, *notes;
    struct hf_pr_standing standing;
    struct hf_pr_history history;
};

enum host_state {
    HOST_DOWN,
    HOST_LOGGING_IN,
    HOST_UP,
    HOST_LOGGING_OUT,
};

struct host {
    uint32_t index;
    const char *name, *initiator_name;
    const struct host_plan *plan;
    struct dice dice;
    struct route routes[MAX_ARRAY_PORTALS];

    enum host_state state;
    struct life *life;
    struct process process;
    struct hf_context *context;
    struct hf_target *target;
    struct event boot;
    uint64_t pause; /* after the logout that is under way */

    /* Stored. */
    struct stored_lun stored[MAX_LUNS];
    uint64_t node_keys[MAX_HOSTS]; /* as of the last "on" */
    uint8_t installation;          /* a part of each ISID */

    /* For the judge. */
    const struct alarm *alarms;              /* the latest first */
    uint32_t upsets;                         /* faults that could touch it */
    uint64_t troubled_at[MAX_ARRAY_PORTALS]; /* the last time that each path was; 0 for never */

    /* For the workload. */
    uint32_t requests_left, outstanding;
    struct event next_request;
};

extern struct host hosts[MAX_HOSTS];

#define EACH_HOST(item) for (struct host *item = hosts; item < hosts + scenario.host_count; item++)

void hosts_reset(struct dice *dice);
void hosts_free(void);

/* NULL while the host is not up, or knows too little of the LUN to use it. */
struct hf_lun *host_lun(struct host *host, uint32_t number);
/* Both log in again after `pause`; with NEVER, not at all. */
void host_kill(struct host *host, enum ending ending, uint64_t pause);
void host_log_out(struct host *host, uint64_t pause);

/* Between two ticks. */
bool host_raised_alarm(const struct host *host, uint32_t lun, uint64_t from, uint64_t to);
/* The longest that the host's timeouts can add up to, from a fault to the I/O going on. */
uint64_t host_patience(const struct host *host);
/* True when the portal works for the host, and nothing has troubled it since that time. */
bool host_reaches(const struct host *host, uint32_t portal, uint64_t since);
/* True when some path could serve the LUN now, and nothing has troubled it since that time. */
bool host_has_path(const struct host *host, uint32_t lun, uint64_t since);
void hosts_trouble_all(void);
