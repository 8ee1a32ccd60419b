/* The trial of reinstatement: which one is due, how it runs, and what it shows. */
#include "path/reinstatement.h"

#include <openssl/rand.h>

#include "base/duration.h"
#include "path/set.h"

/* A short-lived command is gone by then, and so costs the target no trial. */
#define FIRST_TRIAL_DELAY (100 * MILLISECOND)
/* How long the target has to close the older session, once it has accepted the newer. */
#define ENDING_TIME (3 * SECOND)
/* A target that was away for this long may have been set up anew. */
#define LONG_ABSENCE SECOND
/* Losses that look like evictions may have been the link's doing, so even then one more is due. */
#define FIRST_RETRIAL  (20 * SECOND)
#define LAST_RETRIAL   (86400 * SECOND)
#define LOOK_FOR_QUIET (100 * MILLISECOND)

enum {
    LEAST_STEPS = 3, /* two endings, so that a chance cut cannot pass for one */
    MAX_FAILURES = 5,
    MAX_EVICTIONS = 2,
    RANDOM_ISID = 0x80, /* RFC 7143 11.12.5 */
};

static bool seems_to_evict(const struct reinstatement_trial *trial)
{
    return !trial->is_tolerated && trial->evictions >= MAX_EVICTIONS;
}

bool reinstatement_is_seen(const struct path *through, const struct path *dead)
{
    return through->reinstatement.domain != 0 &&
           through->reinstatement.domain == dead->reinstatement.domain;
}

static bool is_untried(const struct path *a, const struct path *b)
{
    return !reinstatement_is_seen(a, b) && !(a->reinstatement.apart & path_bit(b));
}

bool reinstatement_is_possible(const struct path *through, const struct path *dead)
{
    return is_untried(through, dead) && !seems_to_evict(&through->set->trial);
}

/*
 * One portal can be tried once there is something to prove, so a login without faults makes no
 * trial. Several must be tried while all of them work.
 */
static bool needs_own_trial(const struct path *path)
{
    return path->logged_in && is_untried(path, path) &&
           (path->portal_count > 1 || proof_is_wanted(path));
}

bool reinstatement_is_being_tried(const struct path *path)
{
    const struct reinstatement_trial *trial = &path->set->trial;
    if (trial->state == REINSTATEMENT_RUNNING)
        return trial->first == path && trial->second == path;
    return path->set->state == PATHS_SERVING && needs_own_trial(path) && !seems_to_evict(trial) &&
           trial->failures == 0;
}

/* Of each domain, only the first live path is tried against the others. */
static bool stands_for_its_domain(const struct path *path)
{
    for (const struct path *other = path->set->paths; other < path; other++) {
        if (other->logged_in && reinstatement_is_seen(other, path))
            return false;
    }
    return path->logged_in;
}

static bool choose_paths(struct path_set *set)
{
    struct reinstatement_trial *trial = &set->trial;
    EACH_PATH(path, set) {
        trial->first = trial->second = path;
        if (needs_own_trial(path))
            return true;
    }
    EACH_PATH(path, set) {
        trial->second = path;
        for (trial->first = set->paths; trial->first < path; trial->first++) {
            if (trial->first->group == path->group && is_untried(trial->first, path) &&
                stands_for_its_domain(trial->first) && stands_for_its_domain(path))
                return true;
        }
    }
    return false;
}

/* Running one. */

static uint32_t stop_count(const struct reinstatement_trial *trial)
{
    return trial->first->portal_count +
           (trial->second == trial->first ? 0 : trial->second->portal_count);
}

static struct probe_login *newer_login(struct reinstatement_trial *trial)
{
    return &trial->logins[trial->step % 2];
}

static struct probe_login *older_login(struct reinstatement_trial *trial)
{
    return &trial->logins[(trial->step + 1) % 2];
}

static void start_step(struct reinstatement_trial *trial, uint32_t step)
{
    uint32_t stop = step % stop_count(trial);
    const struct path *path = trial->first;
    if (stop >= path->portal_count) {
        stop -= path->portal_count;
        path = trial->second;
    }
    trial->step = step;
    trial->deadline = NEVER;
    probe_login_start(newer_login(trial), path, &path->portals[stop], trial->isid,
                      PROBE_LOGIN_STAY);
}

static void leave(struct reinstatement_trial *trial)
{
    trial->state = REINSTATEMENT_LEAVING;
    probe_login_leave(newer_login(trial));
    probe_login_leave(older_login(trial));
}

static void fail(struct path_set *set, const char *why)
{
    struct reinstatement_trial *trial = &set->trial;
    if (trial->failures == 0)
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                   "could not try whether a login through %s ends an earlier session: %s",
                   trial->second->portal_text, why);
    trial->start_at =
        paths_now(set) + backoff(2 * trial->failures++, 100 * MILLISECOND, 30 * SECOND);
    leave(trial);
}

static void join_domains(struct path_set *set, struct path *a, struct path *b)
{
    const uint32_t of_a = a->reinstatement.domain;
    const uint32_t of_b = b->reinstatement.domain;
    const uint32_t joined = ++set->trial.last_domain;
    EACH_PATH(path, set) {
        const uint32_t domain = path->reinstatement.domain;
        if (path == a || path == b || (domain != 0 && (domain == of_a || domain == of_b)))
            path->reinstatement.domain = joined;
    }
}

