/* What becomes of a PDU between the two ends. */
#include "sim/sim.h"

static void stream_init(struct stream *stream)
{
    list_init(&stream->packets);
    stream->ends_at = NEVER;
}

struct channel *channel_new(struct sim *sim)
{
    struct channel *channel = allocate(sizeof(*channel));
    channel->sim = sim;
    channel->number = ++sim->channel_count;
    channel->opened_at = sim->now;
    stream_init(&channel->to_target);
    stream_init(&channel->to_initiator);
    target_accept(sim, channel);
    list_append(&sim->channels, &channel->link);
    return channel;
}

void channel_free(struct channel *channel)
{
    packets_free(&channel->to_target.packets);
    packets_free(&channel->to_initiator.packets);
    packets_free(&channel->target.statuses);
    free(channel);
}

static uint64_t next_arrival(struct sim *sim, struct stream *stream)
{
    const uint64_t latency = sim->scenario.latency;
    const uint64_t jitter = sim->scenario.jobs ? sim_below(sim, 2 * (uint32_t)latency) : 0;
    stream->clear_at = MAX(stream->clear_at + 1, sim->now + latency + jitter);
    return stream->clear_at;
}

static void enqueue(struct sim *sim, struct stream *stream, struct packet *packet)
{
    packet->arrival = next_arrival(sim, stream);
    list_append(&stream->packets, &packet->link);
}

void channel_end(struct channel *channel, struct stream *stream)
{
    if (!stream->severed)
        stream->ends_at = next_arrival(channel->sim, stream);
    stream->severed = true;
}

static void delay(struct sim *sim, struct stream *stream, uint64_t time)
{
    stream->clear_at = MAX(stream->clear_at, sim->now + time);
    LIST_EACH(packet, &stream->packets, struct packet, link)
        packet->arrival = MAX(packet->arrival, sim->now + time);
}

/* The packet is the last to enter, and only a part of it arrives. */
static void break_channel(struct channel *channel, enum fault fault, struct packet *packet)
{
    struct sim *sim = channel->sim;
    packet->truncated = true;
    if (fault == FAULT_HALF_OPEN) {
        packet->truncated = pdu_opcode(packet->bhs) >= OP_NOP_IN;
        delay(sim, &channel->to_target, sim_below(sim, 1U << sim_below(sim, 28)));
    }
    if (fault == FAULT_RESET)
        channel_end(channel, &channel->to_target);
    if (fault != FAULT_BLACK_HOLE)
        channel_end(channel, &channel->to_initiator);
    channel->to_target.severed = channel->to_initiator.severed = true;
}

void channel_send(struct channel *channel, struct stream *stream, struct packet *packet)
{
    struct sim *sim = channel->sim;
    const enum fault fault = stream->severed ? FAULT_LOSS : faults_for_packet(sim, channel, packet);
    if (fault == FAULT_LOSS) {
        sim_trace_packet(channel, "lost", packet);
        free(packet);
        return;
    }

    if (fault == FAULT_PAUSE || fault == FAULT_STALL)
        delay(sim, stream, sim_below(sim, fault == FAULT_PAUSE ? SECOND : 90 * SECOND));
    packet->data_damaged = fault == FAULT_DAMAGE;
    packet->header_damaged = fault == FAULT_HEADER_DAMAGE;
    enqueue(sim, stream, packet);
    if (fault == FAULT_DUPLICATE)
        enqueue(sim, stream, packet_copy(packet));
    if (fault == FAULT_RESET || fault == FAULT_HALF_OPEN || fault == FAULT_BLACK_HOLE)
        break_channel(channel, fault, packet);
}

uint64_t stream_deadline(const struct stream *stream)
{
    const struct packet *packet = LIST_HEAD_ITEM(&stream->packets, struct packet, link);
    return packet ? packet->arrival : stream->ends_at;
}

static void deliver_to_target(struct channel *channel)
{
    struct stream *stream = &channel->to_target;
    AUTO_FREE struct packet *packet = LIST_HEAD_ITEM(&stream->packets, struct packet, link);
    if (packet)
        list_remove(&packet->link);
    else
        stream->ends_at = NEVER;

    if (!packet || packet->header_damaged)
        target_lose_connection(&channel->target);
    else if (!packet->truncated)
        target_receive(&channel->target, packet);
}

void network_serve_target(struct sim *sim)
{
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        while (stream_deadline(&channel->to_target) <= sim->now)
            deliver_to_target(channel);
    }
}
