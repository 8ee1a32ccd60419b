/* Acting on what sense data says about a LUN, whichever command or Async Message brought it. */
#pragma once

#include "block/nexus.h"

/* Unit attentions, and deferred errors. Other sense is left alone. */
void attention_notice(struct nexus *nexus, const struct sense *sense);
/* When the sense says that the LUN cannot be reached this way for now, takes the nexus off I/O. */
bool attention_parks(struct nexus *nexus, const struct sense *sense);
