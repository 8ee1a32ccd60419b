/* The life of a connection, and the requests that are not SCSI's (6.3, 7.5, 11.9 to 11.19). */
#include "sim/sim.h"

/* The latest connection of this session that logged in with the CID. */
static struct channel *find_cid(struct sim *sim, uint16_t cid)
{
    struct channel *found = NULL;
    LIST_EACH(channel, &sim->channels, struct channel, link) {
        const struct watch *watch = &channel->watch;
        if (watch->logged_in && watch->session == sim->checker.session && watch->cid == cid)
            found = channel;
    }
    return found;
}

static void note_segment_length(struct channel *channel, const struct packet *request)
{
    const char *length = packet_key(request, "MaxRecvDataSegmentLength");
    if (length)
        channel->watch.declared_length = (uint32_t)strtoul(length, NULL, 0);
}

static void begin_leading_login(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct checker *checker = &sim->checker;
    REQUIRE(sim, !sim->user.up, "6.3.5: a leading login while the session is up");
    REQUIRE(sim, sim->now >= checker->reconnect_from, "11.9.1: a new session before Time2Wait");
    for (unsigned slot = 0; slot < MAX_CONNECTIONS; slot++)
        REQUIRE(sim, !sim->slots[slot] || !sim->slots[slot]->watch.logged_in,
                "7.1.4.4: a leading login with a connection of the old session still open");
    checker->session++;
    checker->logout_sent = false;
    checker->max_cmd_sn = packet_get(request, BHS_CMD_SN) - 1;
    memset(checker->commands, 0, sizeof(checker->commands));
}

static void begin_cleanup(struct channel *old, const struct packet *request)
{
    REQUIRE(old->sim, old->state == CHANNEL_CLOSED, "7.1.4.3: a failed connection was not closed");
    REQUIRE(old->sim, old->sim->now >= old->watch.recover_from, "7.5: recovery before Time2Wait");
    checker_exp_stat_sn(old, packet_get(request, BHS_EXP_STAT_SN));
}

void checker_login(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const uint16_t cid = get_be16(request->bhs + BHS_CID);
    const uint16_t tsih = get_be16(request->bhs + BHS_TSIH);
    if (request->bhs[BHS_OPCODE] != (OP_LOGIN_REQUEST | OPCODE_IMMEDIATE))
        sim_fail(sim, "4.2.4: something other than a Login Request before the login is over");
    REQUIRE(sim, !memcmp(request->bhs + BHS_ISID, sim->scenario.config.isid, ISID_SIZE),
            "6.3.5: the ISID has changed");
    note_segment_length(channel, request);
    if (watch->login_begun) {
        REQUIRE(sim, cid == watch->cid && tsih == watch->tsih,
                "11.12.6: CID or TSIH changes in a login");
        return;
    }

    struct channel *old = find_cid(sim, cid);
    if (tsih == 0) {
        begin_leading_login(channel, request);
    } else if (old && !old->watch.logged_out) {
        begin_cleanup(old, request);
        watch->reinstates = old;
    }
    watch->login_begun = true;
    watch->session = sim->checker.session;
    watch->cid = cid;
    watch->tsih = tsih;
}

void checker_hear_login(struct channel *channel, const struct packet *response)
{
    struct watch *watch = &channel->watch;
    if (!pdu_has(response->bhs, FLAG_TRANSIT) ||
        (response->bhs[BHS_FLAGS] & 3) != LOGIN_STAGE_FULL_FEATURE)
        return;
    watch->logged_in = true;
    watch->framing = channel->target.framing;
    watch->exp_stat_sn = packet_get(response, BHS_STAT_SN) + 1;
    watch->segment_length = watch->settled_length = watch->declared_length;
    if (watch->tsih == 0)
        channel->sim->checker.max_cmd_sn = packet_get(response, BHS_MAX_CMD_SN);
    if (watch->reinstates)
        watch->reinstates->watch.logged_out = true;
}

