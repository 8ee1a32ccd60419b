/* Holes in read data, and the SNACKs that fill and acknowledge it (11.7.2, 11.16). */
#include "sim/sim.h"

static uint64_t below(uint32_t number)
{
    return number >= MAX_NUMBERED ? UINT64_MAX : (UINT64_C(1) << number) - 1;
}

uint32_t checker_first_missing(const struct job *job)
{
    return ~job->record.numbers ? (uint32_t)__builtin_ctzll(~job->record.numbers) : MAX_NUMBERED;
}

bool checker_has_holes(const struct job *job)
{
    return memchr(job->record.arrived, 0, job->record.bytes_promised) != NULL;
}

/*
 * 11.16.2 lets one DataACK wait for all holes, and answer several A bits. After an R-Data SNACK,
 * old and new DataSNs cannot be told apart, so nothing is demanded.
 */
static void update_data_ack_due(struct job *job)
{
    struct job_record *record = &job->record;
    const bool owed = (record->a_bits & ~below(record->acknowledged)) &&
                      !(record->a_bits & ~below(checker_first_missing(job)));
    if (!owed || record->status_acknowledged || record->resegmented || sim_level(job->sim) == 0)
        record->data_ack_due = 0;
    else if (record->data_ack_due == 0)
        record->data_ack_due = job->sim->now + PROMPTLY;
}

void checker_hear_data(const struct packet *packet)
{
    struct job *job = packet->job;
    const uint32_t data_sn = packet_get(packet, BHS_DATA_SN);
    const uint32_t offset = packet_get(packet, BHS_BUFFER_OFFSET);
    if (!job || offset >= job->length)
        return;
    memset(job->record.arrived + offset, 1, MIN(packet->length, job->length - offset));
    if (data_sn >= MAX_NUMBERED)
        return;

    job->record.numbers |= UINT64_C(1) << data_sn;
    if (pdu_has(packet->bhs, FLAG_ACKNOWLEDGE)) {
        job->sim->checker.has_seen_a_bit |= !job->record.resegmented; /* else it is discarded */
        job->record.a_bits |= UINT64_C(1) << data_sn;
        job->record.tags[data_sn] = packet_get(packet, BHS_TTT);
    }
    update_data_ack_due(job);
}

/* Finds the Data-In that gave the TTT, and notes its job in the SNACK. */
static uint32_t find_a_bit(struct channel *channel, struct packet *snack)
{
    struct sim *sim = channel->sim;
    for (uint32_t i = 0; i < sim->job_count; i++) {
        const struct job_record *record = &sim->jobs[i]->record;
        for (uint64_t bits = record->a_bits; bits && record->channel == channel; bits &= bits - 1) {
            const uint32_t data_sn = (uint32_t)__builtin_ctzll(bits);
            if (record->tags[data_sn] == packet_get(snack, BHS_TTT)) {
                snack->job = sim->jobs[i];
                return data_sn;
            }
        }
    }
    return 0;
}

static void check_data_ack(struct channel *channel, struct packet *snack)
{
    struct sim *sim = channel->sim;
    const uint32_t next = packet_get(snack, BHS_BEG_RUN);
    const uint32_t asked_at = find_a_bit(channel, snack);
    struct job *job = snack->job;
    if (!job) {
        sim_blame(sim, "11.16.5: a DataACK with a TTT that no A bit gave on this connection");
        return;
    }
    REQUIRE(sim,
            packet_get(snack, BHS_ITT) == RESERVED_TAG && packet_get(snack, BHS_RUN_LENGTH) == 0 &&
                !memcmp(snack->bhs + BHS_LUN, job->lun, LUN_SIZE),
            "11.16.4: a DataACK has the wrong ITT, RunLength or LUN");
    REQUIRE(sim, next <= checker_first_missing(job) && (next > asked_at || job->record.resegmented),
            "11.7.2: a DataACK for job %u before its holes are filled", job->number);
    REQUIRE(sim, !job->record.status_acknowledged,
            "11.7.2: a DataACK for job %u after its status was acknowledged", job->number);
    job->record.acknowledged = MAX(job->record.acknowledged, next);
    update_data_ack_due(job);
}

static void check_r_data(const struct packet *snack)
{
    struct job *job = snack->job;
    const uint32_t tag = packet_get(snack, BHS_SNACK_TAG);
    REQUIRE(job->sim,
            checker_is_zero(snack, BHS_BEG_RUN, BHS_SIZE) && tag != 0 && tag != RESERVED_TAG,
            "11.16.5: an R-Data SNACK has a run, or no SNACK Tag");
    REQUIRE(job->sim, job->record.status_tag != tag || !job->record.has_status,
            "11.16.5: a SNACK Tag is used again after it was answered");
    job->record.snack_tag = tag;
    job->record.resegmented = true;
    update_data_ack_due(job);
}

static void check_run(const struct packet *snack)
{
    const struct job *job = snack->job;
    const uint32_t begin = packet_get(snack, BHS_BEG_RUN);
    const uint32_t run = packet_get(snack, BHS_RUN_LENGTH);
    REQUIRE(job->sim, packet_get(snack, BHS_TTT) == RESERVED_TAG,
            "11.16.5: a Data SNACK has a TTT");
    REQUIRE(job->sim, (!begin && !run) || begin >= job->record.acknowledged,
            "11.16.2: job %u asks again for data that it acknowledged", job->number);
}

void checker_snack(struct channel *channel, struct packet *snack)
{
    struct sim *sim = channel->sim;
    const unsigned type = packet_function(snack);
    REQUIRE(sim, sim_level(sim) > 0, "7.1.5: a SNACK at level 0");
    REQUIRE(sim,
            snack->bhs[BHS_OPCODE] == OP_SNACK && pdu_has(snack->bhs, FLAG_FINAL) &&
                type <= SNACK_R_DATA && checker_is_zero(snack, 2, BHS_LUN) &&
                checker_is_zero(snack, BHS_CMD_SN, BHS_EXP_STAT_SN) &&
                checker_is_zero(snack, BHS_CDB, BHS_BEG_RUN),
            "11.16: a malformed SNACK");
    if (type == SNACK_DATA_ACK) {
        check_data_ack(channel, snack);
        return;
    }
    faults_check_remedy(sim, REMEDY_RESEND, "a SNACK asked for a retransmission");
    channel->watch.has_asked = true;
    if (type == SNACK_STATUS) {
        checker_status_snack(channel, snack);
        return;
    }

    const struct job *job = snack->job = checker_find_job(sim, packet_get(snack, BHS_ITT));
    if (!job || job->record.channel != channel) {
        sim_blame(sim, "4.2.5.1: a SNACK for no task of this connection");
        return;
    }
    REQUIRE(sim, !job->record.status_acknowledged,
            "11.16.1: a SNACK for job %u after its status was acknowledged", job->number);
    if (type == SNACK_R_DATA)
        check_r_data(snack);
    else
        check_run(snack);
}
