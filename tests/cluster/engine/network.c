/* Carries PDUs along each connection's two lanes. */
#include "engine/network.h"

#include <errno.h>
#include <sys/epoll.h>

#include "array/array.h"
#include "engine/arena.h"
#include "faults/faults.h"
#include "hosts/host.h"
#include "judge/judge.h"

struct list wires;
static struct dice network_dice;
static uint32_t wire_count;

void network_reset(struct dice dice)
{
    list_init(&wires);
    network_dice = dice;
    wire_count = 0;
}

static uint64_t latency(struct wire *wire)
{
    return dice_between(&wire->dice, 40, 250);
}

static struct packet *first_of(struct list *packets)
{
    return LIST_HEAD_ITEM(packets, struct packet, link);
}

static void plan_arrival(const struct wire *wire, struct lane *lane)
{
    const struct packet *first = first_of(&lane->packets);
    event_set(&lane->arrival, first && !wire->is_stalled ? first->due : NEVER);
}

static struct packet *packet_new(uint32_t length)
{
    struct packet *packet = arena_take(sizeof(*packet) + length);
    packet->length = length;
    return packet;
}

static void launch(struct wire *wire, struct lane *lane, struct packet *packet)
{
    packet->sent = tick();
    packet->due = now() + latency(wire);
    list_append(&lane->packets, &packet->link);
    if (lane->arrival.when == NEVER)
        plan_arrival(wire, lane);
}

static struct packet *land(const struct wire *wire, struct lane *lane)
{
    struct packet *packet = first_of(&lane->packets);
    list_remove(&packet->link);
    plan_arrival(wire, lane);
    return packet;
}

static void reach_array(void *subject)
{
    struct wire *wire = subject;
    const struct packet *packet = land(wire, &wire->to_array);
    if (packet->length > 0) {
        array_receive(wire->session, packet);
        return;
    }
    list_remove(&wire->link);
    array_lose(wire->session);
}

static void reach_host(void *subject)
{
    struct wire *wire = subject;
    struct packet *packet = land(wire, &wire->to_host);
    if (wire->is_closed || wire->error)
        return;
    if (packet->length > 0)
        list_append(&wire->inbox, &packet->link);
    else
        wire->is_at_end = true;
    process_wake(&wire->host->process);
}

static void shake_hands(void *subject)
{
    struct wire *wire = subject;
    const struct route *route = &wire->host->routes[wire->portal];
    if (wire->is_closed)
        return;
    if (route->silences > 0) {
        after(SECOND, shake_hands, wire);
        return;
    }
    wire->session = route->refusals > 0 ? NULL : array_accept(wire);
    wire->is_connected = wire->session != NULL;
    if (wire->is_connected)
        list_append(&wires, &wire->link);
    else
        wire->error = ECONNREFUSED;
    process_wake(&wire->host->process);
}

struct wire *wire_open(struct host *host, uint32_t portal)
{
    struct wire *wire = NEW(struct wire);
    wire->number = ++wire_count;
    wire->host = host;
    wire->life = host->life;
    wire->portal = portal;
    wire->dice = dice_split(&network_dice);
    list_init(&wire->link);
    list_init(&wire->inbox);
    list_init(&wire->to_array.packets);
    list_init(&wire->to_host.packets);
    event_init(&wire->to_array.arrival, reach_array, wire);
    event_init(&wire->to_host.arrival, reach_host, wire);
    after(2 * latency(wire), shake_hands, wire);
    return wire;
}

uint32_t wire_events(const struct wire *wire)
{
    if (wire->error)
        return EPOLLIN | EPOLLOUT | EPOLLERR | EPOLLHUP;
    const bool is_readable = !list_is_empty(&wire->inbox) || wire->is_at_end;
    return (wire->is_connected ? EPOLLOUT : 0) | (is_readable ? EPOLLIN : 0);
}

static void send_outgoing(struct wire *wire)
{
    struct packet *packet = wire->outgoing;
    wire->outgoing = NULL;
    wire->written = 0;
    launch(wire, &wire->to_array, packet);
    judge_pdu(wire, packet->bytes);
    faults_take_aim(wire, packet);
}

/* The array agrees to no digests, so a header tells the length of its PDU. */
void wire_write(struct wire *wire, const uint8_t *bytes, size_t length)
{
    while (length > 0) {
        uint8_t *to = wire->outgoing ? wire->outgoing->bytes : wire->header;
        const uint32_t end = wire->outgoing ? wire->outgoing->length : BHS_SIZE;
        const uint32_t part = (uint32_t)MIN(length, end - wire->written);
        memcpy(to + wire->written, bytes, part);
        wire->written += part;
        bytes += part;
        length -= part;
        if (!wire->outgoing && wire->written == BHS_SIZE) {
            const uint32_t data_length = pdu_data_length(wire->header);
            wire->outgoing = packet_new(BHS_SIZE + data_length + pdu_padding(data_length));
            memcpy(wire->outgoing->bytes, wire->header, BHS_SIZE);
        }
        if (wire->outgoing && wire->written == wire->outgoing->length)
            send_outgoing(wire);
    }
}

size_t wire_read(struct wire *wire, uint8_t *bytes, size_t room)
{
    size_t total = 0;
    for (struct packet *packet; total < room && (packet = first_of(&wire->inbox));) {
        const uint32_t part = (uint32_t)MIN(room - total, packet->length - wire->read_offset);
        memcpy(bytes + total, packet->bytes + wire->read_offset, part);
        total += part;
        wire->read_offset += part;
        if (wire->read_offset == packet->length) {
            list_remove(&packet->link);
            wire->read_offset = 0;
        }
    }
    return total;
}

void wire_close(struct wire *wire)
{
    wire->is_closed = true;
    if (!wire->is_connected)
        return;
    launch(wire, &wire->to_array, packet_new(0));
    judge_close(wire);
}

uint8_t *wire_answer(struct wire *wire, uint32_t length)
{
    struct packet *packet = packet_new(length);
    launch(wire, &wire->to_host, packet);
    return packet->bytes;
}

void wire_hang_up(struct wire *wire)
{
    launch(wire, &wire->to_host, packet_new(0));
}

static void set_stalled(struct wire *wire, bool stalled)
{
    wire->is_stalled = stalled;
    plan_arrival(wire, &wire->to_array);
    plan_arrival(wire, &wire->to_host);
}

void wire_stall(struct wire *wire)
{
    set_stalled(wire, true);
}

void wire_resume(struct wire *wire)
{
    set_stalled(wire, false);
}

void wire_reset(struct wire *wire)
{
    wire_stall(wire);
    wire->error = ECONNRESET;
    if (!wire->is_closed)
        process_wake(&wire->host->process);
}

void wire_lose_packets(struct wire *wire)
{
    LIST_EACH(packet, &wire->to_array.packets, struct packet, link) {
        if (packet->length > 0)
            list_remove(&packet->link);
    }
    plan_arrival(wire, &wire->to_array);
}
