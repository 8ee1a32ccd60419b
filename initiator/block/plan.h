/* Turning a request into commands that the disk takes: splitting, partial blocks, fallbacks. */
#pragma once

#include "block/request.h"

/* Fills in the request's next command. False when there is none left. */
bool plan_next(struct request *request);
/* Takes in the result of a command that succeeded. */
void plan_advance(struct request *request);
