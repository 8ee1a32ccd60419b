/* Read data: where it lands, and what is missing, by DataSN and by byte (RFC 7143 11.7). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct command;
struct connection;
struct incoming;

/* Given a header, returns the command whose buffer takes the payload, or NULL to drop it. */
struct command *data_in_admit(struct connection *connection, const uint8_t *bhs);
void data_in_receive(struct connection *connection, const struct incoming *pdu);
void data_in_damaged(struct command *command, const uint8_t *bhs);
/* Whether to treat an intact PDU as damaged, to learn if the target answers a SNACK. */
bool data_in_is_probe(const struct incoming *pdu);

/* Takes a SCSI Response's ExpDataSN. Returns false when that failed the connection. */
bool data_in_conclude(struct command *command, uint32_t exp_data_sn);
/* For a command with its status: whether there is data that the target can still resend. */
bool data_in_is_incomplete(const struct command *command);
/* Forgets every PDU from `data_sn` on, and the status: the target will send them afresh. */
void data_in_rewind(struct command *command, uint32_t data_sn);
