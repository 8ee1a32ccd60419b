/* What the kernel shows of open-iscsi's running sessions and their disks. Only ever reads. */
#pragma once

#include <jansson.h>

#include "config/iscsi_database.h"

/*
 * An array with an object for each session: its "target", "portal" and "initiator"; and "wwids"
 * and "maps", which give each LUN's WWID and dm-multipath device by its number. Empty where there
 * is no open-iscsi. NULL when memory runs out.
 */
json_t *iscsi_sessions_read(void);
/* A session that was made from this record, or NULL. */
json_t *iscsi_sessions_find(const json_t *sessions, const struct iscsi_node *node);
