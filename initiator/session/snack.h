/* The SNACKs that concern one command: Data, R2T, R-Data and DataACK (RFC 7143 11.16). */
#pragma once

#include "session/counters.h"

struct command;
struct connection;
struct outgoing;

/* Has the command looked at when its connection next sends, if it may owe a SNACK. */
void snack_consider(struct command *command);
bool snack_next_pdu(struct connection *connection, struct outgoing *pdu);

/* Whether the command waits for something that it has asked for, or must ask for. */
bool snack_is_awaited(const struct command *command);
/*
 * Whether the target may still be answering a Data SNACK, though every byte has come. LIO would
 * free the read under its own sender, and crash, if the status were acknowledged meanwhile.
 */
bool snack_may_be_resending(struct command *command);
/* A ping has been answered. */
void snack_probed(struct connection *connection);
/* The command has stalled, and a ping has shown that nothing more is on its way. */
void snack_repeat(struct command *command);
void snack_rejected(struct connection *connection, const uint8_t *snack, const uint8_t *reject);

/* Learning whether the target's SNACK works, from these and from Status SNACKs. */
void snack_was_sent(struct connection *connection, enum counter counter);
void snack_was_answered(struct connection *connection);
/* Fails the connection, for the next stage. */
void snack_give_up(struct connection *connection, const char *why);
/* The peer closed the connection. */
void snack_judge_hangup(struct connection *connection);
