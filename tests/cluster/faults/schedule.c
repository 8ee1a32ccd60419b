/* Which faults a seed has, and when each strikes and ends. */
#include "faults/kinds.h"
#include "hosts/workload.h"

struct upsets upsets;
static struct fault faults[MAX_FAULTS];

static void note_trouble(const struct fault *fault)
{
    const struct fault_kind *kind = fault->kind;
    upset_until(now());
    EACH_HOST(host) {
        if (host != fault->host && !kind->touches_all)
            continue;
        host->upsets++;
        for (uint32_t i = 0; i < scenario.portal_count; i++) {
            if (i == fault->portal || kind->touches_all_paths)
                host->troubled_at[i] = MAX(host->troubled_at[i], upsets.last_at);
        }
    }
}

void faults_note_aftermath(struct host *host)
{
    upset_until(now());
    for (uint32_t i = 0; i < scenario.portal_count; i++)
        host->troubled_at[i] = MAX(host->troubled_at[i], now());
}

static void strike(struct fault *fault)
{
    upsets.count++;
    upsets.promised_pause = NEVER;
    note_trouble(fault);
    fault->kind->begin(fault);
    note_trouble(fault);
    fault->state = fault->kind->end ? FAULT_IN_FORCE : FAULT_OVER;
    if (fault->kind->end && fault->duration != NEVER)
        event_set(&fault->event, now() + fault->duration);
}

static void lift(struct fault *fault)
{
    fault->kind->end(fault);
    note_trouble(fault);
    fault->state = FAULT_OVER;
    if (fault->repeats > 0) {
        fault->repeats--;
        fault->state = FAULT_STRIKING;
        event_set(&fault->event, now() + dice_time(&fault->dice, MILLISECOND, 3 * SECOND));
    }
}

static void advance(void *subject)
{
    struct fault *fault = subject;
    if (fault->state == FAULT_IN_FORCE)
        lift(fault);
    else if (fault->state == FAULT_AIMING && fault->kind->trait == TRAIT_SLOW_STORAGE)
        fault->state = FAULT_OVER;
    else
        strike(fault);
}

/* Until a write has been checked, nothing can tell a disk from its clone. */
static bool twins_are_told_apart(void)
{
    EACH_HOST(host) {
        for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
            if (has_bit(host->plan->luns, lun) && !host_raised_alarm(host, lun, 0, NEVER))
                return false;
        }
    }
    return true;
}

void faults_follow_progress(void)
{
    if (scenario.habits.has_twins && !twins_are_told_apart())
        return;
    for (struct fault *fault = faults; fault < faults + MAX_FAULTS; fault++) {
        if (fault->state != FAULT_WAITING || fault->after_requests > workload.count)
            continue;
        const bool aims =
            dice_percent(&fault->dice, 80) || fault->kind->trait == TRAIT_SLOW_STORAGE;
        fault->state = aims ? FAULT_AIMING : FAULT_STRIKING;
        event_set(&fault->event, now() + (aims ? 5 * SECOND : dice_time(&fault->dice, 10, SECOND)));
    }
}

static void slow_down(struct fault *fault, const struct wire *wire, struct packet *packet)
{
    packet->storage_time = dice_time(&fault->dice, 200 * MILLISECOND, 12 * SECOND);
    fault_announce(fault,
                   phrase("the write that %s has sent on connection %u will take %.1f s to store",
                          wire->host->name, wire->number, seconds(packet->storage_time)));
    upset_until(now() + packet->storage_time);
    note_trouble(fault);
}

