/* Draws conclusions from sessions that are lost one after another. */
#include "session/core.h"

/* A session that lasts this long ends any backing off. */
#define STEADY_TIME (10 * SECOND)
/* One that lasts this long shows that its number of connections works. */
#define SPREAD_PROOF_TIME (600 * SECOND)

enum {
    MANY_FLAPS = 4,
    LITTLE_WORK = 8,
    /* A longer step between two TSIHs is no count of logins. */
    LONGEST_TSIH_STEP = 32,
    /* By now a person should look, even where the target's TSIHs show nothing. */
    ENDLESS_HANGUPS = 4 * MANY_FLAPS,
    MANY_BUSY_HANGUPS = 3,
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
    lifetime->was_busy = session->commands_in_use > 0;
    lifetime->was_spread = lifetime->was_busy && session->status.connections > 1;
}

void losses_note_recovery(struct session *session)
{
    struct lifetime *lifetime = &session->losses.lifetime;
    lifetime->was_hung_up = lifetime->was_busy = lifetime->was_spread = lifetime->fell_silent =
        false;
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

/* READ or WRITE, of any CDB length. The probing that follows each login is no sign of work. */
static bool transfers_blocks(const struct task *task)
{
    return (task->cdb[0] & 0x1d) == 0x08;
}

void losses_note_answer(struct session *session, const struct task *task)
{
    session->losses.lifetime.transfers += transfers_blocks(task) ? 1 : 0;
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

static bool was_idle(const struct lifetime *lifetime)
{
    return lifetime->transfers < LITTLE_WORK;
}

static void use_one_connection(struct session *session)
{
    struct losses *losses = &session->losses;
    session_log(session, HF_LEVEL_WARNING,
                "%d busy sessions with several connections were dropped; using one connection from "
                "now on (--connections 1 skips those tries)",
                MANY_BUSY_HANGUPS);
    losses->wanted_connections = session->config.offer.max_connections;
    session->config.offer.max_connections = 1;
    /* Those losses are explained. */
    losses->flaps = losses->suspect.losses = 0;
}

static void use_all_connections(struct session *session)
{
    struct losses *losses = &session->losses;
    session_log(session, HF_LEVEL_INFO,
                "sessions with one connection are dropped too; using several again");
    session->config.offer.max_connections = losses->wanted_connections;
    losses->wanted_connections = 0;
}

/*
 * SPDK grants several connections, and at level 0 hangs up whenever one overtakes another. Above
 * that level a target must bear this, so there a session that got work done was lost to the link.
 * Returns true when the connections may be to blame.
 */
static bool weigh_connections(struct session *session, uint64_t lasted)
{
    struct losses *losses = &session->losses;
    const struct lifetime *lifetime = &losses->lifetime;
    const bool is_single = losses->wanted_connections > 0;
    const bool has_worked = !is_single && session_level(session) > 0 && !was_idle(lifetime);
    if (lasted >= SPREAD_PROOF_TIME || has_worked)
        losses->busy_hangups = 0;
    if (has_worked || !(is_single ? lifetime->was_busy : lifetime->was_spread))
        return false;
    if (++losses->busy_hangups == MANY_BUSY_HANGUPS) {
        losses->busy_hangups = 0;
        if (is_single)
            use_all_connections(session);
        else
            use_one_connection(session);
    }
    return !is_single;
}

void losses_session_lost(struct session *session)
{
    struct losses *losses = &session->losses;
    const uint64_t lasted = session->now - losses->lifetime.began_at;
    losses->lifetime.was_brief = lasted < STEADY_TIME;
    /* A busy session that ends within a second is on a bad link, unless a rival has shown. */
    const bool is_flap =
        losses->lifetime.was_brief &&
        (was_idle(&losses->lifetime) || lasted >= SECOND || losses->rivalry.is_reported);
    losses->flaps = is_flap ? losses->flaps + 1 : 0;
    if (!weigh_connections(session, lasted))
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

/* tgt counts in the byte order of its host. */
static uint16_t tsih_step(uint16_t from, uint16_t to)
{
    return MIN((uint16_t)(to - from), (uint16_t)(__builtin_bswap16(to) - __builtin_bswap16(from)));
}

/* How many sessions the target has begun for other hosts since our last, as far as it shows. */
static int32_t count_other_logins(const struct session *session)
{
    const struct losses *losses = &session->losses;
    const uint16_t step = tsih_step(losses->lifetime.tsih, session->status.tsih);
    const uint32_t own = MAX(losses->dial_count - losses->lifetime.dial_count, 1);
    /* Below 0 where one of our own was dialled in this round, and is numbered in the next. */
    return step > LONGEST_TSIH_STEP ? 0 : step - (int32_t)MIN(own, LONGEST_TSIH_STEP);
}

/*
 * Two hosts with one name and ISID take the session from each other, over and over. On the socket
 * that looks like any cut. But most targets number their sessions in order, so the rival's logins
 * show as TSIHs that this host's own do not account for.
 */
static void look_for_rival(struct session *session)
{
    struct losses *losses = &session->losses;
    if (!losses->lifetime.was_brief || !losses->lifetime.was_hung_up) {
        losses->rivalry = (struct rivalry){0};
        return;
    }
    struct rivalry *rivalry = &losses->rivalry;
    rivalry->other_logins += count_other_logins(session);
    if (++rivalry->hangups % MANY_FLAPS != 0)
        return;
    if (rivalry->other_logins >= MANY_FLAPS && !rivalry->is_reported) {
        rivalry->is_reported = true;
        session_log(session, HF_LEVEL_ALARM,
                    "the target closed %d sessions in a row, and took a login from elsewhere each "
                    "time. Another host may be using the same initiator name (%s) and ISID, as a "
                    "cloned machine does: give each host its own name",
                    MANY_FLAPS, session->config.initiator_name);
    } else if (rivalry->hangups == ENDLESS_HANGUPS && !rivalry->is_reported) {
        session_log(session, HF_LEVEL_WARNING,
                    "%d sessions in a row were closed from the far end within seconds; see the "
                    "target's log, and check any firewall and that no other host is called %s",
                    ENDLESS_HANGUPS, session->config.initiator_name);
    }
    rivalry->other_logins = 0;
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
