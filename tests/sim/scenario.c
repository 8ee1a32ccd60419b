#include "sim/scenario.h"

#include "sim/faults.h"
#include "unit/support/random.h"

#define PICK(state, ...)                                                                           \
    ((const uint32_t[]){                                                                           \
        __VA_ARGS__})[random_below(state, ARRAY_SIZE(((const uint32_t[]){__VA_ARGS__})))]

static struct session_config plain_config(const struct params *offer)
{
    struct session_config config;
    session_config_init(&config);
    strcpy(config.initiator_name, "iqn.2026-01.test.holdfast:initiator");
    strcpy(config.target_name, "iqn.2026-01.test.holdfast:simulated");
    memcpy(config.isid, "\x80\x01\x02\x03\x00\x01", ISID_SIZE);
    config.portals[0] = (struct portal){"127.0.0.1", 1};
    config.portal_count = 1;
    config.offer = *offer;
    config.login_timeout = 15 * SECOND;
    config.ping_interval = 5 * SECOND;
    config.ping_timeout = 5 * SECOND;
    config.command_timeout = 60 * SECOND;
    config.recovery_timeout = 10 * SECOND;
    return config;
}

struct scenario scenario_plain(uint32_t level, uint32_t connections)
{
    const struct params params = {
        .header_digest = DIGEST_CRC32C,
        .data_digest = DIGEST_CRC32C,
        .max_recv_data_segment_length = 512,
        .max_connections = connections,
        .initial_r2t = true,
        .max_burst_length = 2048,
        .first_burst_length = 1024,
        .default_time2retain = 60,
        .max_outstanding_r2t = 1,
        .data_pdu_in_order = true,
        .data_sequence_in_order = true,
        .error_recovery_level = level,
    };
    return (struct scenario){
        .config = plain_config(&params),
        .target = params,
        .habits = {.window = 16,
                   .first_stat_sn = 100,
                   .data_in_size = 4096,
                   .fences_resets = true,
                   .hang = 1000 * SECOND,
                   .time2retain = 60,
                   .logout_refusal = LOGOUT_CLEANUP_FAILED,
                   .tmf_refusal = TMF_REJECTED,
                   .command_refusal = REJECT_INVALID_FIELD,
                   .login_refusal = 0x0301},
        .latency = 100,
    };
}

void scenario_set_personality(struct scenario *scenario, enum personality personality)
{
    struct habits *habits = &scenario->habits;
    habits->personality = personality;
    if (personality == PERSONALITY_STRICT)
        return;

    const bool lio = personality == PERSONALITY_LIO;
    habits->data_in_size = 4096;
    habits->status_in_data = true;
    habits->sets_a_bit = habits->renumbers_r2ts = habits->announces_lost_cid = lio;
    habits->waits_for_data_ack = habits->ignores_exp_data_sn = habits->fences_resets = false;
    habits->ends_damaged_writes = !lio;
    scenario->target.data_pdu_in_order = scenario->target.data_sequence_in_order = true;
    scenario->target.max_outstanding_r2t = 1;
    if (!lio)
        scenario->target.max_connections = 1;
}

static bool one_in(uint64_t *state, uint32_t odds)
{
    return random_below(state, odds) == 0;
}

static void pick_params(struct scenario *scenario, uint64_t *state)
{
    struct params *params = &scenario->target;
    params->header_digest = one_in(state, 4) ? DIGEST_NONE : DIGEST_CRC32C;
    params->data_digest = one_in(state, 6) ? DIGEST_NONE : DIGEST_CRC32C;
    params->initial_r2t = one_in(state, 2);
    params->immediate_data = one_in(state, 2);
    params->max_burst_length = PICK(state, 512, 1024, 1500, 2048, 8192);
    params->first_burst_length = PICK(state, 512, 700, 1024, 8192);
    params->first_burst_length = MIN(params->first_burst_length, params->max_burst_length);
    params->default_time2wait = PICK(state, 0, 0, 1, 2);
    params->default_time2retain = PICK(state, 0, 2, 60, 60, 60, 60);
    params->data_pdu_in_order = one_in(state, 2);
    params->data_sequence_in_order = one_in(state, 2);
    params->max_outstanding_r2t = PICK(state, 1, 2, 4);
    if (params->data_sequence_in_order && params->error_recovery_level > 0)
        params->max_outstanding_r2t = 1; /* 13.19 */
    params->max_recv_data_segment_length = PICK(state, 512, 512, 1024, 8192);

    scenario->config.offer = *params;
    scenario->config.offer.max_recv_data_segment_length = PICK(state, 512, 512, 1024, 8192);
    if (one_in(state, 2))
        scenario->config.offer.error_recovery_level = 2;
}

