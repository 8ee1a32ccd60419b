/* Compares the landmarks, one after another, through one path. */
#include "block/comparison.h"

#include "base/digest64.h"
#include "block/internal.h"

#define FIRST_RETRY   (20 * MILLISECOND)
#define SLOWEST_RETRY (2 * SECOND)

/* The newest written landmark goes first, as it may settle the matter. */
static struct landmark *present_landmark(const struct nexus *nexus)
{
    struct verification *verification = &nexus->lun->verification;
    const uint32_t index = (verification->trial.slot + nexus->comparison.done) % LANDMARK_COUNT;
    return &verification->landmarks[index];
}

static void end(struct nexus *nexus, enum comparison_state state)
{
    struct comparison *comparison = &nexus->comparison;
    comparison->state = state;
    if (state == COMPARISON_FAILED)
        comparison->retry_at = pool_now(nexus->lun->pool) +
                               backoff(comparison->failures++, FIRST_RETRY, SLOWEST_RETRY);
    else
        comparison->failures = 0;
    lun_touch(nexus->lun);
}

static reading_fn answered;

static void read_through(struct nexus *nexus, struct nexus *through)
{
    if (!reading_start(through, present_landmark(nexus), &nexus->comparison.reading, answered,
                       nexus))
        end(nexus, COMPARISON_FAILED);
}

static void begin_landmark(struct nexus *nexus)
{
    struct comparison *comparison = &nexus->comparison;
    while (comparison->done < LANDMARK_COUNT && present_landmark(nexus)->length == 0)
        comparison->done++;
    if (comparison->done == LANDMARK_COUNT || comparison->saw_change || comparison->differs) {
        end(nexus, COMPARISON_OVER);
        return;
    }
    comparison->changes = present_landmark(nexus)->changes;
    comparison->is_calm = landmark_writers(nexus->lun, present_landmark(nexus)) == 0;
    comparison->step =
        comparison->reference == nexus ? COMPARISON_ASKS_REFERENCE : COMPARISON_READS;
    read_through(nexus, nexus);
}

static bool is_undisturbed(const struct comparison *comparison, const struct landmark *landmark)
{
    return comparison->is_calm && comparison->changes == landmark->changes;
}

/* Each of these three returns true when it is done with the landmark. */

static bool take_first_look(struct nexus *nexus, const struct landmark *landmark, uint64_t digest,
                            bool is_blank)
{
    struct comparison *comparison = &nexus->comparison;
    const struct trial *trial = &nexus->lun->verification.trial;
    const bool is_expected = landmark->is_known && digest == landmark->digest;
    if (landmark->is_recent &&
        (digest == landmark->after || digest == landmark->coming || digest == landmark->digest)) {
        comparison->saw_change = comparison->done == 0 && trial->state == TRIAL_OVER &&
                                 (trial->saw_before & path_bit(nexus->path));
        comparison->writes_found += digest == landmark->after && !landmark->is_blank;
    }
    if (is_expected || comparison->saw_change)
        return true;
    if (comparison->reference && is_undisturbed(comparison, landmark)) {
        comparison->seen = digest;
        comparison->step = COMPARISON_ASKS_REFERENCE;
        read_through(nexus, comparison->reference);
        return false;
    }
    /* Any host may have wiped the blocks since. */
    if (landmark->shows_write && digest == landmark->before &&
        !(is_blank && lun_is_shared(nexus->lun)))
        comparison->writes_missing++;
    else if (landmark->is_known && landmark->is_firm && is_undisturbed(comparison, landmark))
        comparison->surprises++;
    else
        return true;
    comparison->offset = landmark->offset;
    return true;
}

static bool take_reference(struct nexus *nexus, struct landmark *landmark, uint64_t digest)
{
    struct comparison *comparison = &nexus->comparison;
    if (!is_undisturbed(comparison, landmark))
        return true;
    landmark->digest = digest;
    landmark->is_known = true;
    landmark->is_firm &= !landmark->shows_write || digest == landmark->after;
    if (digest == landmark->before)
        landmark->shows_write = landmark->is_recent = false;
    if (comparison->reference == nexus || digest == comparison->seen)
        return true;
    comparison->step = COMPARISON_READS_AGAIN;
    read_through(nexus, nexus);
    return false;
}

/* Had another host written between the first two reads, the third would show it. */
static bool take_second_look(struct comparison *comparison, const struct landmark *landmark,
                             uint64_t digest)
{
    comparison->differs = digest == comparison->seen && is_undisturbed(comparison, landmark);
    if (comparison->differs)
        comparison->offset = landmark->offset;
    return true;
}

static bool take(struct nexus *nexus, const uint8_t *bytes)
{
    struct landmark *landmark = present_landmark(nexus);
    const uint64_t digest = digest64(bytes, landmark->length);
    nexus->comparison.skipped |= !is_undisturbed(&nexus->comparison, landmark);
    switch (nexus->comparison.step) {
    case COMPARISON_READS:
        return take_first_look(nexus, landmark, digest, bytes_are_blank(bytes, landmark->length));
    case COMPARISON_ASKS_REFERENCE:
        return take_reference(nexus, landmark, digest);
    default:
        return take_second_look(&nexus->comparison, landmark, digest);
    }
}

static void answered(void *user, struct nexus *through, enum reading_result result, uint8_t *bytes)
{
    (void)through;
    struct nexus *nexus = user;
    if (result == READING_FAILED) {
        end(nexus, COMPARISON_FAILED);
    } else if (result == READING_REFUSED || take(nexus, bytes)) {
        nexus->comparison.done++;
        begin_landmark(nexus);
    }
}

void comparison_start(struct nexus *nexus, struct nexus *reference)
{
    nexus->comparison = (struct comparison){
        .state = COMPARISON_RUNNING,
        .reference = reference,
        .began_at = pool_now(nexus->lun->pool),
        .amid_old_writes = nexus->lun->orphaned != 0,
        .failures = nexus->comparison.failures,
    };
    begin_landmark(nexus);
}

void comparison_reset(struct comparison *comparison)
{
    reading_abandon(&comparison->reading);
    *comparison = (struct comparison){0};
}
