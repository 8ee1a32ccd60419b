/* Draws a scenario. docs/targets.md says on which real target each habit was seen. */
#include "scenario.h"

#include <stdio.h>

#include "engine/story.h"

struct scenario scenario;

const struct trait_name trait_names[TRAIT_COUNT] = {
    [TRAIT_GATEWAYS] = {"gateways", "two controllers that both say portal group 1"},
    [TRAIT_TWINS] = {"twins", "the second controller has other disks, with the same WWIDs"},
    [TRAIT_PORTAL_GROUPS] = {"portal-groups", "several portal groups"},
    [TRAIT_DUPLICATE_ISID] = {"duplicate-isid", "a login ends no older session"},
    [TRAIT_ONE_SESSION] = {"one-session", "an initiator may have one session at a time"},
    [TRAIT_SLOW_STORAGE] = {"slow-storage", "a write stays in the storage for seconds"},
    [TRAIT_HASTY_SESSIONS] = {"hasty-sessions", "a new session's commands overtake such a write"},
    [TRAIT_SICK_PATHS] = {"sick-paths", "a portal answers pings, but fails or ignores commands"},
    [TRAIT_ALUA] = {"alua", "LUNs move between two port groups"},
    [TRAIT_UNAVAILABLE] = {"unavailable", "ports that answer with peripheral qualifier 001b"},
    [TRAIT_EXPLICIT_ALUA] = {"explicit-alua", "a LUN moves only when a host asks"},
    [TRAIT_TAG_CHANGE] = {"tag-change", "a restart changes the portal group tags"},
    [TRAIT_POWER_LOSS] = {"power-loss", "the array loses its write cache"},
    [TRAIT_RESTARTS] = {"restarts", "hosts crash, or log out and in again"},
    [TRAIT_SHARING] = {"sharing", "several hosts write to one LUN"},
    [TRAIT_ZEROES] = {"zeroes", "writes of bytes that anybody might write, and discards"},
    [TRAIT_HOLD] = {"hold", "hosts that hold I/O for a limited time"},
    [TRAIT_NO_RESET] = {"no-reset", "the check that no host resets a LUN unless it was told to"},
    [TRAIT_PAUSES] = {"pauses", "the check of how long a failover takes"},
    [TRAIT_FENCING] = {"fencing", "clusters whose nodes fence each other"},
};

static const struct habits products[PRODUCT_COUNT] = {
    [TGT] = {.name = "tgt",
             .vendor = "IET",
             .model = "VIRTUAL-DISK",
             .greets_with_reset = true,
             .reset_spares_writes = true,
             .registers_sessions = true},
    [LIO] = {.name = "lio",
             .vendor = "LIO-ORG",
             .model = "disk",
             .reports_aborts = true,
             .has_preempt_and_abort = true,
             .has_aptpl = true,
             .has_full_status = true,
             .judges_by_name = true,
             .counts_late = true,
             .aborts_by_holder = true},
    [SCST] = {.name = "scst",
              .vendor = "SCST_FIO",
              .model = "disk",
              .succession = COMMANDS_WAIT,
              .greets_with_reset = true,
              .has_preempt_and_abort = true,
              .has_aptpl = true,
              .has_full_status = true,
              .reverses_isids = true,
              .abort_holds_all = true},
    [SPDK] = {.name = "spdk",
              .vendor = "INTEL",
              .model = "Malloc disk",
              .reinstates_across_groups = true,
              .reset_spares_writes = true,
              .lacks_abort_task = true,
              .registers_sessions = true,
              .has_full_status = true,
              .reverses_keys = true,
              .preempts_sender = true},
};

const char *product_name(uint32_t product)
{
    return products[product].name;
}

/* Rolls even for a trait that is left out, so that the rest of the scenario stays the same. */
static bool draws(struct dice *dice, enum trait trait, uint32_t percent)
{
    return dice_percent(dice, percent) && allows(trait);
}

static void draw_habits(struct dice *dice)
{
    const enum product product = scenario.product;
    struct habits *habits = &scenario.habits;
    *habits = products[product];
    if (dice_percent(dice, 25))
        habits->vendor = "REBRAND";
    habits->keeps_duplicate_isids = draws(dice, TRAIT_DUPLICATE_ISID, 35) && product == SPDK;
    if (draws(dice, TRAIT_HASTY_SESSIONS, 100) && product == SPDK)
        habits->succession = NOTHING_WAITS;
    habits->restores_keys_at_login = dice_percent(dice, 50) && product == LIO;
    habits->has_compare_and_write = dice_percent(dice, 75);
    habits->has_fua = dice_percent(dice, 75);
    habits->has_cache = dice_percent(dice, 70);
    habits->is_thin = dice_percent(dice, 50);
    habits->immediate_data = dice_percent(dice, 80);
    habits->initial_r2t = dice_percent(dice, 60);
    habits->time2wait = dice_percent(dice, 70) ? 0 : 2;
}