void checker_logout(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const unsigned reason = packet_function(request);
    struct channel *subject =
        reason == LOGOUT_SESSION ? channel : find_cid(sim, get_be16(request->bhs + BHS_CID));
    REQUIRE(sim,
            reason <= LOGOUT_FOR_RECOVERY && pdu_has(request->bhs, FLAG_FINAL) &&
                checker_is_zero(request, 2, BHS_ITT) && checker_is_zero(request, BHS_CDB, BHS_SIZE),
            "11.14: a malformed Logout Request");
    REQUIRE(sim, reason != LOGOUT_FOR_RECOVERY || sim_level(sim) == 2,
            "7.1.5: a Logout for recovery below level 2");
    if (sim->user.phase < PHASE_LEAVING)
        faults_check_remedy(sim, REMEDY_DROP_CONNECTION, "a connection was logged out");

    if (subject == channel) {
        checker_exp_stat_sn(channel, packet_get(request, BHS_EXP_STAT_SN));
        watch->logout_sent = true;
    } else if (subject && !subject->watch.logged_out) {
        begin_cleanup(subject, request);
    }
    sim->checker.logout_sent |= reason == LOGOUT_SESSION;
    if (subject) {
        subject->watch.logout_itt = packet_get(request, BHS_ITT);
        subject->watch.logout_reason = reason;
        subject->watch.logout_carrier = channel;
    }
}

static void conclude_logout(struct channel *subject, const struct packet *response)
{
    struct watch *watch = &subject->watch;
    const uint64_t wait = get_be16(response->bhs + BHS_TIME2WAIT) * SECOND;
    const bool retained = get_be16(response->bhs + BHS_TIME2RETAIN) > 0;
    const uint8_t code = response->bhs[BHS_RESPONSE];
    watch->logout_carrier = NULL;
    LIST_EACH(other, &subject->sim->channels, struct channel, link)
        watch->may_be_reinstated |=
            other->slot == subject->slot && other->number > subject->number && other->was_open;
    if (code == LOGOUT_DONE) {
        watch->logged_out = true;
        watch->reassign_from = subject->sim->now + wait;
        watch->nothing_retained = !retained || watch->logout_reason != LOGOUT_FOR_RECOVERY;
    } else if (code == LOGOUT_NO_SUCH_CID) {
        watch->logged_out = true;
    } else if (!retained) {
        watch->logged_out = watch->nothing_retained = true;
    } else {
        watch->announced = true;
        watch->recover_from = subject->sim->now + wait;
    }
}

void checker_hear_logout(struct channel *channel, const struct packet *response)
{
    LIST_EACH(subject, &channel->sim->channels, struct channel, link) {
        if (subject->watch.logout_carrier == channel &&
            subject->watch.logout_itt == packet_get(response, BHS_ITT))
            conclude_logout(subject, response);
    }
}

/*
 * Over a sibling, the news may come after the failure, or be about an earlier connection with that
 * CID. Then the initiator may go by either Time2Wait.
 */
static void announce_drop(const struct channel *carrier, struct channel *victim,
                          const struct packet *message)
{
    if (!victim || !victim->watch.logged_in)
        return;
    const struct sim *sim = victim->sim;
    struct watch *watch = &victim->watch;
    const uint64_t from = sim->now + get_be16(message->bhs + BHS_ASYNC_PARAMETER2) * SECOND;
    if (victim->state != CHANNEL_OPEN)
        watch->recover_from = MIN(watch->recover_from, from);
    else if (watch->reinstates && carrier != victim)
        watch->recover_from = MIN(sim->now + sim->scenario.target.default_time2wait * SECOND, from);
    else
        watch->recover_from = from;
    watch->announced = true;
}

