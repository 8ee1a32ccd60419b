/* Decides which paths carry I/O, from what comparisons and trials have shown. */
#include "block/verification.h"

#include <inttypes.h>

#include "block/internal.h"
#include "block/notes.h"

#define LOGIN_PATIENCE (2 * SECOND)
#define LANDMARK_LIFE  (30 * SECOND)
#define LOGIN_POLL     (10 * MILLISECOND)

static uint32_t all_paths(const struct lun *lun)
{
    return (UINT32_C(1) << lun->pool->paths->count) - 1;
}

static bool is_in(uint32_t paths, const struct nexus *nexus)
{
    return (paths & path_bit(nexus->path)) != 0;
}

static bool is_needed(const struct lun *lun)
{
    return lun->verification.placed_at != NEVER && lun->verification.verified != all_paths(lun);
}

static bool is_readable(const struct nexus *nexus)
{
    return nexus_is_active(nexus) && nexus_is_admitted(nexus);
}

/* Its health, or worse than any if it takes no I/O at all. */
static unsigned trouble(const struct nexus *nexus)
{
    const bool serves = nexus->state >= NEXUS_READY && nexus->admission != ADMISSION_REFUSED;
    return serves ? nexus->health.state : HEALTH_SILENT + 1;
}

static bool is_working(const struct nexus *nexus)
{
    return trouble(nexus) <= HEALTH_RECOVERING;
}

/* Whether it would serve better than every verified path. */
static bool is_wanted(const struct nexus *nexus)
{
    bool is_better = true;
    EACH_NEXUS(other, nexus->lun)
        is_better &=
            !is_in(nexus->lun->verification.verified, other) || trouble(nexus) < trouble(other);
    return is_better;
}

static struct nexus *find_reference(struct lun *lun)
{
    struct nexus *best = NULL;
    EACH_NEXUS(nexus, lun) {
        if (is_in(lun->verification.verified, nexus) && is_readable(nexus) && is_working(nexus) &&
            (!best || (nexus->access == ACCESS_OPTIMISED && best->access != ACCESS_OPTIMISED)))
            best = nexus;
    }
    return best;
}

/* The path where I/O starts is still coming up for the first time. */
static bool awaits_first_path(struct lun *lun)
{
    const uint64_t now = pool_now(lun->pool);
    const uint64_t age = now - lun->verification.began_at;
    EACH_NEXUS(nexus, lun) {
        const bool is_probing = nexus->state == NEXUS_UNCHECKED && nexus_is_unsettled(nexus);
        if (is_in(lun->verification.verified, nexus) &&
            ((nexus->path->state == PATH_CONNECTING && age < STRAGGLER_WAIT) ||
             (is_probing && age < LOGIN_PATIENCE)))
            return !lun_is_due(lun, now + LOGIN_POLL);
    }
    return false;
}

/*
 * Without writes nothing can be verified. Reads then also go where the landmarks agree, if an
 * earlier login verified that path or the array prefers it.
 */
static bool may_read(const struct nexus *nexus, const struct nexus *reference)
{
    const struct verification *verification = &nexus->lun->verification;
    if (verification->has_written || !reference ||
        !is_in(verification->alike & ~verification->distrusted, nexus))
        return false;
    return (is_in(verification->remembered, nexus) && is_in(verification->remembered, reference)) ||
           (nexus->access == ACCESS_OPTIMISED && reference->access != ACCESS_OPTIMISED);
}

static void give_verdicts(struct lun *lun)
{
    const struct verification *verification = &lun->verification;
    const struct nexus *reference = find_reference(lun);
    EACH_NEXUS(nexus, lun) {
        if (is_in(verification->verified, nexus) || may_read(nexus, reference))
            nexus->verdict = VERDICT_CARRIES;
        else if (is_wanted(nexus) && !is_in(verification->refused, nexus) &&
                 !nexus->comparison.failures)
            nexus->verdict = VERDICT_PENDING;
        else
            nexus->verdict = VERDICT_HELD_BACK;
    }
}

/* What was found before no longer counts. */
static void compare_anew(struct lun *lun)
{
    EACH_NEXUS(nexus, lun)
        comparison_reset(&nexus->comparison);
    lun_touch(lun);
}

/* Before a write is sent, the notes say where the latest writes are. */
static void note_writes(struct lun *lun)
{
    struct verification *verification = &lun->verification;
    verification->has_written = true;
    if (lun->pool->options->trust_wwid)
        return;
    if (!(verification->remembered & verification->verified))
        verification->remembered = 0;
    verification->remembered |= verification->verified;
    verification->remembered &= ~verification->distrusted | verification->verified;
    notes_update(lun);
}

