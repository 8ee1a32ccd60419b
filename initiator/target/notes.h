/* What the program knows of the target's disks from earlier logins, and wants to be told. */
#pragma once

#include <holdfast/lun.h>

#include "base/list.h"

struct target_notes {
    struct list disks;
    hf_notes_fn *changed;
    void *user;
};

/* Gives a new LUN what is known of its number. */
void target_notes_recall(const struct target_notes *notes, struct hf_lun *lun);
void target_notes_free(struct target_notes *notes);
