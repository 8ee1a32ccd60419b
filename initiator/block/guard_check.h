/* Comparing guarded blocks with the disk, and repairing them: see guard.h. */
#pragma once

#include "block/lun.h"

/* Starts the round of checks that is due, resumes what waited for the last, and ends guards. */
void guard_check_settle(struct lun *lun);