static void admit(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    const uint32_t route = path_route(nexus->path);
    lun->verification.verified |= route;
    lun->verification.distrusted &= ~route;
    lun->verification.refused &= ~route;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "the path through %s reaches the same bytes",
             nexus->path->portal_text);
}

static void dismiss(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    const uint32_t route = path_route(nexus->path);
    lun->verification.distrusted |= route;
    lun->verification.differing |= route;
    lun->verification.alike &= ~route;
    lun->verification.cleared = 0;
    lun->verification.differed_at = nexus->comparison.began_at;
    EACH_NEXUS(session, lun) {
        if (is_in(route, session) && nexus_is_identified(session)) {
            session->matched = false;
            nexus_distrust(session, NEXUS_OTHER_DISK);
        }
    }
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "another disk answers through %s (it has the same WWID, but other bytes at %" PRIu64
             " than through %s); that path is not used",
             nexus->path->portal_text, nexus->comparison.offset,
             nexus->comparison.reference->path->portal_text);
}

static void note_agreement(struct nexus *nexus)
{
    struct verification *verification = &nexus->lun->verification;
    const uint32_t route = path_route(nexus->path);
    verification->alike |= route;
    if (!nexus->comparison.skipped && nexus->comparison.began_at >= verification->differed_at)
        verification->cleared |= route;
    if (!is_wanted(nexus))
        verification->refused &= ~route;
}

/* Acts on a comparison that is over. Doing so again changes nothing. */
static void judge(struct nexus *nexus)
{
    struct verification *verification = &nexus->lun->verification;
    const struct comparison *comparison = &nexus->comparison;
    if (comparison->reference == nexus) {
        verification->is_learnt = true;
        verification->may_be_outdated = comparison->amid_old_writes;
        verification->learnt_at = pool_now(nexus->lun->pool);
    } else if (comparison->saw_change) {
        admit(nexus);
    } else if (comparison->differs) {
        dismiss(nexus);
    } else {
        if (comparison->reference && !comparison->writes_missing && !comparison->surprises)
            note_agreement(nexus);
        return;
    }
    comparison_reset(&nexus->comparison);
}

static bool needs_comparison(const struct nexus *nexus, const struct nexus *reference)
{
    const struct verification *verification = &nexus->lun->verification;
    if (!is_readable(nexus))
        return false;
    if (is_in(verification->verified, nexus))
        return nexus == reference && !verification->is_learnt;
    return is_wanted(nexus) || (reference && verification->is_learnt);
}

static void follow_comparison(struct nexus *nexus, struct nexus *reference)
{
    struct comparison *comparison = &nexus->comparison;
    if (comparison->state == COMPARISON_OVER)
        judge(nexus);
    const bool lacks_reference = comparison->state != COMPARISON_DUE && !comparison->reference;
    const bool lost_reference = comparison->state != COMPARISON_OVER && comparison->reference &&
                                comparison->reference != reference;
    /* What it left unexplained may have been overwritten since. */
    const bool is_stale = comparison->state == COMPARISON_OVER && comparison->reference &&
                          !reference && comparison->writes_missing > 0;
    if (!is_readable(nexus) || lost_reference || is_stale || (reference && lacks_reference))
        comparison_reset(comparison);
    if (needs_comparison(nexus, reference) &&
        (comparison->state == COMPARISON_DUE ||
         (comparison->state == COMPARISON_FAILED && lun_is_due(nexus->lun, comparison->retry_at))))
        comparison_start(nexus, reference);
}

static bool has_firm_write(const struct verification *verification)
{
    for (size_t i = 0; i < WRITTEN_LANDMARKS; i++) {
        if (verification->landmarks[i].is_recent && verification->landmarks[i].is_firm)
            return true;
    }
    return false;
}

/* A path that can be read may be verified now. For any other, a landmark or two are laid by. */
static void consider_trial(struct request *request)
{
    struct lun *lun = request->lun;
    const struct verification *verification = &lun->verification;
    const struct trial *trial = &verification->trial;
    if (trial_is_running(trial) || pool_now(lun->pool) < trial->next_at)
        return;
    uint32_t readable = 0;
    EACH_NEXUS(nexus, lun) {
        if (is_in(verification->verified, nexus) || !is_readable(nexus))
            continue;
        if (is_in(trial->saw_before, nexus) && trial->state == TRIAL_OVER &&
            nexus->comparison.state <= COMPARISON_RUNNING)
            return;
        /* One that still owes an answer would only hold the write up. */
        if (is_working(nexus) && nexus->comparison.state != COMPARISON_RUNNING)
            readable |= path_bit(nexus->path);
    }
    struct nexus *reference = find_reference(lun);
    if (reference &&
        (readable || (!has_firm_write(verification) && trial->count < 2 * WRITTEN_LANDMARKS)))
        trial_start(request, reference, readable);
}

