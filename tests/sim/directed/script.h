/*
 * Directed tests: one story each, told to the simulation. The checker and the model check it as
 * they check a seeded run. HOLDFAST_TRACE=1 prints it.
 */
#pragma once

#include "sim/sim.h"
#include "unit/unit.h"

enum {
    ANY = -1
};

/* More than a few round trips, and less than any timer. */
#define MOMENT (20 * MILLISECOND)

extern struct sim *sim;

/* Each test ends by freeing the simulation, which must not have failed. */
void script_prepare(TCase *tests);

void create(struct scenario scenario);
/* Returns once every connection is logged in. */
void start(struct scenario scenario);

void step(uint64_t limit);
void run_for(uint64_t time);
#define RUN_UNTIL(condition)                                                                       \
    for (const uint64_t limit = sim->now + 600 * SECOND; !(condition); step(limit))                \
    ck_assert_msg(sim->now < limit, "never: %s", #condition)
/* Until all work is done, and a moment more. */
void settle(void);

struct job *submit_to(uint32_t lun, enum hf_direction direction, uint32_t length);
struct job *submit_read(uint32_t length);
struct job *submit_write(uint32_t length);
/* Returns once the target has the command, which will not finish by itself. */
struct job *submit_hung(uint32_t lun, enum hf_direction direction);

#define PLAN(...) faults_add_rule(sim, (struct rule){__VA_ARGS__})
void force(enum fault fault, uint32_t times);
/* The target's end of one of the session's connections. */
struct target_connection *far_end(unsigned slot);
/* Resets a connection. */
void cut(struct channel *channel);
/* Sends a PDU of the test's own making. It has the next StatSN, and the job's tag if given one. */
struct packet *forge(enum opcode opcode, const struct job *job, const void *data, uint32_t length);

struct packet *forge_drop(uint16_t cid, uint16_t time2wait, uint16_t time2retain);

/* PDUs at the initiator's edge. `kind` is ANY, or a SNACK type, a function or a Logout reason. */
unsigned count(enum opcode opcode, int kind);
const struct sighting *nth(enum opcode opcode, int kind, unsigned index);
const struct sighting *last(enum opcode opcode, int kind);
/* The first PDU whose ExpStatSN passes the status. */
const struct sighting *acknowledgment_of(const struct sighting *status);
uint32_t field(const struct sighting *sighting, enum bhs_field which);
/* The latest connection that the initiator has opened. */
const struct channel *newest_channel(void);

uint64_t counter(enum counter which);
#define assert_good(job)                                                                           \
    ck_assert((job)->state == JOB_OVER && (job)->result.outcome == TASK_ANSWERED &&                \
              (job)->result.status == SCSI_GOOD && (job)->result.transferred == (job)->length)
#define assert_outcome(job, expected)                                                              \
    ck_assert_msg((job)->state != JOB_OUTSTANDING && (job)->result.outcome == (expected),          \
                  "state %d, outcome %d", (job)->state, (job)->result.outcome)
#define assert_run(snack, begin, length)                                                           \
    ck_assert_msg(                                                                                 \
        field(snack, BHS_BEG_RUN) == (begin) && field(snack, BHS_RUN_LENGTH) == (length),          \
        "BegRun %u, RunLength %u", field(snack, BHS_BEG_RUN), field(snack, BHS_RUN_LENGTH))
/* At `expected`, or a moment after. */
#define assert_time(time, expected)                                                                \
    ck_assert_msg((time) >= (expected) && (time) <= (expected) + MOMENT, "off by %lld us",         \
                  (long long)((time) - (expected)))
