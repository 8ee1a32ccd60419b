/* The kinds of fault, and when each strikes. */
#include "faults.h"

#include "array/array.h"
#include "engine/arena.h"
#include "hosts/workload.h"

enum fault_state {
    FAULT_WAITING,
    FAULT_AIMING,
    FAULT_STRIKING,
    FAULT_IN_FORCE,
    FAULT_OVER,
};

struct fault {
    const struct fault_kind *kind;
    enum fault_state state;
    struct dice dice;
    uint32_t after_requests;
    struct host *host;
    uint32_t portal;
    uint64_t duration; /* NEVER: until the others have had their say */
    uint32_t repeats;
    struct event event;
};

struct fault_kind {
    uint32_t weight;
    enum trait trait; /* TRAIT_COUNT when it needs none */
    bool touches_all; /* hosts */
    bool touches_all_paths;
    void (*begin)(struct fault *fault);
    void (*end)(struct fault *fault);
};

struct upsets upsets;
static struct fault faults[MAX_FAULTS];

static void announce(const struct fault *fault, const char *what)
{
    TELL(DETAIL_BRIEF, "FAULT", "%u: %s", (uint32_t)(fault - faults) + 1, what);
}

static const char *link_text(const struct fault *fault)
{
    return phrase("the link from %s to portal %u", fault->host->name, fault->portal + 1);
}

static void touch_now(uint64_t time)
{
    upsets.last_at = MAX(upsets.last_at, time);
}

/* Links. */

static bool is_on_link(const struct wire *wire, const struct fault *fault)
{
    return wire->host == fault->host && wire->portal == fault->portal;
}

static void release_wire(void *subject)
{
    struct wire *wire = subject;
    if (!wire->is_stalled || !(wire->is_closed || wire->error))
        return;
    TELL(DETAIL_BRIEF, "network", "delivers what %s had sent on connection %u", wire->host->name,
         wire->number);
    wire_resume(wire);
}

/* What a dead connection had sent is lost, comes soon, comes late, or waits to the end. */
static void decide_fate(struct fault *fault, struct wire *wire)
{
    const uint32_t roll = dice_below(&fault->dice, 100);
    if (roll < 15)
        wire_lose_packets(wire);
    if (roll < 30)
        after(MILLISECOND, release_wire, wire);
    else if (roll < 75)
        after(dice_time(&fault->dice, 50 * MILLISECOND, 60 * SECOND), release_wire, wire);
}

static void promise_pause(uint64_t pause)
{
    if (upsets.count == 1 && scenario.habits.time2wait == 0)
        upsets.promised_pause = pause + 500 * MILLISECOND;
}

static void reset_connections(struct fault *fault)
{
    EACH_WIRE(wire) {
        if (is_on_link(wire, fault) && !wire->is_closed && !wire->error) {
            wire_reset(wire);
            decide_fate(fault, wire);
        }
    }
}

static void cut(struct fault *fault)
{
    announce(fault, phrase("%s is reset", link_text(fault)));
    reset_connections(fault);
    promise_pause(0);
}

static void refuse(struct fault *fault)
{
    announce(fault, phrase("%s is reset, and stays down", link_text(fault)));
    fault->host->routes[fault->portal].refusals++;
    reset_connections(fault);
    promise_pause(0);
}

static void end_refusal(struct fault *fault)
{
    announce(fault, phrase("%s is back", link_text(fault)));
    fault->host->routes[fault->portal].refusals--;
}

static void silence_link(struct fault *fault)
{
    fault->host->routes[fault->portal].silences++;
    EACH_WIRE(wire) {
        if (is_on_link(wire, fault))
            wire_stall(wire);
    }
}

static void revive_link(struct fault *fault)
{
    if (--fault->host->routes[fault->portal].silences > 0)
        return;
    EACH_WIRE(wire) {
        if (is_on_link(wire, fault) && (wire->is_closed || wire->error))
            decide_fate(fault, wire);
        else if (is_on_link(wire, fault))
            wire_resume(wire);
    }
}

static void silence(struct fault *fault)
{
    announce(fault, phrase("%s falls silent", link_text(fault)));
    silence_link(fault);
    promise_pause(fault->host->plan->ping_timeout);
}

