/* Working out a target's paths from the options, from discovery and from its portal groups. */
#pragma once

#include <holdfast/discovery.h>

#include "base/error.h"
#include "session/config.h"

struct discoverer;
struct path_set;

struct inquirer {
    struct path_set *set;
    struct discoverer *running;
    struct hf_discovery *result;
    struct hf_error error;
};

enum topology_state {
    TOPOLOGY_NEW,
    TOPOLOGY_DISCOVERING,
    TOPOLOGY_SURVEYING, /* a probe login to each portal tells its group */
    TOPOLOGY_KNOWN,
};

struct topology {
    enum topology_state state;
    struct inquirer *inquirers; /* one for each portal given, while discovering */
    uint64_t survey_ends_at;
};

/* Goes as far as it can. Ends in TOPOLOGY_KNOWN with the paths set, or with set->failure. */
void topology_settle(struct path_set *set);
void topology_cancel(struct path_set *set);
