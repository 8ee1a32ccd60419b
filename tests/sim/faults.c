#include "sim/sim.h"

enum {
    /* Past these, an initiator may give up on a stage. */
    MAX_LOSSES_TO_HEAL = 6,
    MAX_PINGS_TO_LOSE = 2,
    MAX_BREAKS_TO_HEAL = 2,
    AMPLE_TIME2RETAIN = 60,

    ABORTS = REMEDY_RESEND | REMEDY_END_TASK,
};

static const struct {
    const char *name;
    uint32_t odds;    /* one chance in so many is taken */
    unsigned excuses; /* whatever the circumstances */
} kinds[FAULT_COUNT] = {
    [FAULT_DAMAGE] = {"damage", 10, REMEDY_RESEND},
    [FAULT_LOSS] = {"loss", 20, REMEDY_RESEND},
    [FAULT_DUPLICATE] = {"duplicate", 30, REMEDY_RESEND},
    [FAULT_PAUSE] = {"pause", 80, REMEDY_RESEND},
    [FAULT_SLOW_TASK] = {"slow task", 20, REMEDY_RESEND},
    [FAULT_WINDOW_CLOSES] = {"window closes", 30, REMEDY_RESEND},
    [FAULT_TARGET_PING] = {"target ping", 80, 0},
    [FAULT_SENSE_EVENT] = {"sense event", 80, 0},
    [FAULT_VENDOR_EVENT] = {"vendor event", 200, 0},
    [FAULT_NEGOTIATION_REQUEST] = {"negotiation request", 120, 0},
    [FAULT_SEGMENT_CHANGE] = {"segment change", 40, 0},
    [FAULT_TEXT_EXCHANGE] = {"text exchange", 120, 0},
    [FAULT_HEADER_DAMAGE] = {"header damage", 80, 0},
    [FAULT_RESET] = {"reset", 60, 0},
    [FAULT_HALF_OPEN] = {"half-open", 80, 0},
    [FAULT_BLACK_HOLE] = {"black hole", 120, 0},
    [FAULT_CONNECTION_DROP] = {"connection drop", 120, 0},
    [FAULT_STALL] = {"stall", 120, REMEDY_ANY},
    [FAULT_HUNG_TASK] = {"hung task", 12, ABORTS},
    [FAULT_MANAGEMENT] = {"management", 50, ABORTS},
    [FAULT_COMMAND_REJECTED] = {"command rejected", 12, ABORTS},
    [FAULT_SNACK_REJECTED] = {"SNACK rejected", 3, ABORTS},
    [FAULT_TMF_REFUSED] = {"TMF refused", 2, 0},
    [FAULT_TMF_IGNORED] = {"TMF ignored", 3, 0},
    [FAULT_LOGOUT_REFUSED] = {"logout refused", 2, REMEDY_ANY},
    [FAULT_LOGOUT_IGNORED] = {"logout ignored", 3, REMEDY_ANY},
    [FAULT_LOGIN_REFUSED] = {"login refused", 4, REMEDY_ANY},
    [FAULT_REDIRECT] = {"redirect", 4, 0},
    [FAULT_CONNECT_REFUSED] = {"connect refused", 4, REMEDY_ANY},
    [FAULT_CONNECT_IGNORED] = {"connect ignored", 6, REMEDY_ANY},
    [FAULT_LOGOUT_REQUEST] = {"logout request", 100, REMEDY_ANY},
    [FAULT_SESSION_DROP] = {"session drop", 150, 0},
    [FAULT_RESTART] = {"restart", 200, REMEDY_ANY},
    [FAULT_USER_GIVES_UP] = {"user gives up", 200, REMEDY_ANY},
};

const char *fault_name(enum fault fault)
{
    return kinds[fault].name;
}

void faults_excuse(struct sim *sim, unsigned remedies)
{
    sim->faults.excused |= remedies;
}

void faults_check_remedy(struct sim *sim, enum remedy remedy, const char *deed)
{
    if (!(sim->faults.excused & remedy))
        sim_blame(sim, "stage: %s, though no fault so far calls for that", deed);
}