static void end_silence(struct fault *fault)
{
    announce(fault, phrase("%s is back", link_text(fault)));
    revive_link(fault);
}

static void isolate(struct fault *fault)
{
    announce(fault, phrase("all links of %s fall silent", fault->host->name));
    for (fault->portal = 0; fault->portal < scenario.portal_count; fault->portal++)
        silence_link(fault);
}

static void end_isolation(struct fault *fault)
{
    announce(fault, phrase("the links of %s are back", fault->host->name));
    for (fault->portal = 0; fault->portal < scenario.portal_count; fault->portal++)
        revive_link(fault);
}

/* The array. */

static void sicken(struct fault *fault)
{
    static const char *const symptoms[] = {NULL,   "02/08/00",   "ABORTED COMMAND",
                                           "BUSY", "by silence", "05/94/01"};
    const enum sickness sickness = dice_between(&fault->dice, 1, SICKNESS_COUNT - 1);
    announce(fault, phrase("portal %u answers I/O %s%s", fault->portal + 1,
                           sickness == SICK_SILENT ? "" : "with ", symptoms[sickness]));
    array.sickness[fault->portal] = sickness;
    upsets.sick_at = NEVER;
}

static void cure(struct fault *fault)
{
    announce(fault, phrase("portal %u is well again", fault->portal + 1));
    array.sickness[fault->portal] = HEALTHY;
    upsets.sick_at = now();
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        if (array.sickness[i] != HEALTHY)
            upsets.sick_at = NEVER;
    }
}

static void finish_moving(void *subject)
{
    const struct fault *fault = subject;
    const uint32_t side = 1 - scenario.portals[fault->portal].side;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        disk_give_to(&array.disks[lun], side);
    touch_now(now());
}

/* Away from the fault's portal. */
static void move_luns(struct fault *fault)
{
    if (scenario.habits.alua != ALUA_IMPLICIT)
        return;
    const enum access meanwhile =
        scenario.habits.passive == UNAVAILABLE ? UNAVAILABLE : TRANSITIONING;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        array_set_access(&array.disks[lun], meanwhile, meanwhile);
    const uint64_t time = dice_time(&fault->dice, 10 * MILLISECOND, 25 * SECOND);
    after(time, finish_moving, fault);
    touch_now(now() + time);
}

static void stop_array(void)
{
    for (uint32_t i = 0; i < scenario.controller_count; i++)
        array_stop_controller(i);
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        reservations_restart(&array.disks[lun].reservations);
    upsets.restarted = tick();
}

static void start_array(struct fault *fault)
{
    announce(fault, "the array is back");
    for (uint32_t i = 0; i < scenario.controller_count; i++)
        array_start_controller(i);
}

static void stop_controller(struct fault *fault)
{
    const uint32_t controller = scenario.portals[fault->portal].controller;
    announce(fault, phrase("controller %u stops", controller + 1));
    if (scenario.controller_count == 1) {
        stop_array();
        return;
    }
    array_stop_controller(controller);
    move_luns(fault);
}

static void start_controller(struct fault *fault)
{
    const uint32_t controller = scenario.portals[fault->portal].controller;
    announce(fault, phrase("controller %u is back", controller + 1));
    array_start_controller(controller);
}

static void lose_power(struct fault *fault)
{
    announce(fault, "the array loses power");
    stop_array();
    upsets.power_lost = tick();
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        disk_lose_cache(&array.disks[lun]);
}

static void change_tags(struct fault *fault)
{
    announce(fault, "the array restarts, with other portal group tags");
    stop_array();
    array.tag_shift += 10;
    upsets.tags_changed = true;
}

/* The hosts. */

static uint64_t draw_downtime(struct fault *fault)
{
    const uint64_t time = dice_time(&fault->dice, 10 * MILLISECOND, 8 * SECOND);
    touch_now(now() + time);
    return time;
}

static void kill_host(struct fault *fault, enum ending ending)
{
    EACH_WIRE(wire) {
        if (wire->host == fault->host && !wire->is_closed && dice_percent(&fault->dice, 60)) {
            wire_stall(wire);
            decide_fate(fault, wire);
        }
    }
    host_kill(fault->host, ending, draw_downtime(fault));
}

