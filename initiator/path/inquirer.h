/* Asking one portal, by discovery, for the other portals of its target. */
#pragma once

#include <holdfast/discovery.h>

#include "base/error.h"

struct discoverer;
struct path;

/* Starts zeroed. */
struct inquirer {
    const struct path *path;
    struct discoverer *running;
    bool is_anonymous;
    struct hf_discovery *result;
    struct hf_error error; /* the first */
};

/* Wakes the path's set when it is no longer `running`. */
void inquirer_start(struct inquirer *inquirer, const struct path *path);
void inquirer_end(struct inquirer *inquirer);