void faults_excuse_lost_connection(struct sim *sim)
{
    const struct scenario *scenario = &sim->scenario;
    /* Silence on top of another break may outlast the stage. */
    const uint32_t most = sim->faults.struck[FAULT_BLACK_HOLE] ? 1 : MAX_BREAKS_TO_HEAL;
    const bool recoverable = sim_working_level(sim) == 2 &&
                             scenario->target.default_time2retain >= AMPLE_TIME2RETAIN &&
                             scenario->habits.time2retain >= AMPLE_TIME2RETAIN &&
                             ++sim->faults.connections_broken <= most;
    faults_excuse(sim, recoverable ? REMEDY_RESEND | REMEDY_DROP_CONNECTION : REMEDY_ANY);
}

static void excuse_lost_packet(struct sim *sim, struct channel *channel,
                               const struct packet *packet)
{
    uint32_t *losses = packet->job ? &packet->job->losses : &channel->losses;
    if (sim_working_level(sim) == 0 || ++*losses > MAX_LOSSES_TO_HEAL)
        faults_excuse(sim, REMEDY_ANY);

    switch (pdu_opcode(packet->bhs)) {
    case OP_NOP_OUT:
    case OP_NOP_IN:
        if (packet_get(packet, BHS_ITT) != RESERVED_TAG &&
            ++channel->lost_pings > MAX_PINGS_TO_LOSE)
            faults_excuse_lost_connection(sim);
        break;
    case OP_SNACK:
        /* After a lost DataACK, the two sides differ on where an R-Data SNACK restarts. */
        if (packet_function(packet) == SNACK_DATA_ACK &&
            (sim->scenario.faults >> FAULT_SEGMENT_CHANGE & 1))
            faults_excuse_lost_connection(sim);
        break;
    case OP_TEXT_REQUEST:
        faults_excuse_lost_connection(sim);
        break;
    case OP_TMF_REQUEST:
    case OP_LOGOUT_REQUEST:
    case OP_LOGOUT_RESPONSE:
        faults_excuse(sim, REMEDY_ANY);
        break;
    default:
        break;
    }
}

static bool can_hit(enum fault fault, const struct packet *packet)
{
    const enum opcode opcode = pdu_opcode(packet->bhs);
    const bool login = opcode == OP_LOGIN_REQUEST || opcode == OP_LOGIN_RESPONSE;
    switch (fault) {
    case FAULT_DAMAGE:
        return packet->framing.data_digest && packet->length > 0;
    case FAULT_HEADER_DAMAGE:
        return packet->framing.header_digest;
    case FAULT_LOSS:
        return !login;
    case FAULT_DUPLICATE:
        return opcode == OP_DATA_IN || opcode == OP_R2T || opcode == OP_SCSI_RESPONSE ||
               opcode == OP_ASYNC_MESSAGE || opcode == OP_REJECT || opcode == OP_TMF_RESPONSE;
    default:
        return true;
    }
}

static void record(struct sim *sim, enum fault fault)
{
    sim_trace(sim, "FAULT %s", kinds[fault].name);
    sim->faults.struck[fault]++;
    faults_excuse(sim, kinds[fault].excuses);
}

bool faults_strike(struct sim *sim, enum fault fault)
{
    struct faults *faults = &sim->faults;
    if (faults->forced[fault] > 0)
        faults->forced[fault]--;
    else if (faults->budget > 0 && (sim->scenario.faults >> fault & 1) &&
             sim_one_in(sim, kinds[fault].odds))
        faults->budget--;
    else
        return false;
    record(sim, fault);
    return true;
}

void faults_add_rule(struct sim *sim, struct rule rule)
{
    if (sim->faults.rule_count == MAX_RULES)
        abort();
    rule.times = MAX(rule.times, 1);
    sim->faults.rules[sim->faults.rule_count++] = rule;
}

