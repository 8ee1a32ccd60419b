/*
 * Persistent reservations on one LUN, and keeping this node's registration: the way into
 * reservation/. It reaches the LUN through block/admission.h alone.
 */
#pragma once

#include <holdfast/reservation.h>

#include "block/admission.h"

struct reservation_path {
    bool conflicted;        /* the next admission follows a conflict */
    bool excluded;          /* that one found the nexus registered, so its conflicts are real */
    bool complained;        /* a failed admission is in the log */
    bool shut_out;          /* registered, but the device lets only the holder's session write */
    bool waited;            /* once, for the holder's path to come back */
    bool may_claim;         /* its next admission may take the reservation from an earlier login */
    bool left_for_access;   /* once, to register anew */
    bool had_key;           /* it has listed this initiator's key */
    bool had_key_parked;    /* and did so while it took no I/O */
    bool set_aside;         /* it denied the key while another path listed it */
    uint64_t believed_at;   /* when its denial counts, with other paths still logging in; or 0 */
    uint32_t read_in_login; /* the path's `logins` at the last reading of the keys; 0 if down */

    /* Open while a PREEMPT AND ABORT may still be running on a failed session of the path. */
    struct doubt abort;
    struct reservation *pr;
};

/* Its owner embeds it, zeroed, and reads only `registration` and `history`. */
struct reservation {
    struct hf_pr_standing registration;
    struct hf_pr_history history;

    struct lun *lun;
    struct loop *loop;
    const struct hf_options *options;
    struct list waiting;     /* the program's requests, oldest first */
    struct pr_job *running;  /* one job at a time, so that each can trust what it read */
    struct pr_job *claimant; /* the request for which admissions may take a reservation over */
    struct timer timer;
    uint64_t look_at;        /* when to see whether the key is still listed */
    uint32_t late_registers; /* paths that failed with a REGISTER under way, which may yet arrive */
    uint32_t unproven_paths; /* those whose registration may have followed a preempt */
    uint32_t findings;       /* enum hf_pr_finding, less what `paths` tells */
    uint64_t locked_out_by;  /* the holder's key, with HF_PR_LOCKED_OUT */
    bool restored;           /* `registration` came from an earlier process */
    bool storing;            /* the program has yet to make `registration` durable */
    uint64_t aborting;       /* the key for which a PREEMPT AND ABORT is under way; or 0 */
    uint64_t preempted;      /* one that this initiator has removed since the last reading; or 0 */
    struct reservation_path paths[MAX_PATHS];
};

/* Nothing has been sent to the LUN yet. The options must outlast it. */
void reservation_open(struct reservation *pr, struct lun *lun, struct loop *loop,
                      const struct hf_options *options);
/* The paths are closed and every command is done: completes what waits with HF_ERR_CANCELLED. */
void reservation_close(struct reservation *pr);

/* For the events of these names in struct lun_events. */
void reservation_admit(struct reservation *pr, struct nexus *nexus);
bool reservation_conflict(struct reservation *pr, struct nexus *nexus);
void reservation_attention(struct reservation *pr, struct nexus *nexus, const struct sense *sense);

/* As in <holdfast/reservation.h>, with the arguments checked. */
void reservation_restore(struct reservation *pr, const struct hf_pr_standing *registration);
void reservation_restore_history(struct reservation *pr, const struct hf_pr_history *history);
void reservation_set_storing(struct reservation *pr, bool storing);
uint32_t reservation_findings(const struct reservation *pr);
enum hf_status reservation_test(struct reservation *pr, uint32_t tests, hf_done_fn *done,
                                void *user);
enum hf_status reservation_in(struct reservation *pr, enum hf_pr_query query,
                              struct hf_pr_report **report, hf_done_fn *done, void *user);
enum hf_status reservation_out(struct reservation *pr, const struct hf_pr_request *request,
                               hf_done_fn *done, void *user);

/* The request that was given `user` is of no more use. If it has changed nothing yet, it fails. */
void reservation_withdraw(struct reservation *pr, const void *user);
