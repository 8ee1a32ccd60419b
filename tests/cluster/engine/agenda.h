/* Virtual time: what happens next, and in which order things happened. */
#pragma once

#include "base/list.h"

/* Not 0, which code under test may take for "never"; and any timeout can be subtracted from it. */
#define EPOCH (100000 * SECOND)

typedef void happen_fn(void *subject);

struct event {
    struct list link;
    uint64_t when; /* NEVER while it is not on the agenda */
    happen_fn *happen;
    void *subject;
};

void agenda_reset(void);
uint64_t now(void);
/* Rises with each call, and so orders what happens within one microsecond. */
uint64_t tick(void);

void event_init(struct event *event, happen_fn *happen, void *subject);
/* Replaces an earlier setting. NEVER cancels. */
void event_set(struct event *event, uint64_t when);
/* An event that cannot be cancelled. */
void after(uint64_t delay, happen_fn *happen, void *subject);

/* Runs the next event. False, with the clock at `limit`, when there is none before that. */
bool agenda_step(uint64_t limit);
