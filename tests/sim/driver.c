/* Drives the session as net/ does, holding it to the contract in session.h. */
#include "sim/sim.h"

enum {
    OUTPUT_VECTORS = 16
};

static void on_connect(void *user, unsigned slot, const struct portal *portal)
{
    struct sim *sim = user;
    if (slot >= MAX_CONNECTIONS || sim->slots[slot]) {
        sim_fail(sim, "driver: connect() on a connection that is in use");
        return;
    }
    struct channel *channel = sim->slots[slot] = channel_new(sim);
    channel->slot = slot;
    channel->port = portal->port;
    channel->connects_at = sim->now + 2 * sim->scenario.latency;
    sim_trace(sim, "c%u connects to port %u", channel->number, portal->port);
    if (faults_strike(sim, FAULT_CONNECT_IGNORED))
        channel->connects_at = NEVER;
}

static void on_disconnect(void *user, unsigned slot)
{
    struct sim *sim = user;
    if (slot >= MAX_CONNECTIONS || !sim->slots[slot]) {
        sim_fail(sim, "driver: disconnect() without a connect()");
        return;
    }
    struct channel *channel = sim->slots[slot];
    sim->slots[slot] = NULL;
    sim_trace(sim, "c%u is closed by the initiator", channel->number);
    checker_closed(channel);
    channel->state = CHANNEL_CLOSED;
    channel->closed_at = sim->now;
    channel_end(channel, &channel->to_target);
    channel->to_initiator.severed = true;
}

static void on_wake(void *user)
{
    struct sim *sim = user;
    sim->woken = true;
}

static bool on_random(void *user, uint8_t *bytes, size_t length)
{
    struct sim *sim = user;
    for (size_t i = 0; i < length; i++)
        bytes[i] = sim->scenario.cmd_sn_wraps ? 0xff : (uint8_t)sim_below(sim, 256);
    if (length > 0 && sim->scenario.cmd_sn_wraps)
        bytes[length - 1] -= (uint8_t)sim_below(sim, 16);
    return true;
}

struct session_driver network_driver(struct sim *sim)
{
    return (struct session_driver){on_connect, on_disconnect, on_wake, on_random, sim};
}

static void report_break(struct channel *channel, const char *why)
{
    struct hf_error error;
    error_set(&error, HF_ERR_UNREACHABLE, "%s", why);
    sim_trace(channel->sim, "c%u: %s", channel->number, why);
    channel->state = CHANNEL_BROKEN;
    session_disconnected(channel->sim->session, channel->slot, &error);
}

static void finish_connecting(struct channel *channel)
{
    if (faults_strike(channel->sim, FAULT_CONNECT_REFUSED)) {
        report_break(channel, "connection refused");
        return;
    }
    channel->state = CHANNEL_OPEN;
    channel->was_open = true;
    session_connected(channel->sim->session, channel->slot);
}

/* How many of `length` bytes the next read or write moves. */
static size_t portion(struct sim *sim, size_t length)
{
    if (!sim->scenario.choppy || sim_one_in(sim, 2))
        return length;
    return 1 + sim_below(sim, (uint32_t)length);
}

static size_t fill_input(struct channel *channel, size_t length)
{
    struct iovec vectors[SESSION_INPUT_VECTORS];
    const unsigned count = session_input(channel->sim->session, channel->slot, vectors);
    size_t filled = 0;
    for (unsigned i = 0; i < count; i++) {
        const size_t part = MIN(vectors[i].iov_len, length - filled);
        memcpy(vectors[i].iov_base, channel->inbound + channel->inbound_done + filled, part);
        filled += part;
    }
    return filled;
}

static void read_once(struct channel *channel, struct packet *packet)
{
    struct sim *sim = channel->sim;
    if (channel->inbound_done == 0) {
        channel->inbound_length = packet_encode(packet, sim_below(sim, 1 << 20), channel->inbound);
        if (packet->truncated)
            channel->inbound_length = 1 + sim_below(sim, (uint32_t)channel->inbound_length - 1);
    }
    const size_t wanted = portion(sim, channel->inbound_length - channel->inbound_done);
    const size_t length = fill_input(channel, wanted);
    channel->inbound_done += length;

    if (channel->inbound_done == channel->inbound_length) {
        channel->inbound_done = 0;
        list_remove(&packet->link);
        checker_inbound(channel, packet);
        free(packet);
    } else if (length == 0) {
        packet->arrival = sim->now + 100 * MILLISECOND; /* the session is not reading */
        return;
    } else if (length == wanted) {
        packet->arrival = sim->now + sim_below(sim, (uint32_t)sim->scenario.latency);
    }
    session_received(sim->session, channel->slot, length);
}

