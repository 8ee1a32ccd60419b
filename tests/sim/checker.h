/*
 * The protocol checker. It stands at the initiator's edge, where it knows exactly what the
 * initiator has received, and checks every PDU that it sends against RFC 7143.
 */
#pragma once

#include "sim/job.h"
#include "sim/packet.h"

enum {
    STATUS_RING = 4096, /* a minute of pings behind a status that is held back, and to spare */
    COMMAND_RING = 256,
    MAX_PINGS = 16,
    MAX_SIGHTINGS = 20000,
};

/* What the RFC wants done "at once", with room for a full socket. */
#define PROMPTLY SECOND

struct heard {
    bool arrived;
    uint8_t job; /* one more than the number of the job whose SCSI status it is, or 0 */
};

/* What is known of one connection. */
struct watch {
    uint32_t session; /* counts leading logins */
    uint16_t cid, tsih;
    bool login_begun, logged_in;
    bool logout_sent; /* for itself */
    bool logged_out;  /* the initiator has proof */
    struct channel *reinstates;
    struct framing framing;

    uint32_t segment_length; /* the initiator's own limit, as it knows it */
    uint32_t declared_length, settled_length;

    uint32_t exp_stat_sn; /* the highest sent */
    struct heard heard[STATUS_RING];
    bool has_asked; /* for a retransmission */
    bool resetting; /* a function on many tasks is unanswered */
    bool has_cmd_sn;
    uint32_t next_cmd_sn; /* past the last new command on this connection */

    bool text_pending;
    uint32_t text_itt, text_ttt;
    uint32_t logout_itt;
    unsigned logout_reason;
    struct channel *logout_carrier; /* where its Logout Response is awaited */

    uint32_t pings[MAX_PINGS];
    uint32_t ping_count;
    uint64_t pong_due, logout_due, text_due; /* 0 when nothing is owed */

    /* Time2Wait and Time2Retain. */
    uint64_t recover_from, reassign_from;
    bool announced; /* those came in a PDU */
    bool nothing_retained;
    bool may_be_reinstated; /* then a Logout for its CID may have met its successor */
};

/* The first use of a CmdSN. */
struct numbered {
    struct channel *channel;
    uint8_t bhs[BHS_SIZE];
    bool rejected;
};

/* A PDU that passed the edge, for directed tests to look at. */
struct sighting {
    uint64_t time;
    struct channel *channel;
    uint8_t bhs[BHS_SIZE];
    bool intact;
};

struct checker {
    uint32_t session;
    uint32_t max_cmd_sn;
    struct numbered commands[COMMAND_RING];
    uint64_t reconnect_from;
    bool logout_sent; /* for the whole session */
    bool cmd_sn_wrapped, has_seen_a_bit;

    struct sighting *transcript;
    size_t transcript_length;
};

/* checker.c */
void checker_inbound(struct channel *channel, const struct packet *packet);
/* Also notes in the packet which job it concerns. */
void checker_outbound(struct channel *channel, struct packet *packet);
/* Whatever the initiator sends from now on, it made knowing all that it had received. */
void checker_drained(struct channel *channel);
void checker_closed(struct channel *channel);
void checker_check_deadlines(struct sim *sim);
struct job *checker_find_job(struct sim *sim, uint32_t itt);
/* True when bytes `from` to `to` of the header are all zero. */
bool checker_is_zero(const struct packet *packet, size_t from, size_t to);

/* checker_status.c: StatSN and ExpStatSN. Hearing returns false for a duplicate. */
bool checker_hear_status(struct channel *channel, const struct packet *packet);
bool checker_follows_gap(const struct channel *channel, const struct packet *status);
void checker_exp_stat_sn(struct channel *channel, uint32_t exp_stat_sn);
void checker_status_snack(struct channel *channel, const struct packet *snack);

/* checker_command.c: CmdSN, SCSI Command and task management. */
void checker_cmd_sn(struct channel *channel, const struct packet *request);
void checker_command(struct channel *channel, struct packet *command);
void checker_management(struct channel *channel, struct packet *request);
void checker_hear_reject(struct channel *channel, const struct packet *reject);

/* checker_read.c: Data-In and SNACK. */
void checker_hear_data(const struct packet *packet);
void checker_snack(struct channel *channel, struct packet *snack);
bool checker_has_holes(const struct job *job);
/* The first DataSN or R2TSN that has not arrived. */
uint32_t checker_first_missing(const struct job *job);

/* checker_write.c: R2T and Data-Out. */
void checker_hear_r2t(const struct packet *r2t);
void checker_unsolicited(const struct packet *command);
void checker_data_out(struct channel *channel, struct packet *packet);

/* checker_connection.c: Login, Logout, Async Message, NOP and Text. */
void checker_login(struct channel *channel, const struct packet *request);
void checker_hear_login(struct channel *channel, const struct packet *response);
void checker_logout(struct channel *channel, const struct packet *request);
void checker_hear_logout(struct channel *channel, const struct packet *response);
void checker_hear_async(struct channel *channel, const struct packet *message);
void checker_nop(struct channel *channel, const struct packet *request);
void checker_hear_nop(struct channel *channel, const struct packet *nop);
void checker_text(struct channel *channel, const struct packet *request);
void checker_hear_text(struct channel *channel, const struct packet *response);
