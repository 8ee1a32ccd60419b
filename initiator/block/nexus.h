/* One LUN through one path: SAM's I_T_L nexus. */
#pragma once

#include "block/admission.h"
#include "block/health.h"
#include "block/linger.h"
#include "block/obstacle.h"
#include "block/verification.h"
#include "scsi/alua.h"

enum nexus_state {
    NEXUS_DOWN,
    NEXUS_UNCHECKED, /* the path is up, but nothing is known of what answers */
    NEXUS_ABSENT,
    NEXUS_OTHER_DISK,
    NEXUS_PARKED, /* the right device, but on standby or not ready */
    NEXUS_READY,
    NEXUS_RECHECKING, /* it was ready, until a unit attention put its identity in question */
};

enum admission {
    ADMISSION_NEEDED,
    ADMISSION_GRANTED,
    ADMISSION_REFUSED,
};

enum probe_kind {
    PROBE_NONE,
    PROBE_ACCESS, /* only the ALUA states */
    PROBE_FULL,
};

/* How long something has waited for proof that an old write is dead. */
struct proof_wait {
    uint64_t since; /* NEVER while the clock stands */
    uint64_t spent;
};

struct nexus {
    struct lun *lun;
    struct path *path;
    enum nexus_state state;
    enum admission admission;
    enum access_state access;
    int32_t port_group;
    bool implicit_alua, explicit_alua;
    bool saw_active_group; /* when it last read the port groups */
    bool matched;          /* the last device seen here was the right one */
    bool refused_io;       /* as not ready, so only a read can show that it is ready again */
    struct obstacle obstacle;
    struct health health;
    enum verdict verdict;
    struct comparison comparison;

    uint32_t in_flight;
    uint32_t depth;      /* lowered when the target is overloaded */
    uint32_t successes;  /* since the depth last changed */
    uint64_t last_write; /* its number in the LUN's cache */
    struct least_latency least_latency;

    /* For the writes of a failed session that could still land, and have no guard. */
    struct doubt doubt;
    struct proof_wait wait;
    bool reset_is_owed;

    bool asking;       /* the `admit` event has not been answered */
    bool asking_stale; /* and its answer will no longer count */
    uint64_t ask_at;   /* after a refusal */

    enum probe_kind wanted; /* to start at once */
    enum probe_kind probing;
    bool probe_stale;            /* what the running probe has seen no longer counts */
    bool transient;              /* the last probe met something that should pass */
    uint32_t answered_questions; /* a bit for each, from the last probe if that passed */
    uint64_t poll_at;
    uint32_t polls;
    struct list probe_link;
};

/* Usable, or only waiting for a check that should pass. */
bool nexus_is_serving(const struct nexus *nexus);
/* Usable, and not set aside. */
bool nexus_is_well(const struct nexus *nexus);
/* A probe or an admission is under way. */
bool nexus_is_unsettled(const struct nexus *nexus);

void nexus_init(struct nexus *nexus, struct lun *lun, struct path *path);
void nexus_enter(struct nexus *nexus, enum nexus_state state);
void nexus_path_changed(struct nexus *nexus);
void nexus_request_probe(struct nexus *nexus, enum probe_kind kind);
/* Takes I/O off the nexus until a probe has passed, and drops what a running one has seen. */
void nexus_distrust(struct nexus *nexus, enum nexus_state state);
/* Asks the owner to admit it, if that is due. */
void nexus_seek_admission(struct nexus *nexus);