static uint64_t input_deadline(const struct channel *channel)
{
    if (channel->state == CHANNEL_CONNECTING)
        return channel->connects_at;
    return channel->state == CHANNEL_OPEN ? stream_deadline(&channel->to_initiator) : NEVER;
}

static void give_input(struct channel *channel)
{
    struct packet *packet = LIST_HEAD_ITEM(&channel->to_initiator.packets, struct packet, link);
    if (channel->state == CHANNEL_CONNECTING)
        finish_connecting(channel);
    else if (packet)
        read_once(channel, packet);
    else
        report_break(channel, "connection reset");
}

static void split_outbound(struct channel *channel)
{
    while (channel->outbound_length >= BHS_SIZE) {
        const size_t size = packet_wire_size(channel->outbound, channel->watch.framing);
        if (size <= MAX_WIRE_SIZE && size > channel->outbound_length)
            return;
        struct packet *packet =
            size <= MAX_WIRE_SIZE ? packet_decode(channel->outbound, channel->watch.framing) : NULL;
        if (!packet) {
            sim_fail(channel->sim, "11.2: a PDU with a wrong length, digest or padding");
            return;
        }
        channel->outbound_length -= size;
        memmove(channel->outbound, channel->outbound + size, channel->outbound_length);
        checker_outbound(channel, packet);
        channel_send(channel, &channel->to_target, packet);
    }
}

/* Returns false when there was nothing to write. */
static bool write_once(struct channel *channel)
{
    struct sim *sim = channel->sim;
    struct iovec vectors[OUTPUT_VECTORS];
    const unsigned count = session_output(sim->session, channel->slot, vectors, OUTPUT_VECTORS);
    size_t offered = 0;
    for (unsigned i = 0; i < count; i++)
        offered += vectors[i].iov_len;
    if (offered == 0)
        return false;

    /* A socket that was full and has room again is a sign of life, so a dead one never is. */
    const size_t most = MIN(offered, MAX_WIRE_SIZE);
    const size_t length = channel->to_target.severed ? most : portion(sim, most);
    for (size_t i = 0, left = length; left > 0; i++) {
        const size_t part = MIN(vectors[i].iov_len, left);
        memcpy(channel->outbound + channel->outbound_length, vectors[i].iov_base, part);
        channel->outbound_length += part;
        left -= part;
    }
    if (length < offered)
        channel->writable_at = sim->now + 1 + sim_below(sim, 4 * (uint32_t)sim->scenario.latency);
    split_outbound(channel);
    session_sent(sim->session, channel->slot, length);
    return true;
}

static void take_output(struct channel *channel)
{
    while (channel->state == CHANNEL_OPEN && channel->writable_at <= channel->sim->now &&
           !channel->sim->failed) {
        channel->writable_at = 0;
        if (!write_once(channel)) {
            checker_drained(channel);
            return;
        }
    }
}

void network_serve_initiator(struct sim *sim)
{
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++) {
        while (sim->slots[slot] && input_deadline(sim->slots[slot]) <= sim->now) {
            give_input(sim->slots[slot]);
            sim->woken = true;
        }
    }
    const bool runs = sim->woken || session_deadline(sim->session) <= sim->now;
    sim->woken = false;
    if (runs)
        session_run(sim->session);
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++) {
        if (sim->slots[slot] && (runs || sim->slots[slot]->writable_at))
            take_output(sim->slots[slot]);
    }
}

uint64_t network_initiator_deadline(const struct sim *sim)
{
    uint64_t deadline = sim->woken ? sim->now : session_deadline(sim->session);
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++) {
        const struct channel *channel = sim->slots[slot];
        if (channel)
            deadline = MIN(deadline, input_deadline(channel));
        if (channel && channel->state == CHANNEL_OPEN && channel->writable_at)
            deadline = MIN(deadline, channel->writable_at);
    }
    return deadline;
}
