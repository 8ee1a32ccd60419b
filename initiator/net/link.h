/* A session on real sockets: the driver that session/ asks for. */
#pragma once

#include "net/loop.h"
#include "session/session.h"

struct link;

/*
 * Starts logging in. `bind` is a source address or an interface name, or NULL. Returns NULL when
 * memory runs out. Events and completions come from the loop.
 */
struct link *link_new(struct loop *loop, const struct session_config *config, const char *bind,
                      const struct session_events *events);
/* As session_free(). Not for use from this link's own callbacks: defer it. */
void link_free(struct link *link);
/* For session_status() and the calls for users. */
struct session *link_session(const struct link *link);
