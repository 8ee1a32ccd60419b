/* Proving that a path's failed sessions are over. */
#include "path/proof.h"

#include "base/duration.h"
#include "path/set.h"

#define PROBE_LOGIN_PAUSE SECOND

void doubt_init(struct doubt *doubt, void (*changed)(struct doubt *doubt, bool proven))
{
    doubt->changed = changed;
    doubt->since = NEVER;
    list_init(&doubt->link);
}

void doubt_open(struct doubt *doubt, struct path *path)
{
    struct proof *proof = &path->proof;
    if (proof->owed.group != path->terms.group)
        proof->owed.group = SEVERAL_GROUPS;
    proof->owed.solicited_only &= path->terms.solicited_only;
    doubt->since = MIN(doubt->since, path->has_been_up ? path->lost_at : paths_now(path->set));
    if (list_is_empty(&doubt->link))
        list_append(&proof->doubts, &doubt->link);
    waker_wake(&path->set->waker);
}

void doubt_close(struct doubt *doubt)
{
    doubt->since = NEVER;
    list_remove(&doubt->link);
}

static void tell_doubts(struct path *path, bool proven)
{
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link) {
        if (proven)
            doubt_close(doubt);
        doubt->changed(doubt, proven);
    }
}

static uint64_t earliest_doubt(const struct path *path)
{
    uint64_t since = NEVER;
    LIST_EACH(doubt, &path->proof.doubts, struct doubt, link)
        since = MIN(since, doubt->since);
    return since;
}

/* A login reinstates only within one portal group (RFC 7143 6.3.5). */
void proof_path_up(struct path *path)
{
    path->proof.tried = false;
    path->probe_login.overtaken = true;
    if (!path->has_been_up || path->terms.group == path->proof.owed.group)
        tell_doubts(path, true);
    else if (earliest_doubt(path) != NEVER)
        paths_emit(path->set, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                   "%s now leads to another portal group, so the new login does not end the "
                   "writes of the old session",
                   path->portal_text);
}

void proof_path_down(struct path *path)
{
    path->proof.try_at = paths_now(path->set) + path->time2wait;
    if (earliest_doubt(path) == NEVER)
        path->proof.owed = path->terms;
}

/* A live path through which a login is sure to reinstate the session, or has yet to be tried. */
static const struct path *find_way_in(const struct path *dead)
{
    if (path_is_up(dead))
        return NULL;
    const struct proof *proof = &dead->proof;
    const struct path *unsure = NULL;
    EACH_PATH(path, dead->set) {
        if (!path_is_up(path))
            continue;
        if (is_same_group(path->terms.group, proof->owed.group))
            return path;
        if (!proof->tried &&
            (path->terms.group == UNKNOWN_GROUP || proof->owed.group == UNKNOWN_GROUP))
            unsure = path;
    }
    return unsure;
}

bool proof_needs_reset(const struct path *path)
{
    return path->set->state == PATHS_SERVING && path->proof.owed.solicited_only &&
           !find_way_in(path);
}

static void take_probe_login(struct path *path)
{
    struct path_set *set = path->set;
    struct probe_login *login = &path->probe_login;
    const bool succeeded = login->state == PROBE_LOGIN_SUCCEEDED;
    const bool proven = succeeded && is_same_group(login->group, path->proof.owed.group);
    probe_login_end(login);
    path->proof.tried |= succeeded;
    path->proof.try_at = paths_now(set) + PROBE_LOGIN_PAUSE;
    tell_doubts(path, proven);
    if (!proven)
        return;
    set->counters[COUNT_FAILOVER_LOGINS]++;
    paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
               "ended the session of %s through another portal; its writes move to other paths",
               path->portal_text);
}

void proof_settle(struct path *path)
{
    struct probe_login *login = &path->probe_login;
    if (login->overtaken)
        probe_login_end(login);
    if (path->set->state != PATHS_SERVING)
        return;
    if (login->state == PROBE_LOGIN_SUCCEEDED || login->state == PROBE_LOGIN_FAILED)
        take_probe_login(path);
    const struct path *through = login->state == PROBE_LOGIN_IDLE ? find_way_in(path) : NULL;
    const uint64_t due = MAX(time_after(earliest_doubt(path), PROOF_GRACE), path->proof.try_at);
    if (through && waker_is_due(&path->set->waker, due))
        probe_login_start(path, through);
}