static void conclude(struct path_set *set, bool ended)
{
    struct reinstatement_trial *trial = &set->trial;
    if (ended) {
        join_domains(set, trial->first, trial->second);
    } else {
        trial->first->reinstatement.apart |= path_bit(trial->second);
        trial->second->reinstatement.apart |= path_bit(trial->first);
    }
    trial->failures = 0;
    trial->is_tolerated = true;
    set->counters[COUNT_REINSTATEMENT_TRIALS]++;
    paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
               "a login through %s %s an earlier session through %s", trial->second->portal_text,
               ended ? "ends" : "does not end", trial->first->portal_text);
    leave(trial);
}

static void follow(struct path_set *set)
{
    struct reinstatement_trial *trial = &set->trial;
    const struct probe_login *newer = newer_login(trial);
    if (newer->state != PROBE_LOGIN_RUNNING) {
        fail(set, newer->logged_in ? "the trial's session was lost" : newer->error.message);
    } else if (!newer->logged_in) {
        return;
    } else if (older_login(trial)->state == PROBE_LOGIN_RUNNING) {
        trial->deadline = MIN(trial->deadline, paths_now(set) + ENDING_TIME);
        if (waker_is_due(&set->waker, trial->deadline))
            conclude(set, false);
    } else if (trial->step + 1 >= MAX(LEAST_STEPS, stop_count(trial) + 1)) {
        conclude(set, true);
    } else {
        probe_login_end(older_login(trial));
        start_step(trial, trial->step + 1);
    }
}

/* It is made when it can interrupt no command. */
static bool retrial_is_due(struct path_set *set)
{
    if (!waker_is_due(&set->waker, set->trial.retrial_at))
        return false;
    EACH_PATH(path, set) {
        if (path->in_flight > 0) {
            waker_wake_at(&set->waker, paths_now(set) + LOOK_FOR_QUIET);
            return false;
        }
    }
    return true;
}

static void start_if_due(struct path_set *set)
{
    struct reinstatement_trial *trial = &set->trial;
    if (set->options->read_only || trial->failures >= MAX_FAILURES || !choose_paths(set))
        return;
    const bool is_urgent = trial->first == trial->second && proof_is_wanted(trial->first);
    const uint64_t due =
        MAX(trial->start_at, is_urgent ? 0 : set->serving_since + FIRST_TRIAL_DELAY);
    if (!waker_is_due(&set->waker, due) || (seems_to_evict(trial) && !retrial_is_due(set)))
        return;
    trial->state = REINSTATEMENT_RUNNING;
    if (RAND_bytes(trial->isid, ISID_SIZE) != 1) {
        fail(set, "there are no random numbers");
        waker_wake(&set->waker);
        return;
    }
    trial->isid[0] = RANDOM_ISID;
    start_step(trial, 0);
}

void reinstatement_cancel(struct path_set *set)
{
    probe_login_end(&set->trial.logins[0]);
    probe_login_end(&set->trial.logins[1]);
    set->trial.state = REINSTATEMENT_IDLE;
}

static bool has_two_sessions(const struct path_set *set)
{
    uint32_t working = 0;
    EACH_PATH(path, set)
        working += path->proof.session == PROOF_ANSWERED;
    return working > 1;
}

void reinstatement_settle(struct path_set *set)
{
    struct reinstatement_trial *trial = &set->trial;
    trial->is_tolerated |= has_two_sessions(set);
    if (trial->state == REINSTATEMENT_RUNNING)
        follow(set);
    if (trial->state == REINSTATEMENT_LEAVING && trial->logins[0].state != PROBE_LOGIN_RUNNING &&
        trial->logins[1].state != PROBE_LOGIN_RUNNING)
        reinstatement_cancel(set);
    if (trial->state == REINSTATEMENT_IDLE && set->state == PATHS_SERVING)
        start_if_due(set);
}

void reinstatement_path_up(struct path *path, uint64_t away, bool in_new_group)
{
    path->set->trial.failures = 0;
    path->set->trial.start_at = 0;
    if (away < LONG_ABSENCE && !in_new_group)
        return;
    path->reinstatement = (struct reinstatement){0};
    EACH_PATH(other, path->set)
        other->reinstatement.apart &= ~path_bit(path);
}

/* The target may have room for one session only, and the path's own comes first. */
void reinstatement_path_down(struct path *path)
{
    struct path_set *set = path->set;
    struct reinstatement_trial *trial = &set->trial;
    if (trial->state != REINSTATEMENT_RUNNING)
        return;
    leave(trial);
    if (trial->is_tolerated || ++trial->evictions < MAX_EVICTIONS)
        return;
    const uint32_t round = trial->evictions - MAX_EVICTIONS;
    trial->retrial_at = paths_now(set) + backoff(6 * round, FIRST_RETRIAL, LAST_RETRIAL);
    if (round == 0)
        paths_emit(set, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                   "the target seems to drop this host's session when another logs in, so "
                   "further trials are put off");
}
