/*
 * The ALUA states of a LUN's paths: following them, and asking for a change (explicit ALUA). A
 * change moves the LUN for every host, so it is asked for only when no well path is left.
 */
#pragma once

#include "scsi/alua.h"

struct lun;
struct nexus;

/* One for each LUN. Starts zeroed. */
struct activation {
    bool running;
    uint32_t attempts; /* lately */
    uint32_t last_path;
    uint64_t last_at;
    uint64_t needed_since; /* 0 while it is not */
};

void access_change(struct nexus *nexus, enum access_state access);
/* Takes REPORT TARGET PORT GROUPS data for the other paths, as it describes every group. */
void access_tell_others(struct nexus *nexus, const uint8_t *groups, size_t length);
/* The nexus is not active, but is likely to be made so soon. */
bool access_may_improve(const struct nexus *nexus);
/* A port could be made active, which is done only for a request that waits. */
bool access_awaits_demand(struct lun *lun);
/* Sends SET TARGET PORT GROUPS when that is due. */
void access_settle(struct lun *lun);
