/* When a target that has restarted brings its saved keys back. */
#pragma once

#include "fence/disks.h"

/* False also when it cannot be told. Makes one short login, under a name that no host has. */
bool target_restores_keys_at_start(const struct disk *disk);