void checker_hear_async(struct channel *channel, const struct packet *message)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const uint64_t due = sim->now + get_be16(message->bhs + BHS_ASYNC_PARAMETER3) * SECOND;
    /* Level 0, even one fallen back to, may give up on the connection at a gap and not read on. */
    if ((sim->faults.excused & REMEDY_REINSTATE) && checker_follows_gap(channel, message)) {
        LIST_EACH(other, &sim->channels, struct channel, link) {
            other->watch.announced = true;
            other->watch.recover_from = 0;
        }
        return;
    }
    switch (message->bhs[BHS_ASYNC_EVENT]) {
    case ASYNC_LOGOUT_REQUEST:
        watch->logout_due = watch->logout_due ? watch->logout_due : due;
        break;
    case ASYNC_NEGOTIATION_REQUEST:
        watch->text_due = watch->text_pending ? 0 : due;
        break;
    case ASYNC_CONNECTION_DROP:
        announce_drop(channel, find_cid(sim, get_be16(message->bhs + BHS_ASYNC_PARAMETER1)),
                      message);
        break;
    case ASYNC_SESSION_DROP:
        LIST_EACH(victim, &sim->channels, struct channel, link)
            announce_drop(channel, victim, message);
        sim->checker.reconnect_from = watch->recover_from;
        break;
    default:
        break;
    }
}

void checker_hear_nop(struct channel *channel, const struct packet *nop)
{
    struct watch *watch = &channel->watch;
    if (packet_get(nop, BHS_TTT) == RESERVED_TAG || watch->ping_count == MAX_PINGS)
        return;
    watch->pings[watch->ping_count++] = packet_get(nop, BHS_TTT);
    if (watch->pong_due == 0)
        watch->pong_due = channel->sim->now + PROMPTLY;
}

void checker_nop(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const uint32_t ttt = packet_get(request, BHS_TTT);
    const bool is_ping = packet_get(request, BHS_ITT) != RESERVED_TAG;
    REQUIRE(sim,
            request->bhs[BHS_FLAGS] == FLAG_FINAL && checker_is_zero(request, BHS_CDB, BHS_SIZE),
            "11.18: a malformed NOP-Out");
    REQUIRE(sim, is_ping || packet_is_immediate(request), "11.18.1: a NOP-Out lacks the I bit");
    REQUIRE(sim, !is_ping || !watch->logout_sent, "11.14: a ping after the Logout Request");
    if (ttt == RESERVED_TAG)
        return;

    uint32_t index = 0;
    while (index < watch->ping_count && watch->pings[index] != ttt)
        index++;
    if (index == watch->ping_count || is_ping || get_be16(request->bhs + BHS_LUN) != EVENT_LUN) {
        sim_blame(sim, "11.18.2: a NOP-Out does not copy the TTT and LUN of a NOP-In");
        return;
    }
    watch->pings[index] = watch->pings[--watch->ping_count];
    if (watch->ping_count == 0)
        watch->pong_due = 0;
}

void checker_text(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const uint32_t ttt = packet_get(request, BHS_TTT);
    const uint32_t itt = packet_get(request, BHS_ITT);
    REQUIRE(sim, !watch->text_pending || itt == watch->text_itt,
            "11.10: two Text Requests are outstanding");
    REQUIRE(sim, ttt == RESERVED_TAG || (ttt == watch->text_ttt && itt == watch->text_itt),
            "11.10.4: a Text Request does not copy the tags of the last response");
    REQUIRE(sim, !watch->logout_sent, "11.14: a Text Request after the Logout Request");
    watch->text_pending = true;
    watch->text_itt = itt;
    watch->text_due = 0;
    watch->declared_length = watch->settled_length;
    note_segment_length(channel, request);
}

void checker_hear_text(struct channel *channel, const struct packet *response)
{
    struct watch *watch = &channel->watch;
    watch->text_pending = false;
    watch->text_ttt = packet_get(response, BHS_TTT);
    if (pdu_has(response->bhs, FLAG_FINAL))
        watch->settled_length = watch->declared_length;
}
