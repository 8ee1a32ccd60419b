/* After an outage, finding out whether the target lost unflushed writes: see cache.h. */
#pragma once

#include "block/lun.h"

/* Reads the next sample, if one is due. */
void cache_check_settle(struct lun *lun);
