/* The session's user: it makes the work, and holds each outcome to what task.h promises. */
#pragma once

#include "session/session.h"
#include "sim/job.h"

enum phase {
    PHASE_WORKING,
    PHASE_HEALING, /* the faults have stopped: every connection must come back */
    PHASE_PROBING, /* a last write and read must succeed */
    PHASE_IDLING,  /* the last status must be acknowledged */
    PHASE_LEAVING,
    PHASE_FINISHED,
    PHASE_FREEING,
};

struct user {
    enum phase phase;
    uint64_t due; /* of its next step */
    uint64_t leaving_since, closed_at;

    bool up, closed;
    uint32_t ups, downs, senses;
    struct hf_error last_error; /* from `down` or `closed` */

    uint32_t outstanding;
    struct job *holders[REGION_COUNT];
    uint8_t model[REGION_COUNT][MAX_TRANSFER];

    bool managing;
    struct management management;
    uint32_t jobs_before_management;
    struct hf_error management_error;

    bool exchanging;
    struct text_exchange exchange;
    struct hf_error exchange_error;
};

void user_init(struct sim *sim);
struct session_events user_events(struct sim *sim);
void user_check_all_done(struct sim *sim);

/* The job takes a free region. Its `answer` may be changed until the target has run it. */
struct job *user_submit(struct sim *sim, enum hf_direction direction, uint32_t length,
                        uint32_t region);
void user_manage(struct sim *sim, enum tmf_function function, uint32_t lun);
void user_exchange_text(struct sim *sim);
void user_set_segment_length(struct sim *sim, uint32_t length);
void user_log_out(struct sim *sim);

/* outcome.c: checks the job's `result`, and brings the model up to date. */
void outcome_judge(struct job *job, const uint8_t *data);
/* The job can have no more effect, or so the session says. */
void outcome_settle(struct job *job);

/* workload.c: the user's part in a seeded run. */
void user_run(struct sim *sim);
/* Submits more work, if it is time. Also called from within a completion. */
void workload_feed(struct sim *sim);
