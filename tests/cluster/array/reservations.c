/* PERSISTENT RESERVE OUT, and whom a reservation keeps out. Type 5 is the only one. */
#include <inttypes.h>

#include "array/internal.h"
#include "hosts/host.h"
#include "judge/judge.h"

enum action {
    REGISTER = 0,
    RESERVE = 1,
    RELEASE = 2,
    CLEAR = 3,
    PREEMPT = 4,
    PREEMPT_AND_ABORT = 5,
    REGISTER_AND_IGNORE = 6,
    REGISTER_AND_MOVE = 7,
};

enum {
    PARAMETERS_SIZE = 24,
    LIO_COMPARED_ISID = 4, /* bytes */
};

/* One command, taken apart. */
struct change {
    struct task *task;
    struct reservations *state;
    struct registration *own; /* of the nexus that sent it, or NULL */
    enum action action;
    uint64_t key, action_key;
};

static bool is_of(const struct registration *registration, const struct session *session)
{
    if (scenario.habits.registers_sessions)
        return registration->session == session;
    return registration->host == session->wire->host &&
           registration->side == session->portal->side &&
           memcmp(registration->isid, session->isid, ISID_SIZE) == 0;
}

static struct registration *find(struct reservations *state, const struct session *session)
{
    EACH_REGISTRATION(registration, state) {
        if (is_of(registration, session))
            return registration;
    }
    return NULL;
}

static bool counts_as_registered(struct reservations *state, const struct session *session)
{
    if (!scenario.habits.judges_by_name)
        return find(state, session) != NULL;
    const struct host *host = session->wire->host;
    if (state->holder->host == host && state->holder->side == session->portal->side)
        return memcmp(state->holder->isid, session->isid, LIO_COMPARED_ISID) == 0;
    return state->name_is_registered[host->index][session->portal->side];
}

bool reservation_forbids(const struct task *task)
{
    struct reservations *state = &task->disk->reservations;
    if (!state->holder || counts_as_registered(state, task->session))
        return false;
    const uint8_t action = task->cdb[1] & 0x1f;
    if (task->cdb[0] == RESERVE_OUT)
        return action != REGISTER && action != REGISTER_AND_IGNORE;
    return command_writes(task) || (command_flushes(task) && !scenario.habits.judges_by_name);
}

static void alert(const struct change *change, const struct registration *registration,
                  enum answer attention)
{
    EACH_SESSION(session) {
        if (session != change->task->session && is_of(registration, session))
            session_alert(session, change->task->disk->lun, attention);
    }
}

static void release(const struct change *change)
{
    change->state->holder = NULL;
    EACH_REGISTRATION(registration, change->state)
        alert(change, registration, RESERVATIONS_RELEASED);
}

static struct registration *add(struct reservations *state, const struct session *session,
                                uint64_t key)
{
    struct registration *added = state->registrations;
    while (added->key != 0 && added < state->registrations + MAX_REGISTRATIONS - 1)
        added++;
    if (added->key != 0)
        convict("leak", NOWHERE, "a LUN has %d registrations", MAX_REGISTRATIONS);
    state->limit = MAX(state->limit, (uint32_t)(added - state->registrations) + 1);
    *added =
        (struct registration){key, session->wire->host, session->portal->side, .session = session};
    memcpy(added->isid, session->isid, ISID_SIZE);
    state->name_is_registered[added->host->index][added->side] = true;
    return added;
}

static void drop(const struct change *change, struct registration *registration)
{
    change->state->name_is_registered[registration->host->index][registration->side] = false;
    registration->key = 0;
    if (change->state->holder == registration)
        release(change);
}

static enum answer enrol(const struct change *change)
{
    const uint8_t flags = change->task->data[20];
    const bool aptpl = flags & 1;
    if (flags & ~1 || (aptpl && !scenario.habits.has_aptpl))
        return INVALID_FIELD;
    if (change->action == REGISTER && change->key != (change->own ? change->own->key : 0))
        return CONFLICT;
    if (!change->own && change->action_key == 0)
        return GOOD;
    if (!change->own)
        add(change->state, change->task->session, change->action_key);
    else if (change->action_key == 0)
        drop(change, change->own);
    else
        change->own->key = change->action_key;
    change->state->aptpl = aptpl;
    change->state->generation += change->action_key != 0 || !scenario.habits.counts_late;
    return GOOD;
}

