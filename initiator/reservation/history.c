/* Keeps what the readings of the keys have shown: the target's restarts, and unfinished fences. */
#include "reservation/job.h"

/*
 * How far the generation is ahead of the number of registrations. Adding one raises both, and
 * removing one raises this. A restart leaves 0 on LIO, which counts each key that it brings back,
 * and less elsewhere.
 */
int64_t pr_generation_lead(const struct hf_pr_history *history)
{
    int64_t lead = history->generation;
    for (uint32_t i = 0; i < history->count; i++)
        lead -= history->keys[i].listed;
    return lead;
}

static bool has_lost_registration(const struct hf_pr_history *history,
                                  const struct hf_pr_report *keys)
{
    for (uint32_t i = 0; i < history->count; i++) {
        if (pr_count_key(keys, history->keys[i].key) < history->keys[i].listed)
            return true;
    }
    return false;
}

static bool shows_restart(const struct reservation *pr, const struct hf_pr_report *keys)
{
    const struct hf_pr_history *history = &pr->history;
    const int64_t lead = (int64_t)keys->summary.generation - (int64_t)keys->summary.entries;
    if (keys->summary.generation < history->generation)
        return true;
    /* A key that was stored without a history. */
    if (history->count == 0 && pr_is_registered(pr) && pr->restored)
        return lead <= 0;
    if (history->count == HF_PR_HISTORY_KEYS)
        return lead <= 0 && has_lost_registration(history, keys);
    return lead < pr_generation_lead(history) ||
           (lead == pr_generation_lead(history) && has_lost_registration(history, keys));
}

static void note_restart(struct reservation *pr, const struct hf_pr_report *keys)
{
    struct hf_pr_history *history = &pr->history;
    const struct hf_pr_standing *registration = &pr->registration;
    const bool saved_nothing = registration->state != HF_PR_UNREGISTERED &&
                               !(registration->flags & HF_PR_APTPL) && keys->summary.entries == 0;
    history->restarted |= !saved_nothing;
    for (uint32_t i = 0; i < history->count && !saved_nothing; i++) {
        history->keys[i].awaited = MAX(history->keys[i].awaited, history->keys[i].listed);
        history->keys[i].seen = false;
    }
    for (uint32_t i = 0; i < history->count; i++) {
        history->keys[i].unanswered = false;
        history->keys[i].uncounted = 0;
    }
}

struct hf_pr_key_history *pr_key_history(struct reservation *pr, uint64_t key)
{
    for (uint32_t i = 0; i < pr->history.count; i++) {
        if (pr->history.keys[i].key == key)
            return &pr->history.keys[i];
    }
    return NULL;
}

/* What has changed between two readings. */
struct changes {
    uint32_t steps;          /* of the generation */
    uint32_t added, removed; /* registrations */
    uint32_t new_keys, lost_keys;
};

static struct changes compare(const struct hf_pr_history *before, const struct hf_pr_history *after)
{
    struct changes changes = {.steps = after->generation - before->generation};
    for (uint32_t i = 0; i < after->count; i++) {
        const uint32_t was = before->keys[i].key == after->keys[i].key ? before->keys[i].listed : 0;
        const uint32_t is = after->keys[i].listed;
        changes.added += is - MIN(is, was);
        changes.removed += was - MIN(is, was);
        changes.new_keys += is && !was;
        changes.lost_keys += was && !is;
    }
    return changes;
}

/* Whether another initiator, or a restart, has taken registrations from the key at that place. */
static bool has_lost(const struct reservation *pr, const struct hf_pr_history *before, uint32_t i)
{
    const struct hf_pr_key_history *entry = &pr->history.keys[i];
    return entry->key == before->keys[i].key && entry->listed < before->keys[i].listed &&
           entry->key != pr->preempted;
}

/*
 * A restart ends every session, so one that has lasted since the last reading rules it out. Else it
 * may have been hidden, by a new node that raised the generation again or by many other changes.
 */
static void await_unseen_losses(struct reservation *pr, const struct hf_pr_history *before,
                                const struct changes *changes)
{
    if (pr_generation_lead(before) >= HF_PR_RESTART_LEAD && changes->new_keys == 0 &&
        changes->steps >= changes->added && changes->steps <= changes->added + changes->lost_keys)
        return;
    for (uint32_t i = 0; i < before->count; i++) {
        if (has_lost(pr, before, i))
            pr->history.keys[i].awaited = MAX(pr->history.keys[i].awaited, before->keys[i].listed);
    }
}

/*
 * LIO removes a key as a PREEMPT AND ABORT begins, and raises the generation as it ends. So any
 * node can see that one is under way. A change of key takes one step for both the old and the new,
 * and a CLEAR one for all.
 */
