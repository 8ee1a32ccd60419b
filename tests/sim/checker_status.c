/* Status numbering and its acknowledgment (4.2.2.2, 7.9). */
#include "sim/sim.h"

static bool is_scsi_status(const struct packet *packet)
{
    const enum opcode opcode = pdu_opcode(packet->bhs);
    return packet->job && (opcode == OP_SCSI_RESPONSE || opcode == OP_DATA_IN);
}

static void note_scsi_status(const struct packet *packet)
{
    struct job *job = packet->job;
    const bool has_data = job->direction == HF_DATA_IN && packet->bhs[BHS_STATUS] == SCSI_GOOD;
    const uint32_t tag =
        pdu_opcode(packet->bhs) == OP_SCSI_RESPONSE ? packet_get(packet, BHS_SNACK_TAG) : 0;
    if (job->record.has_status && job->record.status_tag == job->record.snack_tag)
        return;
    job->record.has_status = true;
    job->record.status_tag = tag;
    job->record.bytes_promised = has_data ? job_transfer_length(job) : 0;
}

bool checker_hear_status(struct channel *channel, const struct packet *packet)
{
    struct watch *watch = &channel->watch;
    const uint32_t stat_sn = packet_get(packet, BHS_STAT_SN);
    if (is_scsi_status(packet))
        note_scsi_status(packet);
    if (serial_before(stat_sn, watch->exp_stat_sn))
        return false;
    REQUIRE(channel->sim, stat_sn - watch->exp_stat_sn < STATUS_RING,
            "4.2.2.2: ExpStatSN lags, and nothing is done about it");

    struct heard *heard = &watch->heard[stat_sn % STATUS_RING];
    const bool is_new = !heard->arrived;
    *heard = (struct heard){true, is_scsi_status(packet) ? packet->job->number + 1 : 0};
    return is_new;
}

bool checker_follows_gap(const struct channel *channel, const struct packet *status)
{
    const struct watch *watch = &channel->watch;
    uint32_t stat_sn = watch->exp_stat_sn;
    while (stat_sn - watch->exp_stat_sn < STATUS_RING &&
           watch->heard[stat_sn % STATUS_RING].arrived)
        stat_sn++;
    return serial_before(stat_sn, packet_get(status, BHS_STAT_SN));
}

static void acknowledge_job(struct job *job)
{
    struct job_record *record = &job->record;
    record->status_acknowledged = true;
    record->data_ack_due = 0;
    if (record->abandoned || sim_level(job->sim) == 0)
        return;
    REQUIRE(job->sim, !checker_has_holes(job), "7.9: ExpStatSN passes job %u, which has holes",
            job->number);
    REQUIRE(job->sim, record->status_tag == record->snack_tag,
            "11.4.4: ExpStatSN passes job %u before the status with its SNACK Tag", job->number);
}

void checker_exp_stat_sn(struct channel *channel, uint32_t exp_stat_sn)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    REQUIRE(sim, !serial_before(exp_stat_sn, watch->exp_stat_sn), "4.2.2.2: ExpStatSN goes back");
    if (sim->hostile)
        return;
    for (; serial_before(watch->exp_stat_sn, exp_stat_sn) && !sim->failed; watch->exp_stat_sn++) {
        struct heard *heard = &watch->heard[watch->exp_stat_sn % STATUS_RING];
        REQUIRE(sim, heard->arrived, "11.3.3: ExpStatSN passes StatSN %u, which never arrived",
                watch->exp_stat_sn);
        if (heard->job && sim->jobs[heard->job - 1]->record.channel == channel)
            acknowledge_job(sim->jobs[heard->job - 1]);
        *heard = (struct heard){false, 0};
    }
}

void checker_status_snack(struct channel *channel, const struct packet *snack)
{
    struct sim *sim = channel->sim;
    const uint32_t begin = packet_get(snack, BHS_BEG_RUN);
    const uint32_t run = packet_get(snack, BHS_RUN_LENGTH);
    REQUIRE(sim,
            packet_get(snack, BHS_ITT) == RESERVED_TAG &&
                packet_get(snack, BHS_TTT) == RESERVED_TAG,
            "11.16.4: a Status SNACK carries a tag");
    REQUIRE(sim, (!begin && !run) || !serial_before(begin, channel->watch.exp_stat_sn),
            "11.16: a Status SNACK for what was acknowledged");
    REQUIRE(sim, run == 0 || !serial_after(begin + run, channel->target.stat_sn),
            "11.16: a Status SNACK for what was never sent");
}
