/*
 * The task management functions that concern a whole LUN or target (RFC 7143 4.2.3). They run one
 * at a time. New commands that one would cover wait, so that it is certain which tasks it ends.
 */
#pragma once

#include "session/task.h"

struct session;

enum reset_step {
    RESET_IDLE,
    RESET_WAITING,  /* for the data of the writes that the function is to cover */
    RESET_DRAINING, /* until every command is acknowledged; meanwhile all new ones wait */
    RESET_DUE,
    RESET_SENT,
    RESET_DONE,
};

struct resets {
    struct list queue;
    struct list refused; /* by reset_abandon() */
    struct hf_error refusal;
    struct management *current;
    enum reset_step step;
    uint64_t started_at;
    struct hf_error result;
    bool is_needed;        /* a command may be waiting for `own` */
    struct management own; /* the LUN reset that follows a failed ABORT TASK */
};

void reset_run(struct session *session);
/* A function has begun, and is not yet done. */
bool reset_is_pending(const struct session *session);
bool reset_pauses_task(const struct session *session, const struct task *task);
bool reset_is_under_way(const struct session *session);
/* Returns the function to send now, if there is one. */
const struct management *reset_take_due(struct session *session);
void reset_answered(struct session *session, enum tmf_response response);
/* The function that was sent will get no answer. */
void reset_lost(struct session *session, const struct hf_error *why);

/* Fails every function, whether under way or waiting. */
void reset_abandon(struct session *session, const struct hf_error *why);
void reset_deliver(struct session *session);
