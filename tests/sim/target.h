/* The scripted target: one session, error recovery levels 0 to 2, and a disk. */
#pragma once

#include "sim/job.h"
#include "sim/packet.h"
#include "sim/scenario.h"

#define TARGET_LIST "TargetName=iqn.2026-01.test.holdfast:simulated\0TargetAddress=127.0.0.1:1,1"

enum {
    MAX_WINDOW = 64,
    ASYNC_VENDOR_EVENT = 255,
    EVENT_LUN = 0x4101,  /* in its pings and Async Messages */
    ASYNC_DEADLINE = 10, /* seconds, for a requested logout or negotiation */
    LOGIN_STAGE_FULL_FEATURE = 3,
};

/* RFC 7143 8.1 and 8.2, less the states that nothing tells apart. */
enum target_connection_state {
    TARGET_IN_LOGIN,
    TARGET_LOGGED_IN,
    TARGET_CLEANUP_WAIT, /* it failed, and waits for a logout */
    TARGET_RETAINING,    /* it is logged out, and its tasks wait to be reassigned */
    TARGET_FREE,
};

struct target_connection {
    struct sim *sim;
    struct channel *channel;
    enum target_connection_state state;
    uint64_t due; /* when what is retained expires, or when a requested logout is overdue */
    bool leaving;

    bool greeted, declared;
    uint16_t cid;
    uint32_t old_exp_stat_sn; /* for the connection that the login reinstates */
    struct params params;
    struct framing framing;
    uint32_t segment_length; /* the initiator's MaxRecvDataSegmentLength */

    uint32_t stat_sn;     /* the next */
    struct list statuses; /* copies of the unacknowledged ones */
    uint32_t fence;       /* a management response waits for ExpStatSN to reach this */
    uint32_t text_sent;
};

enum stage {
    STAGE_HELD, /* behind a gap in CmdSN */
    STAGE_RECEIVING,
    STAGE_EXECUTING,
    STAGE_SENDING,
    STAGE_ANSWERED, /* kept until the status is acknowledged */
};

/* A Data-In or an R2T. Its index is its DataSN or R2TSN. */
struct piece {
    uint32_t offset, length, ttt;
    uint32_t segment_length; /* the limit that it was cut for */
    bool final, a_bit;
    bool open; /* an R2T that awaits its F bit */
};

struct target_task {
    struct list link;
    struct job *job;
    struct target_connection *connection;
    uint32_t itt, cmd_sn;
    enum stage stage;
    uint64_t due;
    uint32_t stat_sn;
    bool has_stat_sn;
    bool was_resumed; /* a read, by TASK REASSIGN */

    struct piece pieces[MAX_NUMBERED];
    uint32_t piece_count, sent, acknowledged;
    uint32_t reassigned_at; /* the highest ExpDataSN: numbers below it keep their meaning */
    uint32_t snack_tag;

    bool unsolicited_open;
    bool doomed; /* a management function waits for its transfers to end */
    bool damaged;
    uint32_t timeouts;
    uint8_t data[MAX_TRANSFER];
    uint8_t have[MAX_TRANSFER];
};

/* A CmdSN that has arrived ahead of its turn. */
struct early_command {
    struct target_connection *connection; /* NULL when an abort stood in for the command */
    struct packet *packet;
    bool arrived;
};

struct target {
    uint16_t tsih; /* 0 without a session */
    uint16_t last_tsih;
    struct params params;
    uint32_t exp_cmd_sn, max_cmd_sn;
    uint64_t closed_until; /* the command window; 0 when it is not held shut */
    struct early_command early[MAX_WINDOW];
    uint32_t next_ttt;
    struct list tasks;
    struct list functions; /* task management that has yet to be answered */
    uint32_t sense_events;
    uint8_t disk[REGION_COUNT][MAX_TRANSFER];
};

/* target.c: PDUs in and out, and time. */
void target_init(struct sim *sim);
void target_free(struct sim *sim);
void target_receive(struct target_connection *connection, const struct packet *packet);
void target_run(struct sim *sim);
uint64_t target_deadline(const struct sim *sim);
/* Both take the packet. The first gives it the next StatSN, and keeps it if it uses that up. */
void target_send(struct target_connection *connection, struct packet *packet);
void target_resend(struct target_connection *connection, struct packet *packet);
struct packet *target_reply(enum opcode opcode, const struct packet *request, const void *data,
                            uint32_t length);
