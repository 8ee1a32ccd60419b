/* Which path a command takes: by health first, then by ALUA state, and then by load. */
#pragma once

#include "block/request.h"

/* NULL when the request has to wait. */
struct nexus *choose_nexus(const struct request *request);
/* The path has failed the request's command, which tries the others before this one again. */
void choice_avoid(struct request *request, const struct nexus *nexus);
/* Whether a path that has not failed the request's command serves now, or may yet. */
bool choice_has_untried(const struct request *request, bool now);
