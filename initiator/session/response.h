/* A command's status, and deciding when the command is over (RFC 7143 11.4). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct command;
struct connection;
struct incoming;

void response_receive(struct connection *connection, const struct incoming *pdu);
/* Takes the status of a SCSI Response or a Data-In. Returns false when it is not to be used. */
bool response_take_status(struct command *command, const uint8_t *bhs);
/* Finishes the command if nothing is missing, and otherwise sees that it is asked for. */
void response_settle(struct command *command);
/* Finds the sense data in a data segment, and returns its length. */
uint32_t response_sense(const struct incoming *pdu, const uint8_t **sense);
