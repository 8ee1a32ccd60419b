/* What a seed stands for: the array with its habits, and the hosts with their options. */
#pragma once

#include "engine/dice.h"

enum {
    MAX_HOSTS = 4,
    MAX_ARRAY_PORTALS = 4,
    MAX_LUNS = 2,
    SIDES = 2, /* controllers, or ALUA port groups */
    SECTOR_SIZE = 512,
    SECTORS = 16,
};

#define TARGET_NAME        "iqn.2026-01.com.example:array"
#define DEFAULT_PROOF_WAIT (30 * SECOND)

/* What a run may leave out, to narrow a search. */
enum trait {
    TRAIT_GATEWAYS,
    TRAIT_TWINS,
    TRAIT_PORTAL_GROUPS,
    TRAIT_DUPLICATE_ISID,
    TRAIT_ONE_SESSION,
    TRAIT_SLOW_STORAGE,
    TRAIT_HASTY_SESSIONS,
    TRAIT_SICK_PATHS,
    TRAIT_ALUA,
    TRAIT_UNAVAILABLE,
    TRAIT_EXPLICIT_ALUA,
    TRAIT_TAG_CHANGE,
    TRAIT_POWER_LOSS,
    TRAIT_RESTARTS,
    TRAIT_SHARING,
    TRAIT_ZEROES,
    TRAIT_HOLD,
    TRAIT_NO_RESET,
    TRAIT_PAUSES,
    TRAIT_FENCING,
    TRAIT_COUNT,
};

/* This one makes seeds fail, and so has to be asked for: see docs/simulation.md. */
#define USUAL_TRAITS (~(1U << TRAIT_HASTY_SESSIONS))

struct trait_name {
    const char *name, *help;
};

extern const struct trait_name trait_names[TRAIT_COUNT];

enum product {
    TGT,
    LIO,
    SCST,
    SPDK,
    PRODUCT_COUNT,
};

/* What a new session does about the tasks that the one it replaces has in the storage. */
enum succession {
    LOGIN_WAITS,
    COMMANDS_WAIT,
    NOTHING_WAITS,
};

enum alua {
    ALUA_NONE,
    ALUA_IMPLICIT,
    ALUA_EXPLICIT,
};

/* SPC's values. */
enum port_state {
    OPTIMISED = 0,
    NON_OPTIMISED = 1,
    STANDBY = 2,
    UNAVAILABLE = 3,
    TRANSITIONING = 15,
};

struct habits {
    const char *name;
    const char *vendor, *model; /* as INQUIRY gives them */
    enum succession succession;
    bool reinstates_across_groups;
    bool keeps_duplicate_isids;
    bool has_twins;           /* behind the second controller */
    bool allows_one_session;  /* for each initiator name */
    bool greets_with_reset;   /* a unit attention on each new session */
    bool reset_spares_writes; /* those that wait for data */
    bool reports_aborts;      /* TAS */
    bool lacks_abort_task;
    bool has_compare_and_write, has_fua, has_cache, is_thin;
    bool immediate_data, initial_r2t;
    uint32_t time2wait; /* seconds */
    enum alua alua;
    enum port_state passive; /* the state of the side that does not own a LUN */

    /* Persistent reservations. */
    bool registers_sessions; /* and not initiator ports */
    bool has_preempt_and_abort, has_aptpl, has_full_status;
    bool reverses_isids; /* in READ FULL STATUS */
    bool reverses_keys;  /* likewise */
    bool judges_by_name; /* of the holder's name and portal group, only its ISID may write */
    bool restores_keys_at_login;
    bool counts_late; /* the generation rises as an abort ends, and not for an unregistration */
    bool aborts_by_holder; /* a running command counts as that of the key that held the reservation
                            */
    bool abort_holds_all;  /* no command to the LUN starts while a PREEMPT AND ABORT waits */
    bool preempts_sender;  /* a PREEMPT of the holder's key spares nobody who has it */
};

struct portal_plan {
    uint32_t controller, side;
    uint16_t tag;
};

struct host_plan {
    uint32_t portals; /* a bit for each */
    uint32_t luns;    /* likewise */
    bool declares_sharing, resets_luns, discovers, omits_aptpl, trusts_wwid;
    uint32_t sessions;        /* to each portal */
    bool has_unrelated_isids; /* as the first release stored them */
    uint64_t ping_interval, ping_timeout, command_timeout, recovery_timeout, login_timeout;
    uint64_t proof_wait, hold;
    uint32_t requests, depth;
};

struct scenario {
    uint32_t traits;
    enum product product;
    struct habits habits;
    uint32_t controller_count, portal_count, lun_count, host_count;
    struct portal_plan portals[MAX_ARRAY_PORTALS];
    uint32_t block_sizes[MAX_LUNS];
    struct host_plan hosts[MAX_HOSTS];
    uint32_t common_percent; /* of the writes are of bytes that anybody might write */
    uint32_t flush_percent;
    bool is_cluster; /* the hosts fence each other */
    bool aptpl, keys_by_position;
};

extern struct scenario scenario;

void scenario_draw(struct dice *dice, uint32_t traits, uint32_t products);
void scenario_tell(void);
const char *product_name(uint32_t product);
bool lun_is_shared(uint32_t lun);

static inline bool has_bit(uint32_t set, uint32_t bit)
{
    return set >> bit & 1;
}

static inline bool leads_to_twins(const struct portal_plan *portal)
{
    return scenario.habits.has_twins && portal->controller == 1;
}

static inline bool allows(enum trait trait)
{
    return has_bit(scenario.traits, trait);
}