static void note_uncounted_losses(struct reservation *pr, const struct hf_pr_history *before,
                                  const struct changes *changes, bool may_be_cleared)
{
    uint32_t owed = 0;
    for (uint32_t i = 0; i < before->count; i++)
        owed = MAX(owed, before->keys[i].uncounted);
    owed += changes->added;
    if (!may_be_cleared)
        owed += changes->lost_keys - MIN(changes->lost_keys, changes->new_keys);
    owed -= MIN(owed, changes->steps);
    for (uint32_t i = 0; i < before->count; i++) {
        struct hf_pr_key_history *entry = &pr->history.keys[i];
        const bool may_owe = !entry->listed && (entry->uncounted || has_lost(pr, before, i));
        entry->uncounted = may_owe ? (uint8_t)MIN(owed, UINT8_MAX) : 0;
    }
}

static void note_changes(struct reservation *pr, const struct nexus *reader,
                         const struct hf_pr_history *before, const struct pr_view *view)
{
    const struct changes changes = compare(before, &pr->history);
    if (pr_path(pr, reader)->read_in_login != nexus_path(reader)->logins)
        await_unseen_losses(pr, before, &changes);
    const bool has_lost_own_key =
        pr->registration.key && !pr_count_key(view->keys, pr->registration.key);
    note_uncounted_losses(pr, before, &changes,
                          has_lost_own_key || view->keys->summary.entries == 0);
    if (changes.removed == 0 && changes.steps == changes.added &&
        pr->history.count < HF_PR_HISTORY_KEYS)
        pr_note_growth(pr, before->generation, view);
}

static void note_sessions(struct reservation *pr)
{
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        const struct nexus *nexus = lun_nexus(pr->lun, i);
        pr->paths[i].read_in_login = nexus_is_identified(nexus) ? nexus_path(nexus)->logins : 0;
    }
}

/* A full history gives up a key that is gone. That can only make a later fence harder to prove. */
static void add_key(struct hf_pr_history *history, uint64_t key)
{
    struct hf_pr_key_history *place = NULL;
    for (struct hf_pr_key_history *entry = history->keys; entry < history->keys + history->count;
         entry++) {
        if (entry->key == key)
            return;
        if (!place && !entry->listed && !entry->awaited && !entry->unanswered && !entry->uncounted)
            place = entry;
    }
    if (history->count < HF_PR_HISTORY_KEYS)
        place = &history->keys[history->count++];
    if (place)
        *place = (struct hf_pr_key_history){.key = key, .listed = 1};
}

static bool is_same(const struct hf_pr_history *a, const struct hf_pr_history *b)
{
    for (uint32_t i = 0; i < MIN(a->count, b->count); i++) {
        if (a->keys[i].key != b->keys[i].key || a->keys[i].listed != b->keys[i].listed)
            return false;
    }
    return a->generation == b->generation && a->count == b->count && a->reserved == b->reserved &&
           a->restarted == b->restarted;
}

void pr_record(struct reservation *pr, const struct nexus *reader, const struct pr_view *view)
{
    struct hf_pr_history *history = &pr->history;
    const struct hf_pr_history before = *history;
    const struct hf_pr_report *keys = view->keys;
    const bool restarted = shows_restart(pr, keys);
    if (restarted)
        note_restart(pr, keys);
    for (size_t i = 0; i < keys->summary.entries; i++)
        add_key(history, keys->entries[i].key);
    for (struct hf_pr_key_history *entry = history->keys; entry < history->keys + history->count;
         entry++) {
        const uint32_t listed = pr_count_key(keys, entry->key);
        /* Its node has been unfenced, and so has ended the sessions that had commands aborted. */
        entry->unanswered &= entry->listed || !listed;
        entry->listed = listed;
        entry->seen |= entry->listed > 0;
        if (entry->listed >= entry->awaited)
            entry->awaited = 0;
    }
    history->generation = keys->summary.generation;
    if (!restarted)
        note_changes(pr, reader, &before, view);
    note_sessions(pr);
    pr->preempted = 0;
    history->reserved |= !view->keys_only && view->type != HF_PR_NONE;
    if (pr->registration.state != HF_PR_UNREGISTERED && !is_same(&before, history))
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO,
                 "%s %zu registration%s at generation %" PRIu32,
                 restarted ? "the target seems to have restarted, and lists" : "the device lists",
                 keys->summary.entries, keys->summary.entries == 1 ? "" : "s", history->generation);
}

void pr_record_reserved(struct reservation *pr, bool reserved)
{
    const bool changes = pr->history.reserved != reserved;
    pr->history.reserved = reserved;
    pr->findings &= ~(uint32_t)HF_PR_RESERVATION_GONE;
    if (changes && pr->registration.state != HF_PR_UNREGISTERED)
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "this node %s a reservation",
                 reserved ? "has made" : "no longer expects");
}
