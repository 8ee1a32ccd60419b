/* What each kind of fault does as it begins, and as it ends. */
#include "faults/kinds.h"

#include "array/array.h"
#include "hosts/cluster.h"
#include "judge/judge.h"

void fault_announce(const struct fault *fault, const char *what)
{
    TELL(DETAIL_BRIEF, "FAULT", "%u: %s", fault->number, what);
}

static const char *link_text(const struct fault *fault)
{
    return phrase("the link from %s to portal %u", fault->host->name, fault->portal + 1);
}

/* Links. */

static bool is_on_link(const struct wire *wire, const struct fault *fault)
{
    return wire->host == fault->host && wire->portal == fault->portal;
}

void release_wire(void *subject)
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
    fault_announce(fault, phrase("%s is reset", link_text(fault)));
    reset_connections(fault);
    promise_pause(0);
}

static void refuse(struct fault *fault)
{
    fault_announce(fault, phrase("%s is reset, and stays down", link_text(fault)));
    fault->host->routes[fault->portal].refusals++;
    reset_connections(fault);
    promise_pause(0);
}

static void end_refusal(struct fault *fault)
{
    fault_announce(fault, phrase("%s is back", link_text(fault)));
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
    fault_announce(fault, phrase("%s falls silent", link_text(fault)));
    silence_link(fault);
    promise_pause(fault->host->plan->ping_timeout);
}

static void end_silence(struct fault *fault)
{
    fault_announce(fault, phrase("%s is back", link_text(fault)));
    revive_link(fault);
}

static void isolate(struct fault *fault)
{
    fault_announce(fault, phrase("all links of %s fall silent", fault->host->name));
    for (fault->portal = 0; fault->portal < scenario.portal_count; fault->portal++)
        silence_link(fault);
}

static void end_isolation(struct fault *fault)
{
    fault_announce(fault, phrase("the links of %s are back", fault->host->name));
    for (fault->portal = 0; fault->portal < scenario.portal_count; fault->portal++)
        revive_link(fault);
}

/* The array. */

static void sicken(struct fault *fault)
{
    static const char *const symptoms[] = {NULL,   "02/08/00",   "ABORTED COMMAND",
                                           "BUSY", "by silence", "05/94/01"};
    const enum sickness sickness = dice_between(&fault->dice, 1, SICK_NOT_MY_LUN);
    fault_announce(fault, phrase("portal %u answers I/O %s%s", fault->portal + 1,
                                 sickness == SICK_SILENT ? "" : "with ", symptoms[sickness]));
    array.sickness[fault->portal] = sickness;
    upsets.sick_at = NEVER;
}

static void cure(struct fault *fault)
{
    fault_announce(fault, phrase("portal %u is well again", fault->portal + 1));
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
    upset_until(now());
}

/* Away from the fault's portal. */
static void move_luns(struct fault *fault)
{
    if (scenario.habits.alua != ALUA_IMPLICIT)
        return;
    const enum port_state meanwhile =
        scenario.habits.passive == UNAVAILABLE ? UNAVAILABLE : TRANSITIONING;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        array_set_access(&array.disks[lun], meanwhile, meanwhile);
    const uint64_t time = dice_time(&fault->dice, 200 * MILLISECOND, 50 * SECOND);
    after(time, finish_moving, fault);
    upset_until(now() + time);
}

static void fail_over(struct fault *fault)
{
    fault_announce(fault, phrase("the LUNs move away from portal %u", fault->portal + 1));
    move_luns(fault);
    if (dice_percent(&fault->dice, 40))
        cut(fault);
    upsets.promised_pause = NEVER;
}

static void stop_array(void)
{
    for (uint32_t i = 0; i < scenario.controller_count; i++)
        array_stop_controller(i);
    bool loses_keys = false;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        loses_keys |= !array.disks[lun].reservations.aptpl;
        reservations_restart(&array.disks[lun].reservations);
    }
    EACH_HOST(host) {
        if (loses_keys)
            cluster_lose_key(host);
    }
    upsets.restarted = tick();
}

static void start_array(struct fault *fault)
{
    fault_announce(fault, "the array is back");
    for (uint32_t i = 0; i < scenario.controller_count; i++)
        array_start_controller(i);
}

static void stop_controller(struct fault *fault)
{
    const uint32_t controller = scenario.portals[fault->portal].controller;
    fault_announce(fault, phrase("controller %u stops", controller + 1));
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
    fault_announce(fault, phrase("controller %u is back", controller + 1));
    array_start_controller(controller);
}

static void lose_power(struct fault *fault)
{
    fault_announce(fault, "the array loses power");
    stop_array();
    upsets.power_lost = tick();
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        disk_lose_cache(&array.disks[lun]);
}

static void change_tags(struct fault *fault)
{
    fault_announce(fault, "the array restarts, with other portal group tags");
    stop_array();
    array.tag_shift += 10;
    upsets.tags_changed = true;
}

/* The hosts. */

static uint64_t draw_downtime(struct fault *fault)
{
    const uint64_t time = dice_time(&fault->dice, 10 * MILLISECOND, 8 * SECOND);
    upset_until(now() + time);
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
    fault_announce(fault, phrase("the process of %s crashes", fault->host->name));
    kill_host(fault, CRASHED);
}

static void reboot(struct fault *fault)
{
    fault_announce(fault, phrase("%s loses power", fault->host->name));
    kill_host(fault, REBOOTED);
}

static void log_in_anew(struct fault *fault)
{
    fault_announce(fault, phrase("%s is to log out and in again", fault->host->name));
    host_log_out(fault->host, draw_downtime(fault));
}

