/* One LUN through one path: SAM's I_T_L nexus. */
#pragma once

#include "block/reservation.h"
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

enum clearance {
    CLEARANCE_NEEDED,
    CLEARANCE_GRANTED,
    CLEARANCE_REFUSED,
};

enum probe_kind {
    PROBE_NONE,
    PROBE_ACCESS, /* only the ALUA states */
    PROBE_FULL,
};

struct nexus {
    struct hf_lun *lun;
    struct path *path;
    enum nexus_state state;
    enum clearance clearance;
    enum access_state access;
    int32_t port_group;
    bool matched; /* the last device seen here was the right one */

    uint32_t in_flight;
    uint32_t depth;      /* lowered when the target is overloaded */
    uint32_t successes;  /* since the depth last changed */
    uint64_t last_write; /* its number in the LUN's cache */

    /* Writes of a failed session that could still land: see failover.h. */
    struct list doubts;
    uint64_t doubt_since; /* NEVER when there is no doubt */

    bool asking;       /* reservation_admit() has not been answered */
    bool asking_stale; /* and its answer will no longer count */
    uint64_t ask_at;   /* after a refusal */
    struct nexus_reservation reservation;

    enum probe_kind wanted; /* to start at once */
    enum probe_kind probing;
    bool probe_stale; /* what the running probe has seen no longer counts */
    bool transient;   /* the last probe met something that should pass */
    uint64_t poll_at;
    uint32_t polls;
    struct list probe_link;
};

/* The path is up, and this session has shown the right device. It may be on standby. */
bool nexus_is_identified(const struct nexus *nexus);
/* Answers reservation_admit(). With false, I/O stays off the nexus and it is asked again later. */
void nexus_admit(struct nexus *nexus, bool admitted);
/* Keeps new I/O off the nexus until reservation_admit() has been called and answered again. */
void nexus_readmit(struct nexus *nexus);

static inline bool nexus_is_usable(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY && nexus->clearance == CLEARANCE_GRANTED;
}

/* Usable, or only waiting for a check that should pass. */
bool nexus_is_serving(const struct nexus *nexus);
/* A probe or an admission is under way. */
bool nexus_is_unsettled(const struct nexus *nexus);

void nexus_init(struct nexus *nexus, struct hf_lun *lun, struct path *path);
void nexus_enter(struct nexus *nexus, enum nexus_state state);
void nexus_path_changed(struct nexus *nexus);
void nexus_request_probe(struct nexus *nexus, enum probe_kind kind);
/* Takes I/O off the nexus until a probe has passed, and drops what a running one has seen. */
void nexus_distrust(struct nexus *nexus, enum nexus_state state);
/* Starts the probe and the admission that are due. */
void nexus_settle(struct nexus *nexus);
