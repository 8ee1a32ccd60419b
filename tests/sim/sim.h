/*
 * One run of the real session core against a scripted target, in virtual time.
 *
 *   user <-> session <-> driver <-> network and its faults <-> target and its disk
 *                           |
 *                        checker
 *
 * The target only behaves. The checker checks what the initiator sends against what it had
 * received by then, and the user checks each completion against a model of the disk.
 */
#pragma once

#include "sim/faults.h"
#include "sim/network.h"
#include "sim/scenario.h"
#include "sim/user.h"
#include "wire/serial.h"

enum {
    MAX_JOBS = 64
};

struct sim {
    struct scenario scenario;
    uint64_t random;
    uint64_t now;
    uint32_t steps;

    struct session *session;
    bool woken;
    struct list channels;
    unsigned channel_count;
    struct channel *slots[MAX_CONNECTIONS];
    struct job *jobs[MAX_JOBS];
    uint32_t job_count;

    struct faults faults;
    struct target target;
    struct checker checker;
    struct user user;

    bool traced;  /* tells the whole story on standard output */
    bool hostile; /* the target breaks the rules, so only safety is checked */
    bool failed;
    char failure[256];
};

struct sim *sim_new(const struct scenario *scenario, uint64_t seed, bool traced);
/* Frees the session, which may still fail the run. */
void sim_stop(struct sim *sim);
void sim_free(struct sim *sim);

/* Does what is due, then moves the clock to the next event or to `limit`. */
void sim_step(struct sim *sim, uint64_t limit);
/* Plays the scenario to its ending. */
void sim_play(struct sim *sim);

/* The first failure stands. Its text begins with an RFC section or the name of a check. */
void sim_fail(struct sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
/* A breach of protocol: a failure unless the target is hostile. */
#define sim_blame(sim, ...)          ((sim)->hostile ? (void)0 : sim_fail(sim, __VA_ARGS__))
#define REQUIRE(sim, condition, ...) ((condition) ? (void)0 : sim_blame(sim, __VA_ARGS__))

void sim_trace(const struct sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
void sim_trace_packet(const struct channel *channel, const char *verb, const struct packet *packet);

uint32_t sim_below(struct sim *sim, uint32_t bound);
bool sim_one_in(struct sim *sim, uint32_t odds);
/* The ErrorRecoveryLevel that negotiation gives. */
uint32_t sim_level(const struct sim *sim);
/* The level that the target delivers. */
uint32_t sim_working_level(const struct sim *sim);