void target_reject(struct target_connection *connection, const struct packet *packet,
                   enum reject_reason reason);
void target_acknowledge(struct target_connection *connection, uint32_t exp_stat_sn);
bool target_is(const struct sim *sim, enum personality personality);

/* target_login.c */
void target_login(struct target_connection *connection, const struct packet *request);

/* target_connection.c: how connections and the session end. */
void target_accept(struct sim *sim, struct channel *channel);
struct target_connection *target_any_connection(struct sim *sim);
struct target_connection *target_find_cid(struct sim *sim, uint16_t cid);
uint32_t target_count_connections(const struct sim *sim, enum target_connection_state state);
void target_lose_connection(struct target_connection *connection);
void target_close(struct target_connection *connection, uint32_t time2wait, uint32_t time2retain);
/* Logs the connection out. Its tasks are kept for `retention`, or terminated if that is 0. */
void target_clean_up(struct target_connection *connection, uint32_t exp_stat_sn,
                     uint64_t retention);
void target_logout(struct target_connection *connection, const struct packet *request);
void target_expire(struct target_connection *connection);
void target_end_session(struct sim *sim);

/* target_order.c: the command window. */
void target_order(struct target_connection *connection, const struct packet *request);
/* Counts a CmdSN as received, with nothing to run. */
void target_plug(struct sim *sim, uint32_t cmd_sn);
void target_deliver_in_order(struct sim *sim);
void target_discard_early(struct target_connection *connection);
void target_update_window(struct sim *sim);
bool target_in_window(const struct target *target, uint32_t cmd_sn);

/* target_task.c */
void target_task_new(struct target_connection *connection, const struct packet *command);
struct target_task *target_find_task(struct sim *sim, uint32_t itt);
void target_task_start(struct target_task *task);
void target_task_execute_soon(struct target_task *task);
void target_task_run(struct target_task *task);
struct packet *target_task_response(const struct target_task *task);
void target_task_put_status(const struct target_task *task, struct packet *packet);
/* Takes the PDU that carries the status. */
void target_task_answer(struct target_task *task, struct packet *packet);
void target_task_fail(struct target_task *task, uint32_t sense);
/* A write that is being executed may land first. */
void target_task_terminate(struct target_task *task);
void target_task_free(struct target_task *task);
/* Whether the job, or any if it is NULL, could still be run. */
bool target_has_unfinished_task(const struct sim *sim, const struct job *job);
uint32_t sense_code(const uint8_t *sense, size_t length);
/* A data segment that holds sense data. */
void sense_segment(uint8_t segment[2 + SENSE_SIZE], uint32_t code);

/* target_read.c */
void target_read_plan(struct target_task *task);
void target_read_continue(struct target_task *task);
struct packet *target_read_packet(const struct target_task *task, uint32_t data_sn);
/* Sends everything unacknowledged again, cut for the present segment length. */
void target_read_restart(struct target_task *task);

/* target_write.c */
void target_write_store(struct target_task *task, uint32_t offset, const struct packet *packet);
void target_data_out(struct target_connection *connection, const struct packet *packet);
void target_write_continue(struct target_task *task);
void target_write_time_out(struct target_task *task);
/* Expects no more data for what was asked so far. */
void target_write_close_all(struct target_task *task);
bool target_write_is_waiting(const struct target_task *task);
struct packet *target_write_r2t(const struct target_task *task, uint32_t r2t_sn);

/* target_snack.c */
void target_snack(struct target_connection *connection, const struct packet *snack);

/* target_management.c */
void target_manage(struct target_connection *connection, const struct packet *request);
void target_run_functions(struct sim *sim);
/* Those of the connection. */
void target_drop_functions(struct target_connection *connection);
bool tmf_covers(unsigned function, const uint8_t lun[LUN_SIZE], const struct job *job);

/* target_events.c: NOP, Text and Async Messages. */
void target_nop_out(struct target_connection *connection, const struct packet *request);
void target_text(struct target_connection *connection, const struct packet *request);
void target_ping(struct target_connection *connection);
/* A NOP-In that only carries the counters. */
void target_notify(struct target_connection *connection);
void target_announce(struct target_connection *connection, unsigned event);
void target_announce_loss(struct target_connection *lost);