/*
 * A change since the landmarks were read is another host's doing where the LUN is shared, or the
 * path agreed before. So it is for the other half of an ALUA pair, which cannot be read on standby:
 * servers that were set up alike would name the same port group.
 */
static bool may_blame_other_hosts(const struct nexus *nexus)
{
    const struct lun *lun = nexus->lun;
    const int32_t group = lun->nexuses[__builtin_ctz(lun->verification.verified)].port_group;
    return lun_is_shared(lun) || is_in(lun->verification.alike, nexus) ||
           (group != NO_PORT_GROUP && nexus->port_group != NO_PORT_GROUP &&
            group != nexus->port_group);
}

/* Why the path may not take over, or NULL. */
static const char *objection(const struct nexus *nexus)
{
    const struct verification *verification = &nexus->lun->verification;
    const struct comparison *comparison = &nexus->comparison;
    const bool is_remembered = is_in(verification->remembered, nexus);
    if (is_in(verification->distrusted, nexus) && !is_remembered)
        return "has held other bytes before";
    if (comparison->writes_missing > comparison->writes_found &&
        (verification->has_written || !is_remembered))
        return "lacks what this host wrote";
    if (comparison->surprises > 0 && comparison->writes_found == 0 && !is_remembered &&
        !verification->may_be_outdated && !may_blame_other_hosts(nexus))
        return "holds other bytes than were last read";
    if (verification->distrusted && verification->has_written && comparison->writes_found == 0 &&
        !is_remembered && !is_in(verification->cleared, nexus))
        return "may lead to the other disk that was found, as no write has shown there";
    return NULL;
}

static void refuse(struct nexus *nexus, const char *reason)
{
    struct lun *lun = nexus->lun;
    if (is_in(lun->verification.refused, nexus))
        return;
    lun->verification.refused |= path_route(nexus->path);
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "I/O does not move to %s, which has the same WWID but %s; if it is the same disk, "
             "log in with --trust-wwid",
             nexus->path->portal_text, reason);
}

/* One that was sent before may have landed on both sides, and would show nothing. */
static void try_held_write(struct lun *lun)
{
    LIST_EACH(request, &lun->queues.held[LANE_WRITE], struct request, link) {
        if (!request->nexus)
            consider_trial(request);
        if (request->blockers > 0) {
            list_remove(&request->link);
            return;
        }
    }
}

static void take_over(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    struct verification *verification = &lun->verification;
    const bool found_writes = nexus->comparison.writes_found > 0;
    const struct nexus *former = &lun->nexuses[__builtin_ctz(verification->verified)];
    const bool never_had_it = former->state == NEXUS_ABSENT && !former->matched;
    if (found_writes || is_in(verification->remembered, nexus) || never_had_it)
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "I/O moves to %s", nexus->path->portal_text);
    else
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "I/O goes through %s, although no write has shown yet that it reaches the same "
                 "bytes as %s",
                 nexus->path->portal_text, former->path->portal_text);

    const bool was_alike = found_writes || is_in(verification->alike, nexus);
    verification->alike = was_alike ? verification->alike | verification->verified : 0;
    verification->verified = path_route(nexus->path);
    verification->refused = 0;
    verification->is_learnt = false;
    for (size_t i = 0; i < WRITTEN_LANDMARKS; i++)
        verification->landmarks[i].is_recent = false;
    compare_anew(lun);
    if (!list_is_empty(&lun->queues.writers))
        note_writes(lun);
    give_verdicts(lun);
    trial_cancel(&verification->trial);
    verification->trial.count = 0;
    verification->trial.next_at = 0;
    try_held_write(lun);
}

/* A path with something to show for itself goes first, and then one that the array prefers. */
static unsigned merit(const struct nexus *nexus)
{
    const struct verification *verification = &nexus->lun->verification;
    const bool is_shown =
        nexus->comparison.writes_found > 0 || is_in(verification->remembered, nexus);
    return 4U * is_shown + 2U * is_in(verification->alike, nexus) +
           (nexus->access == ACCESS_OPTIMISED);
}

static void seek_successor(struct lun *lun)
{
    struct nexus *best = NULL;
    EACH_NEXUS(nexus, lun) {
        if (!is_wanted(nexus) || nexus->comparison.state != COMPARISON_OVER)
            continue;
        const char *reason = objection(nexus);
        if (reason)
            refuse(nexus, reason);
        else if (!best || merit(nexus) > merit(best))
            best = nexus;
    }
    if (best)
        take_over(best);
}

