/* Asymmetric logical unit access: REPORT TARGET PORT GROUPS data (SPC-4 6.37). */
#pragma once

#include "base/util.h"

enum access_state {
    ACCESS_OPTIMISED = 0x0,
    ACCESS_NON_OPTIMISED = 0x1,
    ACCESS_STANDBY = 0x2,
    ACCESS_UNAVAILABLE = 0x3,
    ACCESS_LBA_DEPENDENT = 0x4,
    ACCESS_OFFLINE = 0xe,
    ACCESS_TRANSITIONING = 0xf,
};

/* False when the data does not describe `group`. A reserved state reads as unavailable. */
bool alua_find_state(const uint8_t *bytes, size_t length, int32_t group, enum access_state *state);
/* Whether any group that the data describes is active. */
bool alua_any_active(const uint8_t *bytes, size_t length);
/* Whether a port in this state takes reads and writes. */
bool alua_is_active(enum access_state state);
const char *alua_state_name(enum access_state state);