static void hang(struct fault *fault)
{
    const uint64_t time = dice_time(&fault->dice, 100 * MILLISECOND, 20 * SECOND);
    fault_announce(fault, phrase("%s hangs for %.1f s", fault->host->name, seconds(time)));
    fault->host->process.stopped_until = now() + time;
    upset_until(now() + time);
}

/* Clusters. */

static void order_fence(void *subject)
{
    struct fault *fault = subject;
    const bool is_duel = dice_percent(&fault->dice, 20);
    cluster_fence(fault->host, &fault->dice, is_duel,
                  dice_time(&fault->dice, 10 * MILLISECOND, 30 * SECOND));
}

static void fence(struct fault *fault)
{
    fault_announce(fault, phrase("%s is to be fenced", fault->host->name));
    order_fence(fault);
}

/* The array may restart while the victim is away. */
static void isolate_and_fence(struct fault *fault)
{
    isolate(fault);
    if (dice_percent(&fault->dice, 25)) {
        fault_announce(fault, "the array restarts");
        stop_array();
        start_array(fault);
        hosts_trouble_all();
    }
    const uint64_t delay = dice_time(&fault->dice, 10 * MILLISECOND, 10 * SECOND);
    after(delay, order_fence, fault);
    upset_until(now() + delay);
}

static void reinstall(struct fault *fault)
{
    /* Taking over from the former login needs a second session, and the key that it had. */
    if (scenario.habits.allows_one_session || upsets.nodelist_changed) {
        reboot(fault);
        return;
    }
    upsets.state_was_lost = true;
    fault_announce(fault,
                   phrase("%s loses power, and its stored ISIDs and keys", fault->host->name));
    kill_host(fault, REBOOTED);
    cluster_forget(fault->host);
}

static void hide_keys(struct fault *fault)
{
    /* A node that is misled as it changes its key leaves the old one for a person to remove. */
    if (upsets.nodelist_changed) {
        sicken(fault);
        return;
    }
    fault_announce(fault, phrase("portal %u lists no keys", fault->portal + 1));
    array.sickness[fault->portal] = SICK_WITHOUT_KEYS;
    upsets.sick_at = NEVER;
    upsets.keys_were_hidden = true;
}

/* A node that has never seen the old nodelist cannot tell whose an old key is. */
static bool all_know_the_nodelist(void)
{
    EACH_HOST(host) {
        if (!host->node_keys[0])
            return false;
    }
    return !upsets.state_was_lost;
}

static void shorten_nodelist(struct fault *fault)
{
    if (scenario.keys_by_position && !upsets.nodelist_changed && !upsets.keys_were_hidden &&
        all_know_the_nodelist()) {
        fault_announce(fault, "a node that never registered leaves the nodelist, so keys change");
        upsets.nodelist_changed = tick();
        cluster_shorten_nodelist(&fault->dice);
    }
    if (dice_percent(&fault->dice, 70))
        fence(fault);
}

static void reserve_again(void *subject)
{
    (void)subject;
    judge_release();
    EACH_HOST(host)
        cluster_lose_key(host);
}

static void release_reservations(struct fault *fault)
{
    fault_announce(fault, "an administrator releases the reservations");
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        reservations_release(&array.disks[lun].reservations);
    upsets.released = tick();
    EACH_HOST(host)
        cluster_void_fence(host);
    after(5 * SECOND, reserve_again, NULL);
    upset_until(now() + 5 * SECOND);
}

/* The write is slowed as it is aimed at; here it may lose its link as well. */
static void after_slowing(struct fault *fault)
{
    if (dice_percent(&fault->dice, 70))
        cut(fault);
    if (scenario.is_cluster && dice_percent(&fault->dice, 50))
        fence(fault);
    upsets.promised_pause = NEVER;
}

const struct fault_kind fault_kinds[] = {
    {14, TRAIT_COUNT, .begin = cut},
    {20, TRAIT_COUNT, .begin = refuse, end_refusal},
    {16, TRAIT_COUNT, .begin = silence, end_silence},
    {3, TRAIT_COUNT, .touches_all_paths = true, isolate, end_isolation},
    {10, TRAIT_SLOW_STORAGE, true, true, .begin = after_slowing},
    {10, TRAIT_SICK_PATHS, true, .begin = sicken, cure},
    {25, TRAIT_ALUA, true, true, .begin = fail_over},
    {5, TRAIT_COUNT, true, true, .begin = stop_controller, start_controller},
    {7, TRAIT_POWER_LOSS, true, true, .begin = lose_power, start_array},
    {1, TRAIT_TAG_CHANGE, true, true, .begin = change_tags, start_array},
    {5, TRAIT_RESTARTS, .touches_all_paths = true, .begin = crash},
    {2, TRAIT_RESTARTS, .touches_all_paths = true, .begin = reboot},
    {3, TRAIT_RESTARTS, .touches_all_paths = true, .begin = log_in_anew},
    {3, TRAIT_COUNT, .touches_all_paths = true, .begin = hang},
    {30, TRAIT_FENCING, .touches_all_paths = true, .begin = fence},
    {20, TRAIT_FENCING, .touches_all_paths = true, isolate_and_fence, end_isolation},
    {6, TRAIT_FENCING, .touches_all_paths = true, .begin = reinstall},
    {4, TRAIT_FENCING, true, .begin = hide_keys, cure},
    {4, TRAIT_FENCING, true, true, .begin = shorten_nodelist},
    {3, TRAIT_FENCING, true, true, .begin = release_reservations},
};

const size_t fault_kind_count = ARRAY_SIZE(fault_kinds);
