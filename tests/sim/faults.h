/* What goes wrong, and the harshest remedy that each fault excuses. */
#pragma once

#include "sim/packet.h"

struct sim;
struct channel;

enum fault {
    FAULT_NONE,
    /* Healed within the connection, at level 1 and above. */
    FAULT_DAMAGE,
    FAULT_LOSS,
    FAULT_DUPLICATE,
    FAULT_PAUSE,
    FAULT_SLOW_TASK,
    FAULT_WINDOW_CLOSES,
    FAULT_TARGET_PING,
    FAULT_SENSE_EVENT,
    FAULT_VENDOR_EVENT,
    FAULT_NEGOTIATION_REQUEST,
    FAULT_SEGMENT_CHANGE,
    FAULT_TEXT_EXCHANGE,
    /* Healed by connection recovery, at level 2. */
    FAULT_HEADER_DAMAGE,
    FAULT_RESET,
    FAULT_HALF_OPEN, /* only the initiator sees the reset, and what it had sent arrives late */
    FAULT_BLACK_HOLE,
    FAULT_CONNECTION_DROP,
    /* The rest. */
    FAULT_STALL,
    FAULT_HUNG_TASK,
    FAULT_MANAGEMENT,
    FAULT_COMMAND_REJECTED,
    FAULT_SNACK_REJECTED,
    FAULT_TMF_REFUSED,
    FAULT_TMF_IGNORED,
    FAULT_LOGOUT_REFUSED,
    FAULT_LOGOUT_IGNORED,
    FAULT_LOGIN_REFUSED,
    FAULT_REDIRECT,
    FAULT_CONNECT_REFUSED,
    FAULT_CONNECT_IGNORED,
    FAULT_LOGOUT_REQUEST,
    FAULT_SESSION_DROP,
    FAULT_RESTART,
    FAULT_USER_GIVES_UP,
    FAULT_COUNT,

    LAST_MILD_FAULT = FAULT_TEXT_EXCHANGE,
    LAST_CONNECTION_FAULT = FAULT_CONNECTION_DROP,
};

/* The stages of recovery. To take one that no fault so far has excused fails the run. */
enum remedy {
    REMEDY_RESEND = 1 << 0, /* a SNACK, a retry or a recovery R2T */
    REMEDY_END_TASK = 1 << 1,
    REMEDY_RESET_LUN = 1 << 2,
    REMEDY_DROP_CONNECTION = 1 << 3,
    REMEDY_REINSTATE = 1 << 4,
    REMEDY_ANY = (1 << 5) - 1,
};

/* A directed test's fault: it lets `skip` PDUs with the opcode pass, then hits the next `times`. */
struct rule {
    enum opcode opcode;
    unsigned skip;
    unsigned times; /* 0 for once */
    enum fault fault;
    void (*edit)(struct packet *packet);
};

enum {
    MAX_RULES = 8
};

struct faults {
    uint32_t budget;
    unsigned excused;             /* a set of enum remedy */
    uint32_t forced[FAULT_COUNT]; /* so many of the next chances are taken */
    uint32_t struck[FAULT_COUNT];
    uint32_t connections_broken;
    struct rule rules[MAX_RULES];
    unsigned rule_count;
};

const char *fault_name(enum fault fault);

/* Offers a chance to a fault. When it is taken, the caller brings the fault about. */
bool faults_strike(struct sim *sim, enum fault fault);
/* The fault that hits a PDU as it enters the network, or FAULT_NONE. */
enum fault faults_for_packet(struct sim *sim, struct channel *channel, struct packet *packet);
/* Offers a chance to the faults that come unprovoked. */
void faults_stir(struct sim *sim);
void faults_add_rule(struct sim *sim, struct rule rule);

void faults_excuse(struct sim *sim, unsigned remedies);
void faults_excuse_lost_connection(struct sim *sim);
/* Fails the run unless the remedy is excused. */
void faults_check_remedy(struct sim *sim, enum remedy remedy, const char *deed);
