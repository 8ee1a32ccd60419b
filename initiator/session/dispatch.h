/* What every PDU of the full feature phase goes through, on its way to its own handler. */
#pragma once

#include <stdint.h>

struct connection;
struct incoming;

void dispatch_pdu(struct connection *connection, const struct incoming *pdu);
/* Takes the ExpCmdSN and MaxCmdSN of a PDU (RFC 7143 4.2.2.1). */
void dispatch_window(struct connection *connection, uint32_t exp_cmd_sn, uint32_t max_cmd_sn);
