/* Everything that shapes one run. A seed picks it, or a directed test writes it. */
#pragma once

#include "session/config.h"

enum personality {
    PERSONALITY_STRICT, /* RFC 7143 to the letter */
    PERSONALITY_LIO,    /* with the departures of Linux LIO */
    PERSONALITY_TGT,    /* grants any level, and recovers nothing */
};

/* The choices that the RFC leaves to a target. */
struct habits {
    enum personality personality;
    uint32_t window;
    uint32_t first_stat_sn;
    uint32_t data_in_size;      /* it may send less than the initiator can take */
    bool status_in_data;        /* good status goes with the last Data-In */
    bool sets_a_bit;            /* at the end of each burst */
    bool waits_for_data_ack;    /* before the next burst */
    bool ends_damaged_writes;   /* with CHECK CONDITION rather than a recovery R2T (7.8) */
    bool ignores_exp_data_sn;   /* a reassigned read resumes at the last DataACK (7.2.2) */
    bool renumbers_r2ts;        /* those of a reassigned write start at ExpDataSN */
    bool fences_resets;         /* their response waits until all status is acknowledged */
    bool rejects_while_leaving; /* new commands, once it has asked for a logout */
    bool announces_lost_cid;    /* by an Async Message on another connection (7.1.4.3) */
    bool endless_text;          /* hostile: its SendTargets answer never ends */
    uint64_t hang;              /* how long FAULT_HUNG_TASK lasts */
    uint16_t time2wait;         /* in Logout Responses and Async Messages */
    uint16_t time2retain;       /* likewise */
    uint8_t logout_refusal;     /* the code for FAULT_LOGOUT_REFUSED */
    uint8_t tmf_refusal;        /* the code for FAULT_TMF_REFUSED */
    uint8_t command_refusal;    /* the reason for FAULT_COMMAND_REJECTED */
    uint16_t login_refusal;     /* the status for FAULT_LOGIN_REFUSED */
};

enum ending {
    ENDING_CALM,         /* the faults stop, the session must heal, and then it logs out */
    ENDING_EARLY_LOGOUT, /* with work outstanding and faults going on */
    ENDING_EARLY_FREE,
};

struct scenario {
    struct session_config config;
    struct params target; /* its side of the negotiation */
    struct habits habits;

    uint64_t latency;
    bool choppy;       /* bytes move in odd pieces, and the socket is sometimes full */
    bool cmd_sn_wraps; /* the session's random numbers are all near the top */

    uint32_t jobs; /* 0 leaves the work to a directed test */
    uint32_t depth;
    bool resets_on_timeout; /* its tasks allow a LUN reset */
    bool dawdles;           /* the user pauses between commands */
    enum ending ending;

    uint64_t faults; /* a bit for each enum fault that may strike */
    uint32_t fault_budget;
};

/* A strict target and a clean link: digests, 512-byte segments and 2 KiB bursts. */
struct scenario scenario_plain(uint32_t level, uint32_t connections);
struct scenario scenario_from_seed(uint64_t seed);
void scenario_set_personality(struct scenario *scenario, enum personality personality);
