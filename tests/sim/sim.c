#include "sim/sim.h"

#include <inttypes.h>
#include <stdio.h>

#include "unit/support/random.h"
#include "wire/trace.h"

enum {
    MAX_STEPS = 200000
};

#define START      (1000 * SECOND)
#define TIME_LIMIT (7200 * SECOND)

uint32_t sim_below(struct sim *sim, uint32_t bound)
{
    return random_below(&sim->random, bound);
}

bool sim_one_in(struct sim *sim, uint32_t odds)
{
    return sim_below(sim, odds) == 0;
}

uint32_t sim_level(const struct sim *sim)
{
    return MIN(sim->scenario.config.offer.error_recovery_level,
               sim->scenario.target.error_recovery_level);
}

uint32_t sim_working_level(const struct sim *sim)
{
    return target_is(sim, PERSONALITY_TGT) ? 0 : sim_level(sim);
}

void sim_trace(const struct sim *sim, const char *format, ...)
{
    if (!sim->traced || sim->failed)
        return;
    printf("%4" PRIu64 ".%06" PRIu64 " ", (sim->now - START) / SECOND, sim->now % SECOND);
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout);
}

void sim_trace_packet(const struct channel *channel, const char *verb, const struct packet *packet)
{
    if (!channel->sim->traced)
        return;
    char line[1024];
    char job[16] = "";
    pdu_describe(line, sizeof(line), packet->bhs, packet->data);
    if (packet->job)
        snprintf(job, sizeof(job), " [job %u]", packet->job->number);
    sim_trace(channel->sim, "c%u %s %s%s", channel->number, verb, line, job);
}

void sim_fail(struct sim *sim, const char *format, ...)
{
    if (sim->failed)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sim->failure, sizeof(sim->failure), format, arguments);
    va_end(arguments);
    sim_trace(sim, "FAILED %s", sim->failure);
    sim->failed = true;
}

struct sim *sim_new(const struct scenario *scenario, uint64_t seed, bool traced)
{
    struct sim *sim = allocate(sizeof(*sim));
    sim->scenario = *scenario;
    sim->random = seed;
    sim->now = START;
    sim->traced = traced;
    sim->faults.budget = scenario->fault_budget;
    list_init(&sim->channels);
    target_init(sim);
    user_init(sim);

    const struct session_driver driver = network_driver(sim);
    const struct session_events events = user_events(sim);
    sim->session = session_new(&sim->scenario.config, &driver, &events);
    if (!sim->session)
        abort();
    sim->woken = true;
    session_set_time(sim->session, sim->now);
    return sim;
}

void sim_stop(struct sim *sim)
{
    if (!sim->session)
        return;
    sim->user.phase = PHASE_FREEING;
    faults_excuse(sim, REMEDY_ANY);
    session_free(sim->session);
    sim->session = NULL;
    user_check_all_done(sim);
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++) {
        if (sim->slots[slot])
            sim_fail(sim, "driver: session_free() left a connection open");
    }
}

void sim_free(struct sim *sim)
{
    sim_stop(sim);
    target_free(sim);
    LIST_EACH(channel, &sim->channels, struct channel, link)
        channel_free(channel);
    for (uint32_t i = 0; i < sim->job_count; i++)
        free(sim->jobs[i]);
    free(sim->checker.transcript);
    free(sim);
}

static uint64_t next_event(const struct sim *sim)
{
    uint64_t next = network_initiator_deadline(sim);
    const uint64_t target = target_deadline(sim);
    next = MIN(next, MIN(target, sim->user.due));
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        const uint64_t arrival = stream_deadline(&channel->to_target);
        next = MIN(next, arrival);
    }
    return next;
}

void sim_step(struct sim *sim, uint64_t limit)
{
    network_serve_target(sim);
    faults_stir(sim);
    target_run(sim);
    user_run(sim);
    network_serve_initiator(sim);

    const uint64_t next = next_event(sim);
    sim->now = MAX(sim->now, MIN(next, limit));
    session_set_time(sim->session, sim->now);
    checker_check_deadlines(sim);
    if (++sim->steps > MAX_STEPS)
        sim_fail(sim, "progress: the session spins");
}

void sim_play(struct sim *sim)
{
    while (!sim->failed && sim->user.phase != PHASE_FINISHED) {
        if (sim->now >= START + TIME_LIMIT)
            sim_fail(sim, "progress: the run never ends");
        sim_step(sim, START + TIME_LIMIT);
    }
}
