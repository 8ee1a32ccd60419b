/* Holds a write while its blocks are read, and makes a landmark of it. */
#include "block/trial.h"

#include "base/digest64.h"
#include "block/internal.h"
#include "block/plan.h"

#define FIRST_PATIENCE   SECOND
#define LONGEST_PATIENCE (8 * SECOND)
#define FIRST_PAUSE      (10 * MILLISECOND)
#define LONGEST_PAUSE    (60 * SECOND)

enum {
    SEARCHED_PIECES = 16
};

/* An unused disk is blank already, so the first piece that is not has the best chance to differ. */
static struct landmark choose_landmark(const struct request *request)
{
    const uint32_t room = landmark_room(request->lun);
    uint8_t piece[MAX_BLOCK_SIZE];
    uint64_t skipped = 0;
    for (uint64_t at = 0; request->kind == REQUEST_WRITE && at < request->length &&
                          at < (uint64_t)SEARCHED_PIECES * room;
         at += room) {
        const size_t length = MIN(room, request->length - at);
        request_copy(request, at, piece, length);
        if (!bytes_are_blank(piece, length)) {
            skipped = at;
            break;
        }
    }
    const uint64_t offset = request->first_byte + skipped;
    return (struct landmark){
        .offset = offset,
        .length = (uint32_t)MIN(room, request->end_byte - offset),
    };
}

/* Turns what the landmark holds into what it will hold. */
static void apply_write(const struct request *request, const struct landmark *landmark,
                        uint8_t *bytes)
{
    const uint64_t first = MAX(request->offset, landmark->offset);
    const uint64_t end =
        MIN(request->offset + request->length, landmark->offset + landmark->length);
    uint8_t *part = bytes + (first - landmark->offset);
    if (request->kind == REQUEST_ZERO)
        memset(part, 0, end - first);
    else
        request_copy(request, first - request->offset, part, end - first);
}

static void pause_trials(struct trial *trial, const struct lun *lun)
{
    trial->next_at = pool_now(lun->pool) + backoff(trial->count++, FIRST_PAUSE, LONGEST_PAUSE);
}

/* Only a durable write will do: a path that lacks another kind may just have lost its cache. */
static void release(struct trial *trial, enum trial_state next)
{
    struct request *request = trial->request;
    for (size_t i = 0; i < MAX_PATHS; i++)
        reading_abandon(&trial->readings[i]);
    trial->state = next;
    if (next == TRIAL_WRITING) {
        request->flags |= HF_IO_FUA;
        plan_next(request);
    }
    if (--request->blockers == 0)
        queue_submit(request);
}

static void write_when_read(struct trial *trial)
{
    for (size_t i = 0; i < MAX_PATHS; i++) {
        if (trial->readings[i])
            return;
    }
    release(trial, TRIAL_WRITING);
}

static void other_answered(void *user, struct nexus *nexus, enum reading_result result,
                           uint8_t *bytes)
{
    struct trial *trial = user;
    if (result == READING_DONE && digest64(bytes, trial->landmark.length) == trial->landmark.before)
        trial->saw_before |= path_bit(nexus->path);
    write_when_read(trial);
}

static void reference_answered(void *user, struct nexus *nexus, enum reading_result result,
                               uint8_t *bytes)
{
    struct trial *trial = user;
    struct landmark *landmark = &trial->landmark;
    if (result != READING_DONE) {
        pause_trials(trial, nexus->lun);
        release(trial, TRIAL_NONE);
        return;
    }
    landmark->before = digest64(bytes, landmark->length);
    apply_write(trial->request, landmark, bytes);
    landmark->after = landmark->digest = landmark->coming = digest64(bytes, landmark->length);
    landmark->is_blank = bytes_are_blank(bytes, landmark->length);
    if (landmark->after == landmark->before) {
        release(trial, TRIAL_NONE);
        return;
    }
    trial->is_read = true;
    EACH_NEXUS(other, nexus->lun) {
        if (trial->others & path_bit(other->path))
            reading_start(other, landmark, &trial->readings[other->path->index], other_answered,
                          trial);
    }
    write_when_read(trial);
}

void trial_start(struct request *request, struct nexus *reference, uint32_t others)
{
    struct lun *lun = request->lun;
    struct trial *trial = &lun->verification.trial;
    if (request->kind != REQUEST_WRITE && request->kind != REQUEST_ZERO)
        return;
    trial->landmark = choose_landmark(request);
    /* An old write could yet put back what this one replaces. */
    if (guards_overlap(lun, trial->landmark.offset, trial->landmark.length) ||
        landmark_writers(lun, &trial->landmark) > 1 ||
        !reading_start(reference, &trial->landmark, &trial->readings[reference->path->index],
                       reference_answered, trial))
        return;
    trial->state = TRIAL_READING;
    trial->request = request;
    trial->reference = reference;
    trial->others = others;
    trial->saw_before = 0;
    trial->is_read = false;
    trial->gives_up_at =
        pool_now(lun->pool) + backoff(trial->timeouts, FIRST_PATIENCE, LONGEST_PATIENCE);
    lun_is_due(lun, trial->gives_up_at);
    request->blockers++;
}

void trial_cancel(struct trial *trial)
{
    if (trial->state == TRIAL_READING)
        release(trial, TRIAL_NONE);
    trial->state = TRIAL_NONE;
}

void trial_write_begins(struct trial *trial, const struct request *request)
{
    if (trial_is_running(trial) && landmark_is_touched(&trial->landmark, request))
        trial_cancel(trial);
}

bool trial_write_ends(struct trial *trial, const struct request *request, bool succeeded)
{
    if (trial->state == TRIAL_READING && trial->request == request)
        trial_cancel(trial); /* the program has stopped it */
    if (trial->state != TRIAL_WRITING || trial->request != request)
        return false;
    pause_trials(trial, request->lun);
    trial->state = succeeded ? TRIAL_OVER : TRIAL_NONE;
    if (!succeeded)
        return false;
    trial->slot = (trial->slot + 1) % WRITTEN_LANDMARKS;
    struct landmark *landmark = &request->lun->verification.landmarks[trial->slot];
    *landmark = trial->landmark;
    landmark->is_known = landmark->is_firm = landmark->shows_write = landmark->is_recent = true;
    return true;
}

void trial_settle(struct lun *lun)
{
    struct trial *trial = &lun->verification.trial;
    if (trial->state != TRIAL_READING || !lun_is_due(lun, trial->gives_up_at))
        return;
    trial->timeouts++;
    if (!trial->is_read)
        pause_trials(trial, lun);
    release(trial, trial->is_read ? TRIAL_WRITING : TRIAL_NONE);
}
