/* A node of a rehearsal: a login of its own, which sends its commands raw so that only the target
 * can stop them. */
#pragma once

#include <holdfast/holdfast.h>
#include <holdfast/reservation.h>

#include "config/destination.h"

/* Set the first three, and zero the rest. */
struct actor {
    struct hf_context *context;
    const char *name;
    uint64_t key;

    uint8_t isid[6];
    struct hf_target *target;
    struct hf_lun *lun;
};

/* Ends any earlier login, and keeps its ISID. With a `portal`, that is the only path. */
enum hf_status actor_log_in(struct actor *actor, const struct destination *destination,
                            const char *portal, struct hf_error *error);
void actor_log_out(struct actor *actor);

/* HF_ERR_CONFLICT for a reservation conflict, HF_ERR_UNSUPPORTED for an illegal request. */
enum hf_status actor_reserve_out(struct actor *actor, enum hf_pr_action action, uint64_t action_key,
                                 struct hf_error *error);

/* Commands that a reservation treats as writes, and that cannot change a block. */
enum harmless_write {
    EMPTY_WRITE,
    EMPTY_MODE_SELECT,
};

bool actor_is_on_lio(const struct actor *actor);
/* Fails only when there is no answer. */
enum hf_status actor_try_write(struct actor *actor, enum harmless_write kind, bool *refused,
                               struct hf_error *error);
