#include "sim/sim.h"

static void keep_sighting(struct channel *channel, const struct packet *packet, bool intact)
{
    struct checker *checker = &channel->sim->checker;
    if (channel->sim->scenario.jobs > 0)
        return;
    if (!checker->transcript)
        checker->transcript = allocate(MAX_SIGHTINGS * sizeof(struct sighting));
    if (checker->transcript_length == MAX_SIGHTINGS)
        abort();
    struct sighting *sighting = &checker->transcript[checker->transcript_length++];
    *sighting = (struct sighting){.time = channel->sim->now, .channel = channel, .intact = intact};
    memcpy(sighting->bhs, packet->bhs, BHS_SIZE);
}

struct job *checker_find_job(struct sim *sim, uint32_t itt)
{
    for (uint32_t i = sim->job_count; i-- > 0;) {
        const struct job_record *record = &sim->jobs[i]->record;
        if (record->channel && record->itt == itt &&
            record->channel->watch.session == sim->checker.session)
            return sim->jobs[i];
    }
    return NULL;
}

bool checker_is_zero(const struct packet *packet, size_t from, size_t to)
{
    while (from < to && packet->bhs[from] == 0)
        from++;
    return from == to;
}

static void hear_once(struct channel *channel, const struct packet *packet)
{
    switch (pdu_opcode(packet->bhs)) {
    case OP_R2T:
        checker_hear_r2t(packet);
        break;
    case OP_TMF_RESPONSE:
        channel->watch.resetting &= packet->job != NULL;
        break;
    case OP_REJECT:
        checker_hear_reject(channel, packet);
        break;
    case OP_LOGOUT_RESPONSE:
        checker_hear_logout(channel, packet);
        break;
    case OP_ASYNC_MESSAGE:
        checker_hear_async(channel, packet);
        break;
    case OP_NOP_IN:
        checker_hear_nop(channel, packet);
        break;
    case OP_TEXT_RESPONSE:
        checker_hear_text(channel, packet);
        break;
    default:
        break;
    }
}

void checker_inbound(struct channel *channel, const struct packet *packet)
{
    struct checker *checker = &channel->sim->checker;
    const bool intact = !packet->truncated && !packet->header_damaged && !packet->data_damaged;
    sim_trace_packet(channel,
                     intact              ? "<-"
                     : packet->truncated ? "<- cut short"
                                         : "<- damaged",
                     packet);
    keep_sighting(channel, packet, intact);
    if (packet->header_damaged)
        return;
    if (serial_after(packet_get(packet, BHS_MAX_CMD_SN), checker->max_cmd_sn))
        checker->max_cmd_sn = packet_get(packet, BHS_MAX_CMD_SN);
    if (!intact)
        return;

    if (pdu_opcode(packet->bhs) == OP_LOGIN_RESPONSE) {
        checker_hear_login(channel, packet);
        return;
    }
    if (pdu_opcode(packet->bhs) == OP_DATA_IN)
        checker_hear_data(packet);
    if (!packet_is_status(packet) || checker_hear_status(channel, packet))
        hear_once(channel, packet);
}

static void check_request(struct channel *channel, struct packet *packet)
{
    switch (pdu_opcode(packet->bhs)) {
    case OP_SCSI_COMMAND:
        checker_command(channel, packet);
        break;
    case OP_TMF_REQUEST:
        checker_management(channel, packet);
        break;
    case OP_NOP_OUT:
        checker_nop(channel, packet);
        break;
    case OP_TEXT_REQUEST:
        checker_text(channel, packet);
        break;
    case OP_LOGOUT_REQUEST:
        checker_logout(channel, packet);
        break;
    default:
        sim_fail(channel->sim, "11.2.1.2: opcode %#x in the full feature phase", packet->bhs[0]);
    }
    checker_cmd_sn(channel, packet);
}

void checker_outbound(struct channel *channel, struct packet *packet)
{
    struct sim *sim = channel->sim;
    const enum opcode opcode = pdu_opcode(packet->bhs);
    sim_trace_packet(channel, "->", packet);
    keep_sighting(channel, packet, true);
    packet->known_segment_length = channel->watch.segment_length;
    if (!channel->watch.logged_in) {
        checker_login(channel, packet);
        return;
    }

    REQUIRE(sim, packet->bhs[BHS_AHS_LENGTH] == 0 && !(packet->bhs[BHS_OPCODE] & 0x80),
            "11.2.1: an AHS or a reserved bit that nothing calls for");
    REQUIRE(sim, packet->length <= sim->scenario.target.max_recv_data_segment_length,
            "13.12: a data segment is longer than the target can take");
    if (opcode != OP_LOGOUT_REQUEST)
        checker_exp_stat_sn(channel, packet_get(packet, BHS_EXP_STAT_SN));
    if (opcode == OP_DATA_OUT)
        checker_data_out(channel, packet);
    else if (opcode == OP_SNACK)
        checker_snack(channel, packet);
    else
        check_request(channel, packet);
}

void checker_drained(struct channel *channel)
{
    struct watch *watch = &channel->watch;
    watch->segment_length = watch->settled_length;
    watch->logout_sent |= watch->logged_in && channel->sim->checker.logout_sent;
}

void checker_closed(struct channel *channel)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    if (!watch->logged_in || watch->logged_out)
        return;
    if (sim->user.phase < PHASE_LEAVING)
        faults_check_remedy(sim, REMEDY_DROP_CONNECTION, "a connection was given up");
    /* A lost reset may yet strike, and a break at the first SNACK looks like a target without any.
     */
    const bool has_backlog = channel->writable_at != 0; /* which may hold either, unseen */
    if (watch->resetting ||
        (has_backlog && (sim->user.managing || (sim->faults.excused & REMEDY_RESET_LUN))) ||
        ((watch->has_asked || has_backlog) && !sim->checker.has_seen_a_bit))
        faults_excuse(sim, REMEDY_ANY);
    /* 7.5.1 */
    if (!watch->announced)
        watch->recover_from = sim->now + sim->scenario.target.default_time2wait * SECOND;
}

static bool is_overdue(const struct sim *sim, uint64_t due)
{
    return due != 0 && sim->now > due;
}

static bool is_working(const struct channel *channel)
{
    return channel && channel->state == CHANNEL_OPEN && !channel->watch.logout_sent &&
           !channel->sim->checker.logout_sent && channel->sim->user.phase < PHASE_LEAVING;
}

void checker_check_deadlines(struct sim *sim)
{
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++) {
        if (!is_working(sim->slots[slot]))
            continue;
        const struct watch *watch = &sim->slots[slot]->watch;
        REQUIRE(sim, !is_overdue(sim, watch->pong_due), "11.18: the target's ping has no answer");
        REQUIRE(sim, !is_overdue(sim, watch->logout_due), "11.9.1: a requested Logout is late");
        REQUIRE(sim, !is_overdue(sim, watch->text_due), "11.9.1: a requested Text Request is late");
    }
    for (uint32_t region = 0; region < REGION_COUNT; region++) {
        const struct job *job = sim->user.holders[region];
        if (job && is_working(job->record.channel) && !job->record.abandoned)
            REQUIRE(sim, !is_overdue(sim, job->record.data_ack_due),
                    "11.7.2: job %u owes a DataACK", job->number);
    }
}
