/* Task management (RFC 7143 11.5, 11.6), and the ladder from ABORT TASK to a new session. */
#pragma once

#include "session/task.h"

struct command;
struct connection;
struct incoming;
struct outgoing;
struct session;

/* The one function that a connection carries at a time: a target need take no more (4.2.2.1). */
struct function {
    bool may_be_due; /* one of its commands may need ABORT TASK or TASK REASSIGN */
    bool is_outstanding;
    enum tmf_function code;
    uint32_t itt;
    uint32_t referenced_tag;
    uint64_t answer_by;
};

/* Starts the command up the ladder. Once proven dead, it ends with `outcome`. */
void management_abort(struct command *command, enum task_outcome outcome);
/* One of the connection's commands is ready for TASK REASSIGN. */
void management_announce(struct connection *connection);

void management_run(struct session *session);
bool management_next_pdu(struct connection *connection, struct outgoing *pdu);
void management_receive(struct connection *connection, const struct incoming *pdu);
void management_rejected(struct connection *connection, uint32_t itt, uint8_t reason);

/* The connection has closed. */
void management_cancel(struct connection *connection);
