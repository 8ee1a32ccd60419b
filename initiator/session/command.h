/* A task in flight: its tag, its numbers and how far it has come. It outlives its connection. */
#pragma once

#include "session/sequence.h"
#include "session/task.h"

struct connection;
struct outgoing;
struct session;

enum {
    MAX_COMMANDS = 1024
};

enum command_state {
    COMMAND_FREE,
    COMMAND_UNSENT,      /* it has a connection, and no CmdSN yet */
    COMMAND_ACTIVE,      /* sent, or waiting to be sent again */
    COMMAND_ORPHANED,    /* its connection failed, and is not yet logged out */
    COMMAND_ADRIFT,      /* that connection is logged out, and it needs another */
    COMMAND_ADOPTED,     /* it has one, and TASK REASSIGN is to be sent */
    COMMAND_REASSIGNING, /* TASK REASSIGN was sent */
    COMMAND_FINISHED,    /* it has its outcome, but bytes from its buffer are still to be sent */
};

/* The ladder that a command climbs when it will not finish. */
enum abort_step {
    ABORT_NONE,
    ABORT_AWAITS_PING, /* this and the next are for damaged_write.c alone */
    ABORT_AWAITS_ACKNOWLEDGEMENT,
    ABORT_TASK_DUE,
    ABORT_TASK_SENT,
    ABORT_BY_RESET,
};

/* Data-In and the status that ends it. */
struct inflow {
    uint64_t taken;        /* bytes, counted once for each DataSN */
    uint32_t acknowledged; /* the DataSN below which nothing may be asked for */
    bool count_is_known;   /* the sequence's end is the command's last PDU */
    bool tail_is_due;      /* ask for a hole even where no later PDU bounds it */
    bool more_is_due;      /* ask for whatever follows the last PDU seen */
    bool was_asked;        /* a SNACK was sent */
    bool abandoned;        /* the target will not resend */

    /* Marks for ping_passes(), or 0. */
    uint64_t tail_mark;   /* after which `tail_is_due` */
    uint64_t resend_mark; /* after which the target has resent all that it was asked for */

    /* From the Data-In whose A bit is unanswered. */
    bool ack_is_owed;
    uint32_t ack_data_sn;
    uint32_t ack_ttt;
    uint8_t ack_lun[LUN_SIZE];

    /* After an R-Data SNACK (RFC 7143 11.16.3). */
    uint32_t segment_epoch;
    uint32_t snack_tag;
    bool awaits_first_resent;
};

struct command {
    struct task *task;
    enum command_state state;
    uint32_t itt;
    uint32_t cmd_sn;
    struct connection *connection; /* NULL while adrift */

    struct list link;      /* in the session's free or numbered list */
    struct list to_send;   /* in its connection's unsent or retry list */
    struct list attention; /* in its connection's list of those that may owe a SNACK */
    struct list holding;   /* in its connection's list of those that hold ExpStatSN back */

    struct sequence numbers; /* DataSN of a read, R2TSN of a write */
    struct ranges bytes;     /* that arrived intact, or that were sent */
    struct inflow inflow;
    bool r2t_sn_is_open; /* after a reassignment the target chooses where R2TSN goes on */
    bool r2t_sn_jumped;  /* past numbers that never arrived, which may not be acknowledged */
    uint32_t bursts;     /* queued on its connection */
    uint32_t in_batch;   /* PDUs that point into the task's buffer */

    bool has_status;
    uint32_t stat_sn;
    uint32_t residual; /* of an underflow */

    uint64_t progress_at;
    uint64_t asked_at; /* its last transmission or SNACK */
    uint32_t transmissions;
    uint32_t repeats;    /* requests repeated since the last progress */
    uint32_t recoveries; /* connections lost while its bytes stood at `bytes_at_loss` */
    uint32_t bytes_at_loss;
    bool is_unconfirmed; /* reassigned, and nothing has come since */
    bool was_resumed;    /* reassigned, and something has */
    bool is_refused;     /* its last transmission was rejected */
    bool was_damaged;    /* the target has said so of its data */
    uint64_t reassign_at, reassign_by;

    enum abort_step abort_step;
    enum task_outcome abort_outcome;
    uint64_t withdrawal_mark; /* for ABORT_AWAITS_PING */
};

/* Returns false when memory runs out. */
bool commands_init(struct session *session);
void commands_free(struct session *session);

/* Gives queued tasks to connections, as far as the CmdSN window allows. */
void commands_dispatch(struct session *session);
/* Ends every command: those that were sent are in doubt. */
void commands_abandon(struct session *session);
void commands_refuse_queue(struct session *session);

/* The command that `connection` may speak of under this tag, or NULL. */
struct command *command_on(const struct connection *connection, uint32_t itt);
/* The command with this tag wherever it is, or NULL. */
struct command *command_by_tag(const struct session *session, uint32_t itt);
bool command_is_acknowledged(const struct session *session, const struct command *command);

void command_set_state(struct command *command, enum command_state state);
void command_attach(struct command *command, struct connection *connection);
/* Takes it out of its connection's queues, and out of reach of a payload being received. */
void command_withdraw(struct command *command);
void command_detach(struct command *command);
/* Puts an unsent command's task back at the head of the queue. */
void command_requeue(struct session *session, struct command *command);
void command_made_progress(struct session *session, struct command *command);
void command_finish(struct session *session, struct command *command, enum task_outcome outcome);
/* One of its PDUs has left the batch. */
void command_unpin(struct session *session, struct command *command);

/* Sends it again with its CmdSN (RFC 7143 7.2.1). */
void command_retry(struct command *command);
bool command_next_pdu(struct connection *connection, struct outgoing *pdu);