static void draw_portals(struct dice *dice)
{
    const enum product product = scenario.product;
    scenario.portal_count = (uint32_t)ONE_OF(dice, 1, 2, 2, 2, 2, 3, 4);
    const bool several = scenario.portal_count > 1;
    /* Two tgtd share no reservations. */
    const bool gateways = draws(dice, TRAIT_GATEWAYS, 50) && several &&
                          (product == SCST || (product == TGT && !scenario.is_cluster));
    const bool groups =
        draws(dice, TRAIT_PORTAL_GROUPS, 55) && several && (product == LIO || product == SPDK);
    scenario.controller_count = gateways ? 2 : 1;
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        const uint32_t side = gateways || groups ? i % SIDES : 0;
        scenario.portals[i] = (struct portal_plan){
            .controller = gateways ? side : 0,
            .side = side,
            .tag = (uint16_t)(groups ? 1 + side : 1),
        };
    }

    struct habits *habits = &scenario.habits;
    habits->allows_one_session =
        draws(dice, TRAIT_ONE_SESSION, 30) && !several && !habits->keeps_duplicate_isids;
    const bool alua =
        draws(dice, TRAIT_ALUA, 50) && (gateways || groups) && (product == LIO || product == SCST);
    const bool is_explicit = draws(dice, TRAIT_EXPLICIT_ALUA, 25);
    const bool unavailable = draws(dice, TRAIT_UNAVAILABLE, 40) && !is_explicit;
    const bool standby = dice_percent(dice, 40) || is_explicit;
    habits->alua = !alua ? ALUA_NONE : is_explicit ? ALUA_EXPLICIT : ALUA_IMPLICIT;
    habits->has_twins = draws(dice, TRAIT_TWINS, 15) && gateways && !alua && !scenario.is_cluster;
    habits->passive = unavailable ? UNAVAILABLE : standby ? STANDBY : NON_OPTIMISED;
}

static void draw_timeouts(struct dice *dice, struct host_plan *host)
{
    const struct habits *habits = &scenario.habits;
    const bool defaults = dice_percent(dice, 25);
    host->ping_interval = host->ping_timeout = defaults ? 5 * SECOND : 2 * SECOND;
    host->command_timeout = defaults ? 60 * SECOND : 4 * SECOND;
    host->recovery_timeout = defaults ? 10 * SECOND : 2 * SECOND;
    host->login_timeout = defaults ? 15 * SECOND : 5 * SECOND;
    host->proof_wait = defaults ? DEFAULT_PROOF_WAIT : ONE_OF(dice, SECOND, 5 * SECOND, NEVER);
    if (host->proof_wait == NEVER && (habits->keeps_duplicate_isids || habits->allows_one_session))
        host->proof_wait = 5 * SECOND;
    host->hold = draws(dice, TRAIT_HOLD, 10) && !defaults ? 10 * SECOND : NEVER;
    host->resets_luns = dice_percent(dice, 10) && !defaults;
}

static void draw_hosts(struct dice *dice)
{
    scenario.host_count =
        (uint32_t)(scenario.is_cluster ? ONE_OF(dice, 2, 2, 3, 4) : ONE_OF(dice, 1, 1, 2, 2, 3));
    const bool sharing = draws(dice, TRAIT_SHARING, 65) || scenario.is_cluster;
    const bool declared = dice_percent(dice, 45) && !scenario.is_cluster;
    if (!sharing)
        scenario.host_count = MIN(scenario.host_count, MAX_LUNS);
    scenario.lun_count =
        sharing || scenario.host_count == 1 ? 1 + dice_percent(dice, 25) : MAX_LUNS;

    const uint32_t all_portals = (1U << scenario.portal_count) - 1;
    for (uint32_t i = 0; i < scenario.host_count; i++) {
        struct host_plan *host = &scenario.hosts[i];
        const bool has_all = dice_percent(dice, 85) || scenario.habits.alua != ALUA_NONE ||
                             scenario.habits.has_twins;
        host->portals = has_all ? all_portals : dice_between(dice, 1, all_portals);
        host->discovers = dice_percent(dice, 15) && has_all && scenario.controller_count == 1;
        host->luns = sharing || scenario.host_count == 1 ? (1U << scenario.lun_count) - 1 : 1U << i;
        host->declares_sharing = sharing && declared && scenario.host_count > 1;
        host->requests = dice_between(dice, 20, 70) / (1 + scenario.host_count / 2);
        host->depth = (uint32_t)ONE_OF(dice, 1, 2, 4, 8);
        host->trusts_wwid = dice_percent(dice, 30) && !scenario.habits.has_twins;
        host->sessions = dice_percent(dice, 8) && !scenario.habits.allows_one_session ? 2 : 1;
        host->has_unrelated_isids = dice_percent(dice, 50);
        host->omits_aptpl = dice_percent(dice, 15) && scenario.aptpl;
        draw_timeouts(dice, host);
    }
    /* A write of part of a block rewrites the rest, which no two hosts can do safely. */
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++)
        scenario.block_sizes[lun] =
            dice_percent(dice, 15) && !lun_is_shared(lun) ? 2 * SECTOR_SIZE : SECTOR_SIZE;
}