static void crash(struct fault *fault)
{
    announce(fault, phrase("the process of %s crashes", fault->host->name));
    kill_host(fault, CRASHED);
}

static void reboot(struct fault *fault)
{
    announce(fault, phrase("%s loses power", fault->host->name));
    kill_host(fault, REBOOTED);
}

static void log_in_anew(struct fault *fault)
{
    announce(fault, phrase("%s is to log out and in again", fault->host->name));
    host_log_out(fault->host, draw_downtime(fault));
}

static void hang(struct fault *fault)
{
    const uint64_t time = dice_time(&fault->dice, 100 * MILLISECOND, 20 * SECOND);
    announce(fault, phrase("%s hangs for %.1f s", fault->host->name, seconds(time)));
    fault->host->process.stopped_until = now() + time;
    touch_now(now() + time);
}

/* The write is slowed as it is aimed at; here it may lose its link as well. */
static void after_slowing(struct fault *fault)
{
    if (dice_percent(&fault->dice, 70))
        cut(fault);
    upsets.promised_pause = NEVER;
}

static const struct fault_kind kinds[] = {
    {14, TRAIT_COUNT, .begin = cut},
    {20, TRAIT_COUNT, .begin = refuse, end_refusal},
    {16, TRAIT_COUNT, .begin = silence, end_silence},
    {3, TRAIT_COUNT, .touches_all_paths = true, isolate, end_isolation},
    {10, TRAIT_SLOW_STORAGE, true, true, .begin = after_slowing},
    {10, TRAIT_SICK_PATHS, true, .begin = sicken, cure},
    {4, TRAIT_ALUA, true, true, .begin = move_luns},
    {5, TRAIT_COUNT, true, true, stop_controller, start_controller},
    {4, TRAIT_POWER_LOSS, true, true, lose_power, start_array},
    {1, TRAIT_TAG_CHANGE, true, true, change_tags, start_array},
    {5, TRAIT_RESTARTS, .touches_all_paths = true, .begin = crash},
    {2, TRAIT_RESTARTS, .touches_all_paths = true, .begin = reboot},
    {3, TRAIT_RESTARTS, .touches_all_paths = true, .begin = log_in_anew},
    {3, TRAIT_COUNT, .touches_all_paths = true, .begin = hang},
};

/* When faults strike. */

static void note_trouble(const struct fault *fault)
{
    const struct fault_kind *kind = fault->kind;
    touch_now(now());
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
    else if (fault->state == FAULT_AIMING && fault->kind->begin == after_slowing)
        fault->state = FAULT_OVER;
    else
        strike(fault);
}

void faults_follow_progress(void)
{
    for (struct fault *fault = faults; fault < faults + MAX_FAULTS; fault++) {
        if (fault->state != FAULT_WAITING || fault->after_requests > workload.count)
            continue;
        const bool aims = dice_percent(&fault->dice, 80) || fault->kind->begin == after_slowing;
        fault->state = aims ? FAULT_AIMING : FAULT_STRIKING;
        event_set(&fault->event, now() + (aims ? 5 * SECOND : dice_time(&fault->dice, 10, SECOND)));
    }
}

static void slow_down(struct fault *fault, const struct wire *wire, struct packet *packet)
{
    packet->storage_time = dice_time(&fault->dice, 200 * MILLISECOND, 12 * SECOND);
    announce(fault, phrase("the write that %s has sent on connection %u will take %.1f s to store",
                           wire->host->name, wire->number, seconds(packet->storage_time)));
    touch_now(now() + packet->storage_time);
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
        const bool slows = fault->kind->begin == after_slowing;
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

static const struct fault_kind *draw_kind(struct dice *dice)
{
    uint32_t total = 0;
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
        total += kinds[i].weight;
    const struct fault_kind *kind = kinds;
    for (uint32_t roll = dice_below(dice, total); roll >= kind->weight; kind++)
        roll -= kind->weight;
    const bool applies = (kind->trait == TRAIT_COUNT || allows(kind->trait)) &&
                         (kind->trait != TRAIT_ALUA || scenario.habits.alua == ALUA_IMPLICIT);
    return applies ? kind : kinds;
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
        *fault = (struct fault){.after_requests = moment};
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
