/* Looking up a portal's addresses without blocking the loop. */
#pragma once

#include <netdb.h>

#include "net/loop.h"
#include "wire/portal.h"

struct lookup;

/* Takes `addresses`, for freeaddrinfo(). They are NULL with an error. */
typedef void lookup_done_fn(void *user, struct addrinfo *addresses, const struct hf_error *error);

/* Returns NULL when the host is a name, and so needs a lookup. */
struct addrinfo *resolve_literal(const struct portal *portal);

enum hf_status lookup_start(struct loop *loop, const struct portal *portal, lookup_done_fn *done,
                            void *user, struct lookup **lookup, struct hf_error *error);
/* Before `done`, which is then never called. */
void lookup_cancel(struct lookup *lookup);
