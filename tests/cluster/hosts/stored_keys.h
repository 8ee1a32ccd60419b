/* What a node stores of its registrations, from one process to the next. */
#pragma once

#include "hosts/host.h"

/* As the LUN appears, and as its registration changes. */
void keys_restore(struct host *host, struct hf_lun *lun);
void keys_store(struct host *host, struct hf_lun *lun);
