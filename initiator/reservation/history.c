/* Keeps what the readings of the keys have shown, and finds the target's restarts in them. */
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
}

/* A full history gives up a key that is gone. That can only make a later fence harder to prove. */
static void add_key(struct hf_pr_history *history, uint64_t key)
{
    struct hf_pr_key_history *place = NULL;
    for (struct hf_pr_key_history *entry = history->keys; entry < history->keys + history->count;
         entry++) {
        if (entry->key == key)
            return;
        if (!place && !entry->listed && !entry->awaited)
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

void pr_record(struct reservation *pr, const struct pr_view *view)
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
        entry->listed = pr_count_key(keys, entry->key);
        entry->seen |= entry->listed > 0;
        if (entry->listed >= entry->awaited)
            entry->awaited = 0;
    }
    history->generation = keys->summary.generation;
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
