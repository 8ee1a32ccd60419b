/*
 * The backend identifier of an NBD device, which the udev rules and every later process read:
 *
 *     holdfast 1 LOGIN-ID LUN WWID PATH [ID_NAME=value...]
 *
 * WWID and PATH are fit for file names: other bytes are \xNN, and "-" stands for no WWID. The rest
 * are udev properties. Later versions may only add words, as a device outlives an upgrade.
 */
#pragma once

#include "config/destination.h"

enum {
    BACKEND_SIZE = 3072,
    BACKEND_WWID_SIZE = 320,
};

struct backend {
    char login_id[LOGIN_ID_SIZE];
    uint64_t lun;
    char wwid[BACKEND_WWID_SIZE];
};

void backend_format(char text[BACKEND_SIZE], const struct destination *destination, uint64_t lun,
                    const char *wwid);
/* False for a device that is not Holdfast's. */
bool backend_parse(const char *text, struct backend *backend);
/* Likewise, from the device's entry in /sys. */
bool backend_of(const char *device, struct backend *backend);
