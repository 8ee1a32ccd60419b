/* Deciding what a command's end means for its request: go on, send it again, wait or fail. */
#pragma once

#include "block/request.h"

/* The `done` of every request's task. */
void outcome_judge(struct task *task);
/* Sends a command again that an outage or an abort has ended, unless it has waited too long. */
void outcome_replay(struct request *request);
