/* Runs one blocking function at a time on a thread, so that the event loop never waits for it. */
#pragma once

#include <pthread.h>

#include "net/loop.h"

/* The owner embeds it, zeroed, and sets the two functions. */
struct background_job {
    void (*work)(struct background_job *job); /* on the thread */
    void (*done)(struct background_job *job); /* then on the loop */

    struct loop *loop;
    bool running;
    pthread_t thread;
    struct watch finished;
};

/* Where no thread can be had, both functions run within the call. */
void background_job_start(struct background_job *job, struct loop *loop);
/* Blocks until the job is done, and any that its `done` starts. */
void background_job_finish(struct background_job *job);
