/* Failure, logout and the expiry of what is retained (7.5, 7.6, 11.14, 11.15). */
#include "sim/sim.h"

void target_accept(struct sim *sim, struct channel *channel)
{
    channel->target = (struct target_connection){
        .sim = sim,
        .channel = channel,
        .due = NEVER,
        .segment_length = DEFAULT_SEGMENT_LENGTH,
        .stat_sn = sim->scenario.habits.first_stat_sn + 3 * (channel->number - 1),
    };
    list_init(&channel->target.statuses);
}

uint32_t target_count_connections(const struct sim *sim, enum target_connection_state state)
{
    uint32_t count = 0;
    LIST_EACH(channel, &sim->channels, struct channel, link)
        count += channel->target.state == state;
    return count;
}

struct target_connection *target_any_connection(struct sim *sim)
{
    const uint32_t count = target_count_connections(sim, TARGET_LOGGED_IN);
    uint32_t index = count ? sim_below(sim, count) : 0;
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        if (channel->target.state == TARGET_LOGGED_IN && index-- == 0)
            return &channel->target;
    }
    return NULL;
}

struct target_connection *target_find_cid(struct sim *sim, uint16_t cid)
{
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        struct target_connection *connection = &channel->target;
        if (connection->cid == cid &&
            (connection->state == TARGET_LOGGED_IN || connection->state == TARGET_CLEANUP_WAIT))
            return connection;
    }
    return NULL;
}

static void hang_up(struct target_connection *connection, enum target_connection_state state,
                    uint64_t due)
{
    connection->state = state;
    connection->due = due;
    target_drop_functions(connection); /* 7.14 */
    channel_end(connection->channel, &connection->channel->to_initiator);
}

static void release(struct target_connection *connection)
{
    hang_up(connection, TARGET_FREE, NEVER);
    target_discard_early(connection);
    LIST_EACH(task, &connection->sim->target.tasks, struct target_task, link) {
        if (task->connection == connection)
            target_task_terminate(task);
    }
}

void target_end_session(struct sim *sim)
{
    if (sim->target.tsih != 0)
        sim_trace(sim, "the target ends session %u", sim->target.tsih);
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        if (channel->target.state != TARGET_IN_LOGIN && channel->target.state != TARGET_FREE)
            release(&channel->target);
    }
    memset(sim->target.early, 0, sizeof(sim->target.early));
    sim->target.tsih = 0;
}

/* 6.3.5: the session goes with the last connection of which anything is left. */
static void end_session_if_empty(struct sim *sim)
{
    if (target_count_connections(sim, TARGET_LOGGED_IN) == 0 &&
        target_count_connections(sim, TARGET_CLEANUP_WAIT) == 0 &&
        target_count_connections(sim, TARGET_RETAINING) == 0)
        target_end_session(sim);
}

void target_close(struct target_connection *connection, uint32_t time2wait, uint32_t time2retain)
{
    struct sim *sim = connection->sim;
    sim_trace(sim, "c%u is closed by the target", connection->channel->number);
    if (time2retain > 0 && !target_is(sim, PERSONALITY_TGT)) {
        hang_up(connection, TARGET_CLEANUP_WAIT, sim->now + (time2wait + time2retain) * SECOND);
        return;
    }
    release(connection);
    end_session_if_empty(sim);
}

void target_lose_connection(struct target_connection *connection)
{
    const struct params *params = &connection->sim->target.params;
    if (connection->state == TARGET_IN_LOGIN)
        hang_up(connection, TARGET_FREE, NEVER);
    if (connection->state != TARGET_LOGGED_IN)
        return;
    target_close(connection, params->default_time2wait, params->default_time2retain);
    if (connection->sim->scenario.habits.announces_lost_cid)
        target_announce_loss(connection);
}

void target_expire(struct target_connection *connection)
{
    if (connection->state == TARGET_LOGGED_IN) {
        target_lose_connection(connection); /* it asked for a logout in vain */
        return;
    }
    sim_trace(connection->sim, "c%u: Time2Retain is over", connection->channel->number);
    release(connection);
    end_session_if_empty(connection->sim);
}

void target_clean_up(struct target_connection *connection, uint32_t exp_stat_sn, uint64_t retention)
{
    target_acknowledge(connection, exp_stat_sn);
    if (retention == 0) {
        release(connection);
        return;
    }
    hang_up(connection, TARGET_RETAINING, connection->sim->now + retention);
    target_discard_early(connection);
}

static uint16_t time2retain_after_logout(const struct sim *sim)
{
    return target_is(sim, PERSONALITY_LIO) ? 0 : sim->scenario.habits.time2retain;
}

static void respond(struct target_connection *connection, const struct packet *request,
                    uint8_t code)
{
    const struct habits *habits = &connection->sim->scenario.habits;
    struct packet *response = target_reply(OP_LOGOUT_RESPONSE, request, NULL, 0);
    response->bhs[BHS_RESPONSE] = code;
    put_be16(response->bhs + BHS_TIME2WAIT, habits->time2wait);
    put_be16(response->bhs + BHS_TIME2RETAIN,
             code == LOGOUT_DONE ? time2retain_after_logout(connection->sim) : habits->time2retain);
    target_send(connection, response);
}

/* 11.15.4: after a refusal, the times bound a new logout. */
static void refuse(struct target_connection *connection, const struct packet *request,
                   struct target_connection *subject, uint8_t code)
{
    const struct habits *habits = &connection->sim->scenario.habits;
    respond(connection, request, code);
    if (subject != connection || habits->time2retain == 0)
        target_close(subject, habits->time2wait, habits->time2retain);
}

void target_logout(struct target_connection *connection, const struct packet *request)
{
    struct sim *sim = connection->sim;
    const struct habits *habits = &sim->scenario.habits;
    const unsigned reason = packet_function(request);
    struct target_connection *subject =
        reason == LOGOUT_SESSION ? connection
                                 : target_find_cid(sim, get_be16(request->bhs + BHS_CID));

    if (faults_strike(sim, FAULT_LOGOUT_IGNORED))
        return;
    if (!subject) {
        respond(connection, request, LOGOUT_NO_SUCH_CID);
    } else if (reason == LOGOUT_FOR_RECOVERY && sim->target.params.error_recovery_level < 2) {
        refuse(connection, request, subject, LOGOUT_NO_RECOVERY);
    } else if (faults_strike(sim, FAULT_LOGOUT_REFUSED)) {
        refuse(connection, request, subject,
               reason == LOGOUT_FOR_RECOVERY ? habits->logout_refusal : LOGOUT_CLEANUP_FAILED);
    } else if (reason == LOGOUT_SESSION) {
        respond(connection, request, LOGOUT_DONE);
        target_end_session(sim);
    } else {
        const bool retains = reason == LOGOUT_FOR_RECOVERY && time2retain_after_logout(sim) > 0;
        if (reason == LOGOUT_FOR_RECOVERY && !retains)
            faults_excuse(sim, sim->faults.connections_broken > 1 ? REMEDY_ANY : REMEDY_END_TASK);
        respond(connection, request, LOGOUT_DONE);
        target_clean_up(subject, packet_get(request, BHS_EXP_STAT_SN),
                        retains ? (uint64_t)(habits->time2wait + habits->time2retain) * SECOND : 0);
        end_session_if_empty(sim);
    }
}
