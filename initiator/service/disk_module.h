/* Carries what is known of the disks from one login to the next: see config/known_disks.h. */
#pragma once

#include "service/module.h"

extern const struct service_module disk_module;

/* The WWID of each LUN that has one, by number. NULL when memory runs out. */
json_t *disk_module_wwids(const struct service *service);
