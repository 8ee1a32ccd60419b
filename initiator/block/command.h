/* Commands to a LUN through one nexus, past the gate that holds I/O. */
#pragma once

#include "block/nexus.h"

/* As nexus_send(), before the identity is known. False when the path is not up. */
bool nexus_send_unchecked(struct nexus *nexus, struct path_command *command);