static enum answer reserve(const struct change *change)
{
    if (change->task->cdb[2] != FENCING_TYPE)
        return INVALID_FIELD;
    if (change->state->holder && change->state->holder != change->own)
        return CONFLICT;
    change->state->holder = change->own;
    return GOOD;
}

static void abort_tasks_of(const struct change *change, const struct registration *registration)
{
    EACH_TASK(task) {
        if (task != change->task && task->disk == change->task->disk &&
            is_of(registration, task->session)) {
            task->is_preempted = true;
            task_abort(task, change->task->session);
        }
    }
}

static void abort_tasks_held_by(const struct change *change, uint64_t key)
{
    EACH_TASK(task) {
        if (task->disk == change->task->disk && task->state == TASK_STORING &&
            task->session->state != SESSION_ENDED && task->holder == key) {
            task->is_preempted = true;
            task->is_cut_short = !task->is_aborted;
        }
    }
}

static enum answer preempt(const struct change *change)
{
    struct reservations *state = change->state;
    const bool aborts = change->action == PREEMPT_AND_ABORT;
    if (change->action_key == 0)
        return INVALID_FIELD;
    const bool takes_over = state->holder && state->holder->key == change->action_key;
    if (scenario.habits.preempts_sender && takes_over && state->holder == change->own)
        return GOOD;
    /* tgt always spares the sender, SPDK never, and the others when it becomes the holder. */
    const bool spares_sender =
        scenario.habits.registers_sessions ? !scenario.habits.preempts_sender : takes_over;
    bool matched = scenario.habits.preempts_sender;
    if (takes_over)
        state->holder = change->own;
    EACH_REGISTRATION(registration, state) {
        if (registration->key != change->action_key)
            continue;
        matched = true;
        if (registration == change->own && spares_sender)
            continue;
        alert(change, registration, REGISTRATIONS_PREEMPTED);
        if (aborts && !scenario.habits.aborts_by_holder)
            abort_tasks_of(change, registration);
        drop(change, registration);
    }
    state->generation += matched && !(aborts && scenario.habits.counts_late);
    if (!matched || (takes_over && !state->holder))
        return CONFLICT;
    if (aborts && scenario.habits.aborts_by_holder)
        abort_tasks_held_by(change, change->action_key);
    if (aborts)
        change->task->state = TASK_FINISHING;
    return GOOD;
}

/* Fills in as much of a session as names the nexus to move to. */
static bool parse_destination(const struct task *task, struct session *nexus, struct wire *wire)
{
    const uint32_t side = get_be16(task->data + 18) - 1U;
    const char *name = phrase("%.*s", (int)task->length - 28, (const char *)task->data + 28);
    const char *isid = strstr(name, ",i,0x");
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        if (scenario.portals[i].side == side)
            nexus->portal = &scenario.portals[i];
    }
    for (uint32_t i = 0; i < scenario.host_count; i++) {
        if (strncmp(name, hosts[i].initiator_name, strlen(hosts[i].initiator_name)) == 0)
            wire->host = &hosts[i];
    }
    if (!isid || !nexus->portal || !wire->host)
        return false;
    uint8_t bytes[8];
    put_be64(bytes, strtoull(isid + 3, NULL, 16));
    memcpy(nexus->isid, bytes + 2, ISID_SIZE);
    nexus->wire = wire;
    return true;
}

static enum answer move(const struct change *change)
{
    struct reservations *state = change->state;
    struct wire wire = {0};
    struct session nexus = {0};
    if (!state->holder)
        return INVALID_FIELD;
    if (change->task->length < 2 * PARAMETERS_SIZE || change->action_key == 0 ||
        !parse_destination(change->task, &nexus, &wire) || is_of(change->own, &nexus))
        return INVALID_PARAMETER;
    if (state->holder != change->own)
        return CONFLICT;
    state->holder = find(state, &nexus) ?: add(state, &nexus, change->action_key);
    state->holder->key = change->action_key;
    state->holder->session = NULL;
    state->aptpl = change->task->data[17] & 1;
    state->generation++;
    if (change->task->data[17] & 2)
        drop(change, change->own);
    return GOOD;
}

