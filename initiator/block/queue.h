/* Sending a request's command on the best path, or holding it until it may be sent. */
#pragma once

#include "block/request.h"

/* Each waits for different things, so that one kind never holds up another. */
enum lane {
    LANE_READ,
    LANE_WRITE,
    LANE_FLUSH,
    LANE_RAW,
    LANE_COUNT,
};

struct queues {
    struct list held[LANE_COUNT];
    struct list delayed; /* until `retry_at` */
    uint64_t retry_at;
    struct list finished;
    struct list timed; /* for stop.c */
    uint32_t requests; /* all that are outstanding, wherever they are */

    /* For overlap.c, oldest first. */
    struct list writers, exclusive_writers;
    uint64_t next_sequence;
};

void queues_init(struct queues *queues);
/* None of these three calls the program back. */
void queue_submit(struct request *request);
void queue_delay(struct request *request, uint64_t delay);
/* Sends what may be sent, and fails what never will be. */
void queues_pump(struct lun *lun);

/* Why the LUN takes no such request at all: HF_OK if it does. */
enum hf_status queue_refusal(const struct request *request, const char **reason);
/* True once something that began at `since` has been held for as long as the options allow. */
bool hold_has_expired(struct lun *lun, uint64_t since);