static enum fault apply_rules(struct sim *sim, struct packet *packet)
{
    enum fault fault = FAULT_NONE;
    for (unsigned i = 0; i < sim->faults.rule_count; i++) {
        struct rule *rule = &sim->faults.rules[i];
        if (rule->opcode != pdu_opcode(packet->bhs) || rule->times == 0)
            continue;
        if (rule->skip > 0) {
            rule->skip--;
            continue;
        }
        rule->times--;
        fault = rule->fault;
        if (rule->edit)
            rule->edit(packet);
    }
    if (fault != FAULT_NONE)
        record(sim, fault);
    return fault;
}

enum fault faults_for_packet(struct sim *sim, struct channel *channel, struct packet *packet)
{
    static const enum fault candidates[] = {
        FAULT_DAMAGE, FAULT_LOSS,      FAULT_DUPLICATE,  FAULT_PAUSE, FAULT_HEADER_DAMAGE,
        FAULT_RESET,  FAULT_HALF_OPEN, FAULT_BLACK_HOLE, FAULT_STALL,
    };
    enum fault fault = apply_rules(sim, packet);
    for (size_t i = 0; i < ARRAY_SIZE(candidates) && fault == FAULT_NONE; i++) {
        if (can_hit(candidates[i], packet) && faults_strike(sim, candidates[i]))
            fault = candidates[i];
    }

    const bool silences_login = fault == FAULT_BLACK_HOLE && !channel->watch.logged_in;
    if (fault == FAULT_DAMAGE || fault == FAULT_LOSS)
        excuse_lost_packet(sim, channel, packet);
    else if (silences_login || (fault == FAULT_DUPLICATE && sim_level(sim) == 0))
        faults_excuse(sim, REMEDY_ANY);
    else if (fault >= FAULT_HEADER_DAMAGE && fault <= FAULT_BLACK_HOLE)
        faults_excuse_lost_connection(sim);
    return fault;
}

static void stir_target(struct sim *sim, struct target_connection *connection)
{
    if (faults_strike(sim, FAULT_TARGET_PING))
        target_ping(connection);
    else if (faults_strike(sim, FAULT_SENSE_EVENT))
        target_announce(connection, ASYNC_SCSI_EVENT);
    else if (faults_strike(sim, FAULT_VENDOR_EVENT))
        target_announce(connection, ASYNC_VENDOR_EVENT);
    else if (faults_strike(sim, FAULT_NEGOTIATION_REQUEST))
        target_announce(connection, ASYNC_NEGOTIATION_REQUEST);
    else if (faults_strike(sim, FAULT_LOGOUT_REQUEST))
        target_announce(connection, ASYNC_LOGOUT_REQUEST);
    else if (faults_strike(sim, FAULT_CONNECTION_DROP))
        target_announce(connection, ASYNC_CONNECTION_DROP);
    else if (faults_strike(sim, FAULT_SESSION_DROP))
        target_announce(connection, ASYNC_SESSION_DROP);
    else if (faults_strike(sim, FAULT_RESTART))
        target_end_session(sim);
}

static void stir_user(struct sim *sim)
{
    if (faults_strike(sim, FAULT_SEGMENT_CHANGE))
        user_set_segment_length(sim, 512U << sim_below(sim, 3));
    else if (!sim->user.exchanging && faults_strike(sim, FAULT_TEXT_EXCHANGE))
        user_exchange_text(sim);
    else if (!sim->user.managing && faults_strike(sim, FAULT_MANAGEMENT))
        user_manage(sim, TMF_ABORT_TASK_SET + sim_below(sim, 6), sim_below(sim, LUN_COUNT));
    else if (faults_strike(sim, FAULT_USER_GIVES_UP))
        session_fail(sim->session, "the user gave up");
}

void faults_stir(struct sim *sim)
{
    if (sim->faults.budget == 0)
        return;
    struct target_connection *connection = target_any_connection(sim);
    if (connection)
        stir_target(sim, connection);
    if (sim->user.up && sim->user.phase == PHASE_WORKING)
        stir_user(sim);
}
