/* Reservation upkeep: its state, and what the rest of block/ tells it. */
#pragma once

#include <holdfast/reservation.h>

#include "block/command.h"
#include "net/loop.h"

/* Each is part of its owner, and starts zeroed. */
struct lun_reservation {
    struct hf_pr_standing standing;
    enum hf_pr_type seen_type; /* at the last look */
    struct list waiting;       /* the program's requests, oldest first */
    struct pr_job *running;    /* one job at a time, so that each can trust what it read */
    struct timer timer;
    uint64_t look_at; /* when to see whether the key is still listed */
    uint32_t strays;  /* paths that failed with a REGISTER under way, which may yet arrive */
};

struct nexus_reservation {
    bool conflicted; /* the next admission follows a conflict */
    bool excluded;   /* that one found the nexus registered, so its conflicts are real */
    bool complained; /* a failed admission is in the log */
};

/* The LUN and its nexuses now exist; nothing has been sent to it. */
void reservation_open(struct hf_lun *lun);
/*
 * The target is closed and every command is done: complete what waits with HF_ERR_CANCELLED, and
 * free. Called once for each LUN.
 */
void reservation_close(struct hf_lun *lun);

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