static enum answer apply(const struct change *change)
{
    if (change->action == REGISTER || change->action == REGISTER_AND_IGNORE)
        return enrol(change);
    if ((change->action == PREEMPT_AND_ABORT && !scenario.habits.has_preempt_and_abort) ||
        (change->action == REGISTER_AND_MOVE && scenario.habits.registers_sessions))
        return INVALID_FIELD;
    if (!change->own || change->own->key != change->key)
        return CONFLICT;
    switch (change->action) {
    case RESERVE:
        return reserve(change);
    case RELEASE:
        if (change->state->holder == change->own)
            release(change);
        return GOOD;
    case PREEMPT:
    case PREEMPT_AND_ABORT:
        return preempt(change);
    case REGISTER_AND_MOVE:
        return move(change);
    default:
        return INVALID_FIELD;
    }
}

static const char *keys_text(struct reservations *state)
{
    const char *text = "";
    EACH_REGISTRATION(registration, state)
        text = phrase("%s %" PRIx64 "/%02x%s", text, registration->key, registration->isid[5],
                      registration == state->holder ? "*" : "");
    return text;
}

enum answer reservation_change(struct task *task)
{
    static const char *const names[] = {
        "REGISTER",
        "RESERVE",
        "RELEASE",
        "CLEAR",
        "PREEMPT",
        "PREEMPT AND ABORT",
        "REGISTER AND IGNORE",
        "REGISTER AND MOVE",
    };
    if (task->length < PARAMETERS_SIZE)
        return INVALID_PARAMETER;
    struct reservations *state = &task->disk->reservations;
    const struct change change = {
        .task = task,
        .state = state,
        .own = find(state, task->session),
        .action = task->cdb[1] & 7,
        .key = get_be64(task->data),
        .action_key = get_be64(task->data + 8),
    };
    const struct wire *wire = task->session->wire;
    const struct key_change seen = {
        wire, task->disk, state->holder != NULL, state->aptpl,
        change.action == PREEMPT || change.action == PREEMPT_AND_ABORT ? change.action_key : 0};
    const enum answer answer = apply(&change);
    if (state->aptpl && !seen.had_aptpl)
        state->aptpl_since = now();
    TELL(DETAIL_BRIEF, "array",
         "connection %u (%s, ISID ..%02x)%s: LUN %u: %s %" PRIx64 "%s; key/ISID:%s", wire->number,
         wire->host->name, task->session->isid[5], wire->is_closed ? ", late" : "", task->disk->lun,
         names[change.action], change.action_key, answer == GOOD ? "" : " is refused",
         keys_text(state));
    judge_keys(&seen);
    return answer;
}

void reservations_release(struct reservations *state)
{
    state->holder = NULL;
    for (uint32_t i = 0; i < state->limit; i++)
        state->registrations[i].held = false;
}

void reservations_restart(struct reservations *state)
{
    if (!state->aptpl) {
        *state = (struct reservations){0};
        return;
    }
    state->generation = state->restored = 0;
    state->was_taken_for_new = false;
    memset(state->name_is_registered, 0, sizeof(state->name_is_registered));
    EACH_REGISTRATION(registration, state) {
        registration->is_dormant = scenario.habits.restores_keys_at_login;
        registration->held = registration == state->holder;
        state->name_is_registered[registration->host->index][registration->side] =
            !registration->is_dormant;
    }
    if (scenario.habits.restores_keys_at_login)
        state->holder = NULL;
}

/* LIO gives a reservation back to its holder even if another node has made one since. */
void reservations_greet(const struct session *session)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        struct reservations *state = &array.disks[lun].reservations;
        for (uint32_t i = 0; i < state->limit; i++) {
            struct registration *registration = &state->registrations[i];
            if (!registration->is_dormant || registration->host != session->wire->host ||
                registration->side != session->portal->side)
                continue;
            registration->is_dormant = false;
            state->restored |= 1U << registration->host->index;
            state->name_is_registered[registration->host->index][registration->side] = true;
            state->aptpl = true;
            state->generation++;
            if (registration->held)
                state->holder = registration;
            TELL(DETAIL_BRIEF, "array", "LUN %u: the login of %s restores a key; key/ISID:%s", lun,
                 registration->host->name, keys_text(state));
        }
    }
}
