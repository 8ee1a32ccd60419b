/* Reservation upkeep: its state, and what the rest of block/ tells it. */
#pragma once

#include "block/command.h"

/* Each is part of its owner, and starts zeroed. */
struct target_reservations {
    bool unused;
};

struct lun_reservation {
    bool unused;
};

struct nexus_reservation {
    bool unused;
};

/* The LUN and its nexuses now exist; nothing has been sent to it. */
void reservation_open(struct hf_lun *lun);
/*
 * The target is closed and every command is done: complete what waits with HF_ERR_CANCELLED, and
 * free. Called once for each LUN, and then once for the target.
 */
void reservation_close(struct hf_lun *lun);
void reservations_close(struct hf_target *target);

/*
 * The last step of a nexus's bring-up in each session: the identity is checked, and no I/O has
 * been released. Answer with nexus_admit(), now or later, even if the path goes down meanwhile.
 */
void reservation_admit(struct nexus *nexus);
/*
 * Block I/O met RESERVATION CONFLICT. True sends it again, which makes sense after
 * nexus_readmit(); false fails it with HF_ERR_CONFLICT.
 */
bool reservation_conflict(struct nexus *nexus);
/* A unit attention 2A/03, 2A/04, 2A/05 or 29/xx, from any command or an Async Message. */
void reservation_attention(struct nexus *nexus, const struct sense *sense);
