/* Keeps what the readings of the keys have shown, and finds the target's restarts in them. */
#include "reservation/job.h"

static uint64_t total_listed(const struct hf_pr_history *history)
{
    uint64_t total = 0;
    for (uint32_t i = 0; i < history->count; i++)
        total += history->keys[i].listed;
    return total;
}

/* The generation starts again at 0, and the keys that were saved come back without raising it. */
static bool shows_restart(const struct reservation *pr, const struct hf_pr_summary *now)
{
    const struct hf_pr_history *history = &pr->history;
    if (now->generation < history->generation)
        return true;
    const uint32_t rise = now->generation - history->generation;
    if (history->restarted)
        return !pr->watched && rise == 0 && now->entries < total_listed(history);
    return history->count < HF_PR_HISTORY_KEYS && now->entries > total_listed(history) + rise;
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
    const bool restarted = shows_restart(pr, &keys->summary);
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
    pr->watched = true;
    if (pr->registration.state != HF_PR_UNREGISTERED && !is_same(&before, history))
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO,
                 "%s %zu registrations at generation %" PRIu32,
                 restarted ? "the target seems to have restarted, and lists" : "the device lists",
                 keys->summary.entries, history->generation);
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
