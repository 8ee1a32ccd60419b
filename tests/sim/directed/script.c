#include "sim/directed/script.h"

struct sim *sim;

static void finish(void)
{
    if (!sim)
        return;
    sim_stop(sim);
    ck_assert_msg(!sim->failed, "%s", sim->failure);
    sim_free(sim);
    sim = NULL;
}

void script_prepare(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
}

void create(struct scenario scenario)
{
    sim = sim_new(&scenario, 1, getenv("HOLDFAST_TRACE") != NULL);
}

void start(struct scenario scenario)
{
    create(scenario);
    RUN_UNTIL(sim->user.up &&
              session_status(sim->session)->connections == sim->target.params.max_connections);
    run_for(MOMENT);
}

void step(uint64_t limit)
{
    sim_step(sim, limit);
    if (sim->failed)
        ck_abort_msg("%s", sim->failure);
}

void run_for(uint64_t time)
{
    const uint64_t limit = sim->now + time;
    while (sim->now < limit)
        step(limit);
}

void settle(void)
{
    RUN_UNTIL(sim->user.outstanding == 0 && !sim->user.managing && !sim->user.exchanging);
    run_for(MOMENT);
}

struct job *submit_to(uint32_t lun, enum hf_direction direction, uint32_t length)
{
    uint32_t region = lun;
    while (region + LUN_COUNT < REGION_COUNT && sim->user.holders[region])
        region += LUN_COUNT;
    return user_submit(sim, direction, length, region);
}

struct job *submit_read(uint32_t length)
{
    return submit_to(1, HF_DATA_IN, length);
}

struct job *submit_write(uint32_t length)
{
    return submit_to(1, HF_DATA_OUT, length);
}

struct job *submit_hung(uint32_t lun, enum hf_direction direction)
{
    force(FAULT_HUNG_TASK, 1);
    struct job *job = submit_to(lun, direction, 1024);
    RUN_UNTIL(sim->faults.forced[FAULT_HUNG_TASK] == 0);
    return job;
}

void force(enum fault fault, uint32_t times)
{
    sim->faults.forced[fault] = times;
}

struct target_connection *far_end(unsigned slot)
{
    ck_assert_ptr_nonnull(sim->slots[slot]);
    return &sim->slots[slot]->target;
}

void cut(struct channel *channel)
{
    faults_excuse_lost_connection(sim);
    channel_end(channel, &channel->to_target);
    channel_end(channel, &channel->to_initiator);
}

struct packet *forge(enum opcode opcode, const struct job *job, const void *data, uint32_t length)
{
    struct packet *packet = target_reply(opcode, NULL, data, length);
    pdu_put(packet->bhs, BHS_TTT, RESERVED_TAG);
    if (job) {
        packet->job = sim->jobs[job->number];
        memcpy(packet->bhs + BHS_LUN, job->lun, LUN_SIZE);
        pdu_put(packet->bhs, BHS_ITT, job->record.itt);
    }
    return packet;
}

struct packet *forge_drop(uint16_t cid, uint16_t time2wait, uint16_t time2retain)
{
    struct packet *message = forge(OP_ASYNC_MESSAGE, NULL, NULL, 0);
    message->bhs[BHS_ASYNC_EVENT] = ASYNC_CONNECTION_DROP;
    put_be16(message->bhs + BHS_ASYNC_PARAMETER1, cid);
    put_be16(message->bhs + BHS_ASYNC_PARAMETER2, time2wait);
    put_be16(message->bhs + BHS_ASYNC_PARAMETER3, time2retain);
    return message;
}

static bool matches(const struct sighting *sighting, enum opcode opcode, int kind)
{
    return pdu_opcode(sighting->bhs) == opcode &&
           (kind == ANY || (sighting->bhs[BHS_FLAGS] & 0x7f) == kind);
}

unsigned count(enum opcode opcode, int kind)
{
    unsigned found = 0;
    for (size_t i = 0; i < sim->checker.transcript_length; i++)
        found += matches(&sim->checker.transcript[i], opcode, kind);
    return found;
}

const struct sighting *nth(enum opcode opcode, int kind, unsigned index)
{
    for (size_t i = 0, left = index; i < sim->checker.transcript_length; i++) {
        if (matches(&sim->checker.transcript[i], opcode, kind) && left-- == 0)
            return &sim->checker.transcript[i];
    }
    ck_abort_msg("no PDU number %u with opcode %#x and kind %d", index, opcode, kind);
    abort();
}

const struct sighting *last(enum opcode opcode, int kind)
{
    return nth(opcode, kind, count(opcode, kind) - 1);
}

const struct sighting *acknowledgment_of(const struct sighting *status)
{
    const struct sighting *end = sim->checker.transcript + sim->checker.transcript_length;
    for (const struct sighting *later = status; later < end; later++) {
        if (later->channel == status->channel && pdu_opcode(later->bhs) < OP_NOP_IN &&
            serial_after(field(later, BHS_EXP_STAT_SN), field(status, BHS_STAT_SN)))
            return later;
    }
    ck_abort_msg("StatSN %u was never acknowledged", field(status, BHS_STAT_SN));
    abort();
}

uint32_t field(const struct sighting *sighting, enum bhs_field which)
{
    return pdu_get(sighting->bhs, which);
}

const struct channel *newest_channel(void)
{
    return CONTAINER_OF(sim->channels.prev, struct channel, link);
}

uint64_t counter(enum counter which)
{
    return session_status(sim->session)->counters[which];
}