void faults_take_aim(struct wire *wire, struct packet *packet)
{
    const enum opcode opcode = pdu_opcode(packet->bytes);
    const bool has_data = packet->length > BHS_SIZE;
    const bool writes = opcode == OP_DATA_OUT || (opcode == OP_SCSI_COMMAND && has_data);
    for (struct fault *fault = faults; fault < faults + MAX_FAULTS; fault++) {
        if (fault->state != FAULT_AIMING)
            continue;
        const bool slows = fault->kind->trait == TRAIT_SLOW_STORAGE;
        if (!dice_percent(&fault->dice, writes ? 70 : slows ? 0 : 4))
            continue;
        fault->host = wire->host;
        fault->portal = wire->portal;
        fault->state = FAULT_STRIKING;
        if (slows)
            slow_down(fault, wire, packet);
        const bool at_once = !slows && dice_percent(&fault->dice, 75);
        event_set(&fault->event, now() + (at_once ? 0 : dice_between(&fault->dice, 250, 1500)));
        return;
    }
}

static uint32_t weight_of(const struct fault_kind *kind)
{
    const bool is_possible = (kind->trait != TRAIT_FENCING || scenario.is_cluster) &&
                             (kind->trait != TRAIT_ALUA || scenario.habits.alua == ALUA_IMPLICIT);
    return is_possible ? kind->weight : 0;
}

/* A kind that is left out becomes the first, so that the other faults stay as they are. */
static const struct fault_kind *draw_kind(struct dice *dice)
{
    uint32_t total = 0;
    for (size_t i = 0; i < fault_kind_count; i++)
        total += weight_of(&fault_kinds[i]);
    const struct fault_kind *kind = fault_kinds;
    for (uint32_t roll = dice_below(dice, total); roll >= weight_of(kind); kind++)
        roll -= weight_of(kind);
    return kind->trait == TRAIT_COUNT || allows(kind->trait) ? kind : fault_kinds;
}

void faults_draw(struct dice *dice, uint32_t chosen)
{
    upsets = (struct upsets){.promised_pause = NEVER};
    uint32_t requests = 0;
    EACH_HOST(host)
        requests += host->plan->requests;
    const uint32_t count = (uint32_t)ONE_OF(dice, 1, 2, 2, 3, 3, 4, 5, MAX_FAULTS);
    uint32_t moment = 0;
    for (uint32_t i = 0; i < MAX_FAULTS; i++) {
        /* Faults often come in quick succession, so that one strikes the recovery from another. */
        moment = i > 0 && dice_percent(dice, 40) ? moment + dice_below(dice, 4)
                                                 : dice_below(dice, requests * 3 / 4);
        struct fault *fault = &faults[i];
        *fault = (struct fault){.number = i + 1, .after_requests = moment};
        fault->state = i < count && has_bit(chosen, i) ? FAULT_WAITING : FAULT_OVER;
        fault->dice = dice_split(dice);
        fault->kind = draw_kind(dice);
        fault->host = &hosts[dice_below(dice, scenario.host_count)];
        fault->portal = dice_below(dice, scenario.portal_count);
        fault->duration = dice_time(dice, 20 * MILLISECOND, 50 * SECOND);
        if (dice_percent(dice, 40) && !fault->kind->touches_all_paths)
            fault->duration = NEVER;
        fault->repeats = dice_percent(dice, 10) && !fault->kind->touches_all_paths ? 3 : 0;
        event_init(&fault->event, advance, fault);
    }
}

bool faults_hold_packets(void)
{
    EACH_WIRE(wire) {
        if (wire->is_stalled && wire->is_closed)
            return true;
    }
    return false;
}

void faults_release_packets(void)
{
    EACH_WIRE(wire)
        release_wire(wire);
}

void faults_end(void)
{
    for (struct fault *fault = faults; fault < faults + MAX_FAULTS; fault++) {
        fault->repeats = 0;
        event_set(&fault->event, NEVER);
        if (fault->state == FAULT_IN_FORCE)
            lift(fault);
        fault->state = FAULT_OVER;
    }
}

bool faults_are_in_force(void)
{
    for (const struct fault *fault = faults; fault < faults + MAX_FAULTS; fault++) {
        if (fault->state == FAULT_IN_FORCE)
            return true;
    }
    return false;
}
