/* Noticing commands that have stalled. One sweep serves them all, so none has a timer. */
#pragma once

#include <stdint.h>

struct connection;
struct session;

void watchdog_run(struct session *session);
/* A ping that was sent at `sent_at` has been answered. */
void watchdog_probed(struct connection *connection, uint64_t sent_at);
