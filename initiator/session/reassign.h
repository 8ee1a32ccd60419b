/* Carrying commands over from a failed connection to another (RFC 7143 7.2). */
#pragma once

#include "wire/pdu.h"

struct command;
struct connection;
struct session;

/* The connection has closed. Returns false when a command has been through this too often. */
bool reassign_orphan(struct connection *connection);
/* It is logged out. If the target `kept` its tasks, they can be reassigned between those times. */
void reassign_release(struct connection *connection, bool kept, uint64_t from, uint64_t until);
/* Gives connections to the commands that need one. */
void reassign_run(struct session *session);

/* TASK REASSIGN is going out. Returns its ExpDataSN. */
uint32_t reassign_begin(struct command *command);
void reassign_answered(struct command *command, enum tmf_response response);
