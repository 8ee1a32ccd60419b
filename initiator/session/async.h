/* Asynchronous Messages (RFC 7143 11.9). */
#pragma once

struct connection;
struct incoming;

void async_receive(struct connection *connection, const struct incoming *pdu);
