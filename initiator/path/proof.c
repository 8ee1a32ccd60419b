/* Proving that a path's failed sessions are over. */
#include "path/proof.h"

#include "base/duration.h"
#include "path/answer.h"
#include "path/set.h"
#include "scsi/cdb.h"

#define PROBE_LOGIN_PAUSE SECOND
/* For the writes of an ended session to leave the storage, where no login waits for them. */
#define STORAGE_PATIENCE (600 * SECOND)

void doubt_init(struct doubt *doubt, void (*proven)(struct doubt *doubt))
{
    doubt->proven = proven;
    doubt->since = NEVER;
    list_init(&doubt->link);
}

void doubt_open(struct doubt *doubt, struct path *path)
{
    if (!doubt_is_open(doubt)) {
        doubt->group = path->group;
        doubt->was_passed_on = false;
        doubt->not_before = 0;
        doubt->since = MIN(path->has_been_up ? path->lost_at : NEVER, paths_now(path->set));
        list_append(&path->proof.doubts, &doubt->link);
    } else if (doubt->group != path->group) {
        doubt->group = SEVERAL_GROUPS;
    }
    waker_wake(&path->set->waker);
}

void doubt_close(struct doubt *doubt)
{
    doubt->since = NEVER;
    list_remove(&doubt->link);
}

static bool is_provable_in(const struct path *path, const struct doubt *doubt, int32_t group)
{
    return doubt->group == group && waker_is_due(&path->set->waker, doubt->not_before);
}

/* Returns when the oldest of the path's doubts in this portal group began, or NEVER. */
static uint64_t doubted_since(const struct path *path, int32_t group)
{
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link) {
        if (is_provable_in(path, doubt, group))
            return doubt->since;
    }
    return NEVER;
}

static void note_unanswered_login(struct path *path)
{
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link)
        doubt->was_passed_on = true;
}

/* SCST holds a session behind the one just before it, which may itself have been held. */
static bool waits_for_last_session_only(const struct path_set *set)
{
    uint32_t products = 0;
    EACH_PATH(path, set)
        products |= session_status(path->session)->products;
    return quirk_applies(QUIRK_SCST_WAITING_LOGIN, products, &set->options->session.quirks);
}

/* A login reinstates only within one portal group (RFC 7143 6.3.5). False when some doubt stays. */
static bool prove(struct path *path, int32_t group)
{
    bool is_whole = true;
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link) {
        if (!is_provable_in(path, doubt, group))
            continue;
        if (doubt->was_passed_on && waits_for_last_session_only(path->set)) {
            doubt->was_passed_on = false;
            doubt->not_before = paths_now(path->set) + STORAGE_PATIENCE;
            waker_wake(&path->set->waker);
            is_whole = false;
        } else {
            doubt_close(doubt);
            doubt->proven(doubt);
        }
    }
    if (!is_whole)
        paths_emit(path->set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "a login for %s ended unanswered, so on this target the writes of the old "
                   "session stay in doubt for ten minutes",
                   path->portal_text);
    return is_whole;
}

/* Proof by the path's own login. */

bool proof_is_wanted(const struct path *path)
{
    return doubted_since(path, path->group) != NEVER;
}

void proof_path_up(struct path *path)
{
    path->proof.session = PROOF_UNANSWERED;
    path->proof.tried = false;
    path->proof.through = NULL;
    bool moved = false;
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link) {
        if (!path->has_been_up)
            doubt->group = path->group; /* an earlier process went the same way */
        moved |= doubt->group != path->group;
    }
    if (moved)
        paths_emit(path->set, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                   "%s now leads to another portal group, so the new login does not end the "
                   "writes of the old session",
                   path->portal_text);
}

void proof_path_down(struct path *path)
{
    if (path->proof.session == PROOF_UNANSWERED)
        note_unanswered_login(path);
    path->proof.session = PROOF_NO_SESSION;
    path->proof.try_at = paths_now(path->set) + path->time2wait;
}

void proof_task_ended(struct path *path, const struct task *task)
{
    if (path->proof.session == PROOF_ANSWERED || !path->logged_in || !task_completed(task))
        return;
    if (task->cdb[0] == SCSI_TEST_UNIT_READY)
        return; /* SCST answers it even while it holds the other commands */
    path->proof.session = PROOF_ANSWERED;
    waker_wake(&path->set->waker);
}

/* Proof by a probe login. */

static const struct path *find_proving_path(const struct path *dead)
{
    EACH_PATH(path, dead->set) {
        if (path_is_up(path) && reinstatement_is_seen(path, dead) &&
            doubted_since(dead, path->group) != NEVER)
            return path;
    }
    return NULL;
}

bool proof_is_within_reach(const struct path *path)
{
    return path->logged_in ? proof_is_wanted(path) && !(path->reinstatement.apart & path_bit(path))
                           : find_proving_path(path) != NULL;
}

/* Where a login is likely to end the session, it is worth making once, though it proves nothing. */
static const struct path *find_likely_path(const struct path *dead, uint64_t *since)
{
    EACH_PATH(path, dead->set) {
        *since = MIN(doubted_since(dead, path->group), doubted_since(dead, UNKNOWN_GROUP));
        if (path_is_up(path) && reinstatement_is_possible(path, dead) && *since != NEVER)
            return path;
    }
    return NULL;
}

static void start_probe_login(struct path *path)
{
    uint64_t since = NEVER;
    const struct path *through = find_proving_path(path);
    if (through)
        since = doubted_since(path, through->group);
    else if (!path->proof.tried)
        through = find_likely_path(path, &since);
    const uint64_t due = MAX(time_after(since, PROOF_GRACE), path->proof.try_at);
    if (!through || !waker_is_due(&path->set->waker, due))
        return;
    path->proof.through = through;
    path->proof.tried = true;
    probe_login_start(&path->probe_login, through, NULL, path->isid, PROBE_LOGIN_INQUIRE);
}

static void take_answer(struct path *path)
{
    const struct path *through = path->proof.through;
    const int32_t group = path->probe_login.group;
    path->proof.through = NULL;
    if (!reinstatement_is_seen(through, path) || doubted_since(path, group) == NEVER ||
        !prove(path, group))
        return;
    path->set->counters[COUNT_FAILOVER_LOGINS]++;
    paths_emit(path->set, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "ended the session of %s through %s",
               path->portal_text, through->portal_text);
}

void proof_settle(struct path *path)
{
    struct probe_login *login = &path->probe_login;
    if (path->proof.through && login->answered)
        take_answer(path);
    /* Once the path is back, a probe login could only end its new session. */
    if (login->state != PROBE_LOGIN_IDLE &&
        (path->logged_in || login->state != PROBE_LOGIN_RUNNING)) {
        if (login->logged_in && !login->answered && login->purpose == PROBE_LOGIN_INQUIRE)
            note_unanswered_login(path);
        probe_login_end(login);
        path->proof.through = NULL;
        path->proof.try_at = paths_now(path->set) + PROBE_LOGIN_PAUSE;
    }
    if (path->proof.session == PROOF_ANSWERED && reinstatement_is_seen(path, path))
        prove(path, path->group);
    if (path->set->state == PATHS_SERVING && !path->logged_in && login->state == PROBE_LOGIN_IDLE)
        start_probe_login(path);
}
