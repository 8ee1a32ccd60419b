/* Draws conclusions from sessions that are lost one after another. */
#include "session/core.h"

/* A session that lasts this long ends any backing off. */
#define STEADY_TIME (10 * SECOND)
/* One that lasts this long over several connections shows that the target can serve them. */
#define SPREAD_PROOF_TIME (600 * SECOND)

enum {
    MANY_FLAPS = 4,
    LITTLE_WORK = 8,
    /* A longer step between two TSIHs is no count of logins. */
    LONGEST_TSIH_STEP = 32,
    MANY_SPREAD_HANGUPS = 3,
    MANY_LOSSES = 3,
};

void session_set_dial_count(struct session *session, uint32_t count)
{
    session->losses.dial_count = count;
}

void losses_note_silence(struct session *session)
{
    session->losses.lifetime.fell_silent = true;
}

void losses_note_connection(const struct connection *connection)
{
    struct session *session = connection->session;
    struct lifetime *lifetime = &session->losses.lifetime;
    if (session->is_failing || connection->ending != ENDING_TRANSPORT)
        return;
    lifetime->was_hung_up = true;
    lifetime->was_spread = session->status.connections > 1 && session->commands_in_use > 0;
}

void losses_note_recovery(struct session *session)
{
    struct lifetime *lifetime = &session->losses.lifetime;
    lifetime->was_hung_up = lifetime->was_spread = lifetime->fell_silent = false;
}

static bool is_suspect(const struct suspect *suspect, const struct task *task)
{
    return suspect->losses > 0 && memcmp(suspect->cdb, task->cdb, CDB_SIZE) == 0 &&
           memcmp(suspect->lun, task->lun, LUN_SIZE) == 0;
}

static bool suspect_is_in_flight(const struct session *session)
{
    LIST_EACH(command, &session->numbered, struct command, link) {
        if (is_suspect(&session->losses.suspect, command->task))
            return true;
    }
    return false;
}

void losses_note_answer(struct session *session, const struct task *task)
{
    session->losses.lifetime.answers++;
    if (is_suspect(&session->losses.suspect, task))
        session->losses.suspect.losses = 0;
}

bool losses_excuse_silence(const struct session *session)
{
    const struct suspect *suspect = &session->losses.suspect;
    return suspect->losses >= MANY_LOSSES && suspect->brings_silence &&
           suspect_is_in_flight(session);
}

static void name_suspect(const struct session *session)
{
    const struct suspect *suspect = &session->losses.suspect;
    session_log(session, HF_LEVEL_ALARM,
                "the same command (opcode 0x%02x) has been in flight at the loss of %d sessions, "
                "and has never finished; %s",
                suspect->cdb[0], MANY_LOSSES,
                suspect->brings_silence
                    ? "the target answers no ping while it works on it, so it now gets as long as "
                      "--command-timeout. Raise --ping-timeout, or turn pings off with "
                      "--ping-interval 0"
                    : "see the target's log, and raise --command-timeout if it is only slow");
}

/* The oldest command is the suspect until it is answered, or a session is lost without it. */
static void weigh_commands(struct session *session)
{
    struct suspect *suspect = &session->losses.suspect;
    const struct command *oldest = LIST_HEAD_ITEM(&session->numbered, struct command, link);
    if (!oldest)
        return;
    if (!suspect_is_in_flight(session)) {
        *suspect = (struct suspect){0};
        memcpy(suspect->lun, oldest->task->lun, LUN_SIZE);
        memcpy(suspect->cdb, oldest->task->cdb, CDB_SIZE);
    }
    suspect->brings_silence |= session->losses.lifetime.fell_silent;
    if (++suspect->losses == MANY_LOSSES)
        name_suspect(session);
}

/* SPDK grants several connections, and at level 0 hangs up when one overtakes another. */
static void weigh_connections(struct session *session, uint64_t lasted)
{
    struct losses *losses = &session->losses;
    if (lasted >= SPREAD_PROOF_TIME)
        losses->spread_hangups = 0;
    if (!losses->lifetime.was_spread || ++losses->spread_hangups < MANY_SPREAD_HANGUPS)
        return;
    session_log(session, HF_LEVEL_WARNING,
                "the target has dropped %d busy sessions that had several connections; using one "
                "connection from now on (--connections 1 skips those tries)",
                MANY_SPREAD_HANGUPS);
    session->config.offer.max_connections = 1;
    /* Those losses are explained. */
    losses->flaps = losses->suspect.losses = 0;
}

static bool was_idle(const struct lifetime *lifetime)
{
    return lifetime->answers < LITTLE_WORK;
}

void losses_session_lost(struct session *session)
{
    struct losses *losses = &session->losses;
    const uint64_t lasted = session->now - losses->lifetime.began_at;
    /* A busy session that ends within a second is no rival's doing: none logs in that fast. */
    const bool is_flap = lasted < STEADY_TIME && (was_idle(&losses->lifetime) || lasted >= SECOND);
    losses->flaps = is_flap ? losses->flaps + 1 : 0;
    weigh_connections(session, lasted);
    if (!losses->lifetime.was_spread)
        weigh_commands(session);
    if (losses->flaps == MANY_FLAPS)
        session_log(session, HF_LEVEL_WARNING,
                    "the session keeps ending soon after each login, so logins now back off");
}

uint64_t losses_pause(const struct session *session)
{
    const struct losses *losses = &session->losses;
    /* The link may just be bad, so a session that gets work done waits little. */
    const uint64_t longest = (was_idle(&losses->lifetime) ? 8 : 1) * SECOND;
    return losses->flaps < MANY_FLAPS ? 0 : backoff(losses->flaps - 1, 50 * MILLISECOND, longest);
}

/*
 * Two hosts with one name and ISID take the session from each other, over and over. On the socket
 * that looks like any cut. But most targets number their sessions in order, so the rival's logins
 * show as TSIHs that this host's own do not account for.
 */
static void look_for_rival(struct session *session)
{
    struct losses *losses = &session->losses;
    const struct lifetime *last = &losses->lifetime;
    const uint16_t step = (uint16_t)(session->status.tsih - last->tsih);
    losses->has_named_a_rival &= losses->flaps > 0;
    if (losses->flaps == 0 || !last->was_hung_up || step > LONGEST_TSIH_STEP) {
        losses->hangups = 0;
        losses->rival_logins = 0;
        return;
    }
    const uint32_t own = MIN(MAX(losses->dial_count - last->dial_count, 1), LONGEST_TSIH_STEP);
    losses->rival_logins += step - (int32_t)own;
    if (++losses->hangups < MANY_FLAPS)
        return;
    if (losses->rival_logins >= MANY_FLAPS && !losses->has_named_a_rival) {
        losses->has_named_a_rival = true;
        session_log(session, HF_LEVEL_ALARM,
                    "the target closed %d sessions in a row, and took a login from elsewhere each "
                    "time. Another host may be using the same initiator name (%s) and ISID, as a "
                    "cloned machine does: give each host its own name",
                    MANY_FLAPS, session->config.initiator_name);
    }
    losses->hangups = 0;
    losses->rival_logins = 0;
}

void losses_session_began(struct session *session)
{
    look_for_rival(session);
    session->losses.lifetime = (struct lifetime){
        .began_at = session->now,
        .tsih = session->status.tsih,
        .dial_count = session->losses.dial_count,
    };
}