static void pick_habits(struct habits *habits, uint64_t *state)
{
    habits->window = PICK(state, 1, 2, 4, 16, 32);
    habits->first_stat_sn = PICK(state, 0, 1U << 31, 1000);
    habits->first_stat_sn -= random_below(state, 24);
    habits->data_in_size = PICK(state, 128, 300, 512, 4096, 4096);
    habits->status_in_data = one_in(state, 2);
    habits->sets_a_bit = !one_in(state, 3);
    habits->waits_for_data_ack = one_in(state, 3);
    habits->ends_damaged_writes = one_in(state, 4);
    habits->ignores_exp_data_sn = one_in(state, 4);
    habits->renumbers_r2ts = one_in(state, 2);
    habits->fences_resets = !one_in(state, 3);
    habits->rejects_while_leaving = one_in(state, 2);
    habits->announces_lost_cid = one_in(state, 2);
    habits->hang = PICK(state, 59999, 60001, 65000, 75000, 140000, 1000000) * MILLISECOND;
    habits->time2wait = (uint16_t)PICK(state, 0, 0, 1, 3);
    habits->time2retain = (uint16_t)PICK(state, 0, 2, 60, 60, 60, 60);
    habits->logout_refusal = (uint8_t)PICK(state, LOGOUT_NO_RECOVERY, LOGOUT_CLEANUP_FAILED);
    habits->tmf_refusal = (uint8_t)PICK(state, TMF_NO_REASSIGNMENT, TMF_NOT_SUPPORTED,
                                        TMF_NOT_AUTHORISED, TMF_REJECTED);
    habits->command_refusal =
        (uint8_t)PICK(state, REJECT_INVALID_FIELD, REJECT_NOT_SUPPORTED, REJECT_OUT_OF_RESOURCES);
    habits->login_refusal = (uint16_t)PICK(state, 0x0203, 0x0206, 0x0301, 0x0302);
}

/* A random few kinds. */
static uint64_t pick_faults(enum fault harshest, uint64_t *state)
{
    const uint32_t odds = PICK(state, 2, 3, 5);
    uint64_t faults = 0;
    for (uint32_t fault = FAULT_NONE + 1; fault <= harshest; fault++)
        faults |= (uint64_t)one_in(state, odds) << fault;
    return faults;
}

/*
 * One harsh fault excuses any remedy for the rest of a run. So half of the runs have only faults
 * that a low stage heals, and most of those a target that has the stage.
 */
static uint32_t pick_level(enum fault harshest, uint64_t *state)
{
    if (harshest == FAULT_COUNT - 1 || one_in(state, 6))
        return PICK(state, 0, 1, 2, 2);
    return harshest == LAST_MILD_FAULT ? PICK(state, 1, 2) : 2;
}

struct scenario scenario_from_seed(uint64_t seed)
{
    uint64_t state = ~seed;
    const enum fault harshest =
        PICK(&state, LAST_MILD_FAULT, LAST_CONNECTION_FAULT, FAULT_COUNT - 1, FAULT_COUNT - 1);
    const uint32_t level = pick_level(harshest, &state);
    struct scenario scenario = scenario_plain(level, PICK(&state, 1, 1, 2, 3));
    pick_params(&scenario, &state);
    pick_habits(&scenario.habits, &state);
    if (harshest == LAST_CONNECTION_FAULT && !one_in(&state, 4))
        scenario.target.default_time2retain = scenario.config.offer.default_time2retain =
            scenario.habits.time2retain = 60;
    if (one_in(&state, 4))
        scenario_set_personality(&scenario, one_in(&state, 4) ? PERSONALITY_TGT : PERSONALITY_LIO);
    if (one_in(&state, 2))
        scenario.config.portals[scenario.config.portal_count++] = (struct portal){"127.0.0.1", 2};

    scenario.config.keep_trying = true;
    scenario.latency = PICK(&state, 20, 200, 5000);
    scenario.choppy = one_in(&state, 3);
    scenario.cmd_sn_wraps = one_in(&state, 3);
    scenario.jobs = 4 + random_below(&state, 28);
    scenario.depth = PICK(&state, 1, 2, 4, 8, 12);
    scenario.dawdles = one_in(&state, 4);
    if (one_in(&state, 10))
        scenario.ending = one_in(&state, 3) ? ENDING_EARLY_FREE : ENDING_EARLY_LOGOUT;
    scenario.faults = pick_faults(harshest, &state);
    scenario.fault_budget = PICK(&state, 1, 2, 3, 4, 8, 16, 32);
    scenario.resets_on_timeout = one_in(&state, 2);
    return scenario;
}
