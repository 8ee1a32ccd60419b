/* The commands that watch the target's write cache: see cache.h. */
#pragma once

struct lun;

/* Reads the next sample, or retires old ones, if that is due. */
void cache_check_settle(struct lun *lun);
