/* Getting connections logged in: which portal, when, and what a failure leads to. */
#pragma once

#include <stdbool.h>

struct connection;
struct incoming;
struct outgoing;
struct session;

/* Starts the attempts that are due, and ends those that are late. */
void establish_run(struct session *session);
/* Plans the leading login that reinstates a failed session. */
void establish_reinstate(struct session *session);
/* Plans the replacement of a connection that has closed. */
void establish_replace(struct connection *connection);

bool establish_next_pdu(struct connection *connection, struct outgoing *pdu);
void establish_receive(struct connection *connection, const struct incoming *pdu);
void establish_not_iscsi(struct connection *connection);
/* Closes an attempt that has an ending, and decides on the next. */
void establish_ended(struct connection *connection);
