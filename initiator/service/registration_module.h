/* The module that keeps this node's reservation keys across restarts, and shows them in status. */
#pragma once

#include "base/list.h"
#include "service/module.h"

extern const struct service_module registration_module;

/*
 * Has the library keep up the LUN's stored key, or its being fenced. A lasting login does so for
 * every LUN. A private one must ask before it writes: on tgt each joining leaves one more
 * registration behind, so a command that only looks should not join.
 */
void registration_restore(struct service *service, struct hf_lun *lun);
/* The library's registration once it is taken up, and else the stored one. */
struct hf_pr_standing registration_of(struct service *service, struct hf_lun *lun);

struct save_waiter {
    void (*done)(struct save_waiter *waiter, const struct hf_error *error); /* NULL once stored */
    struct list link;
};

/* Calls `done`, perhaps at once, when all that is known of the LUN is durable or cannot be made so.
 */
void registration_when_saved(struct service *service, struct hf_lun *lun,
                             struct save_waiter *waiter);

/* {"state", "key"}; the key is null without one. */
json_t *registration_state_json(const struct hf_pr_standing *registration);
