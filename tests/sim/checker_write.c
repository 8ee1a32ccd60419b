/* Write data: only what is allowed or asked for, in order (4.2.5.2, 11.7, 11.8). */
#include "sim/sim.h"

/* Even a hostile target is sent nothing but the command's own bytes. */
static void check_bytes(const struct packet *packet, uint32_t offset)
{
    const struct job *job = packet->job;
    if (packet->length == 0)
        return;
    if (job->direction != HF_DATA_OUT || offset > job->length ||
        packet->length > job->length - offset)
        sim_fail(job->sim, "data: job %u sends bytes from outside its buffer", job->number);
    else if (job->state == JOB_OUTSTANDING &&
             memcmp(packet->data, job->bytes + offset, packet->length) != 0)
        sim_fail(job->sim, "data: job %u sends wrong bytes", job->number);
}

void checker_unsolicited(const struct packet *command)
{
    struct job *job = command->job;
    const struct params *params = &job->sim->scenario.target;
    const uint32_t allowed = MIN(job->length, params->first_burst_length);
    const bool more = !pdu_has(command->bhs, FLAG_FINAL);
    check_bytes(command, 0);
    REQUIRE(job->sim, command->length <= (params->immediate_data ? allowed : 0),
            "13.11: job %u has more immediate data than is allowed", job->number);
    REQUIRE(job->sim, !more || (!params->initial_r2t && command->length < allowed),
            "11.3.1: job %u promises unsolicited data that it may not send", job->number);
    job->record.unsolicited = (struct debt){
        .ttt = RESERVED_TAG,
        .offset = command->length,
        .length = allowed - command->length,
        .open = more,
    };
}

void checker_hear_r2t(const struct packet *r2t)
{
    const uint32_t r2t_sn = packet_get(r2t, BHS_R2T_SN);
    if (!r2t->job || r2t_sn >= MAX_NUMBERED)
        return;
    struct job_record *record = &r2t->job->record;
    const bool repeated = record->numbers >> r2t_sn & 1;
    const uint32_t ttt = packet_get(r2t, BHS_TTT);
    if ((repeated && record->tags[r2t_sn] == ttt) ||
        record->debt_count == ARRAY_SIZE(record->debts))
        return; /* 7.9: to answer a duplicate is an error */
    record->numbers |= UINT64_C(1) << r2t_sn;
    record->tags[r2t_sn] = ttt;
    record->debts[record->debt_count++] = (struct debt){
        .ttt = ttt,
        .offset = packet_get(r2t, BHS_BUFFER_OFFSET),
        .length = packet_get(r2t, BHS_DESIRED_LENGTH),
        .open = true,
        .optional = repeated,
    };
}

static struct debt *find_debt(struct job *job, uint32_t ttt)
{
    struct job_record *record = &job->record;
    if (ttt == RESERVED_TAG)
        return record->unsolicited.open ? &record->unsolicited : NULL;
    bool overtakes = false;
    for (struct debt *debt = record->debts; debt < record->debts + record->debt_count; debt++) {
        if (debt->open && debt->ttt == ttt) {
            REQUIRE(job->sim, !overtakes, "11.8: job %u answers its R2Ts out of order",
                    job->number);
            return debt;
        }
        overtakes |= debt->open && !debt->optional;
    }
    return NULL;
}

/* 4.2.5.2: unsolicited data goes in the order of its commands. */
static void check_unsolicited_order(const struct job *job)
{
    const struct sim *sim = job->sim;
    for (uint32_t i = 0; i < sim->job_count && sim->faults.excused == 0; i++) {
        const struct job_record *other = &sim->jobs[i]->record;
        if (other->channel == job->record.channel && other->unsolicited.open &&
            serial_before(other->cmd_sn, job->record.cmd_sn))
            sim_blame(job->sim, "4.2.5.2: job %u sends unsolicited data out of turn", job->number);
    }
}

static void pay(struct debt *debt, const struct packet *packet)
{
    const struct job *job = packet->job;
    const bool final = pdu_has(packet->bhs, FLAG_FINAL);
    REQUIRE(job->sim,
            packet_get(packet, BHS_DATA_SN) == debt->data_sn &&
                packet_get(packet, BHS_BUFFER_OFFSET) == debt->offset + debt->paid,
            "11.7.5: job %u has the wrong DataSN or offset", job->number);
    debt->data_sn++;
    debt->paid += packet->length;
    debt->open = !final;
    REQUIRE(job->sim, debt->paid <= debt->length, "11.8: job %u sends more than was asked",
            job->number);
    REQUIRE(job->sim, final == (debt->paid == debt->length) || (final && job->record.abandoned),
            "11.7.1: job %u has the F bit in the wrong place", job->number);
}

void checker_data_out(struct channel *channel, struct packet *packet)
{
    struct sim *sim = channel->sim;
    const uint32_t ttt = packet_get(packet, BHS_TTT);
    struct job *job = packet->job = checker_find_job(sim, packet_get(packet, BHS_ITT));
    if (!job || job->record.channel != channel) {
        sim_fail(sim, "4.2.5.1: Data-Out for no task of this connection");
        return;
    }
    check_bytes(packet, packet_get(packet, BHS_BUFFER_OFFSET));
    REQUIRE(sim,
            packet->bhs[BHS_OPCODE] == OP_DATA_OUT && packet_function(packet) == 0 &&
                checker_is_zero(packet, BHS_CMD_SN, BHS_EXP_STAT_SN) &&
                checker_is_zero(packet, BHS_CDB, BHS_DATA_SN) &&
                checker_is_zero(packet, BHS_RESIDUAL, BHS_SIZE),
            "11.7: a malformed Data-Out");
    if (ttt == RESERVED_TAG)
        check_unsolicited_order(job);
    else
        REQUIRE(sim, !memcmp(packet->bhs + BHS_LUN, job->lun, LUN_SIZE), "11.7.4: the wrong LUN");

    struct debt *debt = find_debt(job, ttt);
    if (debt)
        pay(debt, packet);
    else
        sim_blame(sim, "11.8: job %u sends data that was not asked for", job->number);
}