void scenario_draw(struct dice *dice, uint32_t traits, uint32_t allowed_products)
{
    scenario = (struct scenario){.traits = traits};
    struct dice product_dice = dice_split(dice);
    do
        scenario.product = dice_below(&product_dice, PRODUCT_COUNT);
    while (!has_bit(allowed_products, scenario.product));
    scenario.is_cluster = draws(dice, TRAIT_FENCING, 25);
    draw_habits(dice);
    scenario.aptpl = dice_percent(dice, 70) && scenario.habits.has_aptpl;
    scenario.keys_by_position = dice_percent(dice, 50);
    scenario.common_percent = (uint32_t)ONE_OF(dice, 0, 10, 20, 50) * allows(TRAIT_ZEROES);
    scenario.flush_percent = (uint32_t)ONE_OF(dice, 3, 12, 12, 25);
    draw_portals(dice);
    draw_hosts(dice);
}

bool lun_is_shared(uint32_t lun)
{
    uint32_t users = 0;
    for (uint32_t i = 0; i < scenario.host_count; i++)
        users += has_bit(scenario.hosts[i].luns, lun);
    return users > 1;
}

static void mention(bool is_so, const char *words)
{
    if (is_so)
        printf("; %s", words);
}

static void tell_habits(const struct habits *habits)
{
    printf("The array is like %s, with vendor %s and DefaultTime2Wait=%u", habits->name,
           habits->vendor, habits->time2wait);
    mention(habits->succession == COMMANDS_WAIT, "it answers a login before old tasks have ended");
    mention(habits->succession == NOTHING_WAITS, "new sessions do not wait for old tasks");
    mention(habits->keeps_duplicate_isids, "a login ends no old session");
    mention(habits->has_twins, "controller 2 is another server, set up alike");
    mention(habits->allows_one_session, "one session for each initiator");
    mention(habits->reset_spares_writes, "a reset leaves writes that wait for data");
    mention(habits->lacks_abort_task, "no ABORT TASK");
    mention(!habits->has_compare_and_write, "no COMPARE AND WRITE");
    mention(!habits->immediate_data, "no immediate data");
    mention(habits->has_cache, habits->has_fua ? "a write cache" : "a write cache and no FUA");
    mention(habits->alua != ALUA_NONE,
            habits->alua == ALUA_EXPLICIT ? "explicit ALUA" : "implicit ALUA");
    mention(habits->alua != ALUA_NONE && habits->passive != NON_OPTIMISED,
            habits->passive == STANDBY ? "one side on standby" : "one side unavailable");
    mention(scenario.is_cluster && scenario.aptpl,
            habits->restores_keys_at_login ? "APTPL, with keys that return at login" : "APTPL");
    puts(".");
}

static const char *limit_text(uint64_t time)
{
    return time == NEVER ? "forever" : phrase("%g", seconds(time));
}

static void tell_host(uint32_t index, const struct host_plan *host)
{
    printf("  host%u: portals", index + 1);
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        if (has_bit(host->portals, i))
            printf(" %u", i + 1);
    }
    printf("; LUNs%s%s; ping-timeout %g, command-timeout %g, proof-wait %s, hold %s",
           has_bit(host->luns, 0) ? " 0" : "", has_bit(host->luns, 1) ? " 1" : "",
           seconds(host->ping_timeout), seconds(host->command_timeout),
           limit_text(host->proof_wait), limit_text(host->hold));
    mention(host->declares_sharing, "shared");
    mention(host->resets_luns, "lun-reset");
    mention(host->trusts_wwid, "trust-wwid");
    mention(host->sessions > 1, "two sessions");
    mention(host->discovers, "multipath");
    mention(scenario.is_cluster,
            host->omits_aptpl ? "a cluster node without aptpl" : "a cluster node");
    putchar('\n');
}

void scenario_tell(void)
{
    tell_habits(&scenario.habits);
    for (uint32_t i = 0; i < scenario.portal_count; i++)
        printf("  portal %u: 127.0.0.%u, controller %u, portal group %u\n", i + 1, i + 1,
               scenario.portals[i].controller + 1, scenario.portals[i].tag);
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        if (scenario.block_sizes[lun] != SECTOR_SIZE)
            printf("  LUN %u: two sectors to a block\n", lun);
    }
    for (uint32_t i = 0; i < scenario.host_count; i++)
        tell_host(i, &scenario.hosts[i]);
}
