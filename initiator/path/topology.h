/* Working out a target's paths from the options, from discovery and from its portal groups. */
#pragma once

#include "path/inquirer.h"
#include "path/join_trial.h"

struct path_set;

enum topology_state {
    TOPOLOGY_NEW,
    TOPOLOGY_DISCOVERING,
    TOPOLOGY_SURVEYING, /* a probe login to each portal tells its group */
    TOPOLOGY_JOINING,   /* trials tell which portals of a group can share a session */
    TOPOLOGY_KNOWN,
};

struct topology {
    enum topology_state state;
    struct inquirer *inquirers; /* one for each path of the portals given, while discovering */
    uint32_t inquirer_count;
    uint32_t routes_found;     /* before any were merged */
    uint64_t stragglers_until; /* for discovery, and then for the survey */
    struct join_trial join_trial;
    uint32_t first, second; /* the paths that it is about */
};

/* Goes as far as it can. Ends in TOPOLOGY_KNOWN with the paths set, or with set->failure. */
void topology_settle(struct path_set *set);
void topology_cancel(struct path_set *set);
