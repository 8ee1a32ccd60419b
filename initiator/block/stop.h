/*
 * Ending a request early, because it was cancelled or its time ran out. One that a session has
 * is aborted, and its session is given up if that takes too long. A write that ends so is guarded
 * like any other (failover.h).
 */
#pragma once

#include "block/request.h"

/* For a request of the program's, before it starts. `timeout` may be NEVER. */
void stop_allow(struct request *request, uint64_t timeout);
void stop_settle(struct lun *lun);
