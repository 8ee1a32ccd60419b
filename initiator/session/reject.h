/* What a Reject means for the request that it quotes (RFC 7143 7.3, 11.17). */
#pragma once

struct connection;
struct incoming;

void reject_receive(struct connection *connection, const struct incoming *pdu);
