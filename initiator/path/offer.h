/* What a path's session is configured with, given the options and the other paths. */
#pragma once

#include "path/set.h"

/* What each path of the set offers. */
struct params path_offer(const struct path_set *set);
/* Fills `config` for the path's session. It holds secrets: wipe it. */
void path_configure(const struct path *path, struct session_config *config);
