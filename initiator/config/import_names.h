/* The name under which a target of open-iscsi's is saved. */
#pragma once

#include "config/iscsi_groups.h"
#include "config/saved.h"

struct import_name {
    char text[SAVED_NAME_SIZE];
    bool exists;       /* it is saved already, and leads to one of the group's portals */
    bool has_namesake; /* another server's target of the same name is saved, or about to be */
};

/*
 * Gives `names[leader]` the first name that is free, or that already stands for that group. There
 * is an element for each record; those of earlier groups are set, and the others are empty.
 */
enum hf_status import_name_choose(const struct iscsi_groups *groups, size_t leader,
                                  const char *default_initiator, struct import_name *names,
                                  struct hf_error *error);
