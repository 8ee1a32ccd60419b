/* The control requests "pr-in" and "pr-out". holdfast(8) describes their JSON. */
#pragma once

#include "service/request.h"

void handle_pr_in(struct request *request);
void handle_pr_out(struct request *request);