static bool is_comparing(const struct lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus->comparison.state == COMPARISON_RUNNING)
            return true;
    }
    return false;
}

/* A path that cannot be compared now will be judged by the landmarks, which others may change. */
static void refresh_landmarks(struct lun *lun)
{
    struct verification *verification = &lun->verification;
    if (verification->may_be_outdated && !lun->orphaned && lun_is_open(lun))
        verification->is_learnt = false;
    EACH_NEXUS(nexus, lun) {
        if (verification->is_learnt && !is_readable(nexus) && lun_is_open(lun) &&
            !is_in(verification->verified | verification->distrusted, nexus) &&
            lun_is_due(lun, verification->learnt_at + LANDMARK_LIFE))
            verification->is_learnt = false;
    }
}

void verification_settle(struct lun *lun)
{
    struct verification *verification = &lun->verification;
    if (!is_needed(lun))
        return;
    const uint32_t verified = verification->verified;
    const uint32_t distrusted = verification->distrusted;
    struct nexus *reference = find_reference(lun);
    if (reference && reference->comparison.state == COMPARISON_OVER)
        judge(reference);
    refresh_landmarks(lun);
    EACH_NEXUS(nexus, lun) {
        if (nexus->state == NEXUS_DOWN)
            verification->differing &= ~path_bit(nexus->path);
        follow_comparison(nexus, reference);
    }
    if (verification->trial.state == TRIAL_READING && !is_working(verification->trial.reference))
        trial_cancel(&verification->trial);
    trial_settle(lun);
    const bool has_changed =
        verified != verification->verified || distrusted != verification->distrusted;
    if (verification->has_written && has_changed)
        note_writes(lun);
    else if (has_changed || !is_comparing(lun))
        notes_update(lun);
    if (reference || !awaits_first_path(lun))
        seek_successor(lun);
    give_verdicts(lun);
}

void verification_init(struct lun *lun)
{
    const struct path_set *paths = lun->pool->paths;
    lun->verification = (struct verification){
        .verified = lun->pool->options->trust_wwid ? all_paths(lun) : path_route(&paths->paths[0]),
        .began_at = pool_now(lun->pool),
        .placed_at = NEVER,
    };
}

void verification_recall(struct lun *lun)
{
    struct verification *verification = &lun->verification;
    if (verification->remembered && !lun->pool->options->trust_wwid)
        verification->verified =
            path_route(lun->nexuses[__builtin_ctz(verification->remembered)].path);
}

void verification_begin(struct lun *lun)
{
    lun->verification.placed_at = pool_now(lun->pool);
    landmarks_place(lun, lun->verification.landmarks);
    give_verdicts(lun);
    notes_update(lun);
}

bool verification_delays_probe(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    return !lun->pinned && nexus->state != NEXUS_DOWN &&
           !is_in(lun->verification.verified, nexus) && awaits_first_path(lun);
}

bool verification_is_settled(struct lun *lun)
{
    if (!is_needed(lun))
        return true;
    const struct nexus *reference = find_reference(lun);
    bool is_busy = !reference && awaits_first_path(lun);
    EACH_NEXUS(nexus, lun) {
        const struct comparison *comparison = &nexus->comparison;
        is_busy |= comparison->state == COMPARISON_RUNNING ||
                   (comparison->state == COMPARISON_DUE && needs_comparison(nexus, reference)) ||
                   (comparison->state == COMPARISON_OVER && !list_is_empty(&lun->settle.link));
    }
    return !is_busy || lun_is_due(lun, lun->verification.placed_at + LOGIN_PATIENCE);
}

void verification_write_begins(struct request *request)
{
    struct lun *lun = request->lun;
    struct verification *verification = &lun->verification;
    if (!is_needed(lun))
        return;
    if (!verification->has_written || !(verification->remembered & verification->verified)) {
        note_writes(lun);
        give_verdicts(lun);
    }
    if (landmarks_write_begins(verification->landmarks, request))
        notes_update(lun);
    trial_write_begins(&verification->trial, request);
    consider_trial(request);
}

void verification_write_ends(struct request *request, bool succeeded)
{
    struct lun *lun = request->lun;
    if (!is_needed(lun) && !trial_is_running(&lun->verification.trial))
        return;
    landmarks_write_ends(lun->verification.landmarks, request, succeeded);
    if (trial_write_ends(&lun->verification.trial, request, succeeded))
        compare_anew(lun);
}
