/*
 * Where this initiator stands with a LUN. Only the program's own REGISTER leads to
 * HF_PR_REGISTERED, which is what keeps a fenced node fenced.
 */
#include "block/reservation_job.h"

const struct hf_pr_standing *hf_pr_standing(const struct hf_lun *lun)
{
    return &lun->reservation.standing;
}

bool pr_is_registered(const struct hf_lun *lun)
{
    return lun->reservation.standing.state == HF_PR_REGISTERED;
}

bool pr_is_fenced(const struct hf_lun *lun)
{
    const struct hf_pr_standing *standing = &lun->reservation.standing;
    return standing->state == HF_PR_FENCED ||
           (standing->state == HF_PR_VANISHED && standing->flags & HF_PR_STRICT);
}

static uint32_t stray_count(const struct hf_lun *lun)
{
    return (uint32_t)__builtin_popcount(lun->reservation.strays);
}

/* The one transition. `why` explains a fencing. */
static void enter(struct hf_lun *lun, enum hf_pr_state state, const char *why)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    const uint64_t key = standing->key;
    standing->state = state;
    switch (state) {
    case HF_PR_UNREGISTERED:
        *standing = (struct hf_pr_standing){0};
        lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "unregistered key " KEY_FORMAT, key);
        break;
    case HF_PR_REGISTERED:
        lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "registered with key " KEY_FORMAT, key);
        break;
    case HF_PR_FENCED:
        lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_ALARM,
                 "this node is fenced: its key " KEY_FORMAT " %s; writes fail until it is unfenced",
                 key, why);
        break;
    case HF_PR_VANISHED:
        lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_ALARM,
                 "the reservation and all keys vanished, " KEY_FORMAT " among them (a target "
                 "restart without APTPL, or a CLEAR); %s until this node registers again",
                 key,
                 pr_is_fenced(lun) ? "it may have been fenced before that, so writes fail"
                                   : "nothing guards the disk");
        break;
    }
    lun_set_fenced(lun, pr_is_fenced(lun));
}

void hf_pr_restore(struct hf_lun *lun, const struct hf_pr_standing *standing)
{
    if (standing->state == HF_PR_UNREGISTERED)
        return;
    lun->reservation.standing = *standing;
    /* The earlier process may have left its REGISTER on any path that has not logged in since. */
    EACH_NEXUS(nexus, lun) {
        if (standing->notes[NOTE_UNPROVEN] && !nexus_is_identified(nexus))
            lun->reservation.strays |= path_bit(nexus->path);
    }
    pr_withdraw_others(lun, NULL);
    enter(lun, standing->state, "was removed earlier");
}

void pr_note_registered(struct hf_lun *lun, uint64_t key, uint32_t flags)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    const bool same_key = standing->key == key;
    const uint32_t kept = same_key ? standing->flags & HF_PR_STRICT : 0;
    if (same_key && pr_is_registered(lun)) {
        standing->notes[NOTE_UNPROVEN] = stray_count(lun);
    } else {
        *standing = (struct hf_pr_standing){.key = key, .notes[NOTE_MADE] = 1};
        lun->reservation.strays = 0;
    }
    standing->flags = kept | (flags & (LASTING_FLAGS | HF_PR_STRICT));
    enter(lun, HF_PR_REGISTERED, NULL);
}

void pr_note_unregistered(struct hf_lun *lun)
{
    if (lun->reservation.standing.state != HF_PR_UNREGISTERED)
        enter(lun, HF_PR_UNREGISTERED, NULL);
}

static void note_listing(struct hf_pr_standing *standing, const struct pr_view *view)
{
    standing->notes[NOTE_GENERATION] = view->generation;
    standing->notes[NOTE_COPIES] = pr_count_key(view->keys, standing->key);
}

/* The event lets the program store the doubt, which so outlasts a crash before the proof. */
void pr_note_rejoining(struct hf_lun *lun, const struct pr_view *view)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    standing->notes[NOTE_MADE]++;
    standing->notes[NOTE_UNPROVEN] = stray_count(lun) + 1;
    note_listing(standing, view);
    lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO,
             "key " KEY_FORMAT " is still listed; registering a new session with it",
             standing->key);
}

/* What is still on its way stays in doubt. */
static void end_doubt(struct hf_lun *lun, const char *outcome)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    standing->notes[NOTE_UNPROVEN] = stray_count(lun);
    lun_emit(lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "key " KEY_FORMAT " %s", standing->key,
             outcome);
}

void pr_note_not_rejoined(struct hf_lun *lun)
{
    lun->reservation.standing.notes[NOTE_MADE]--;
    end_doubt(lun, "was not registered for the new session");
}

/*
 * A preempt between READ KEYS and REGISTER would be undone by that REGISTER. There was none if the
 * generation rose only by what we added, or if an older registration of the key is still there.
 */
static bool no_preempt_raced(const uint32_t *notes, const struct pr_view *view, uint32_t copies)
{
    return view->by_registrant || copies > notes[NOTE_UNPROVEN] ||
           (copies >= notes[NOTE_COPIES] &&
            view->generation - notes[NOTE_GENERATION] == copies - notes[NOTE_COPIES]);
}

bool pr_may_show_stray(const struct hf_lun *lun, const struct pr_view *view)
{
    const struct hf_pr_standing *standing = &lun->reservation.standing;
    if (!lun->reservation.strays || !pr_is_registered(lun))
        return false;
    const uint32_t copies = pr_count_key(view->keys, standing->key);
    return copies > 0 && !no_preempt_raced(standing->notes, view, copies);
}

static void judge_doubt(struct hf_lun *lun, const struct pr_view *view, uint32_t copies)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    if (!no_preempt_raced(standing->notes, view, copies)) {
        enter(lun, HF_PR_FENCED, "was preempted while a new session registered");
    } else if (standing->notes[NOTE_UNPROVEN] != stray_count(lun) ||
               standing->notes[NOTE_GENERATION] != view->generation) {
        note_listing(standing, view);
        end_doubt(lun, lun->reservation.strays
                           ? "has stood so far, with a REGISTER unanswered on a failed path"
                           : "stood throughout: no preempt raced with the new session");
    }
}

static void judge_registered(struct hf_lun *lun, const struct pr_view *view)
{
    struct hf_pr_standing *standing = &lun->reservation.standing;
    const uint32_t copies = pr_count_key(view->keys, standing->key);
    standing->notes[NOTE_MADE] = MIN(standing->notes[NOTE_MADE], copies);
    if (copies == 0) {
        standing->notes[NOTE_UNPROVEN] = stray_count(lun);
        enter(lun, view->keys->summary.entries ? HF_PR_FENCED : HF_PR_VANISHED,
              "was removed by another node");
    } else if (standing->notes[NOTE_UNPROVEN]) {
        judge_doubt(lun, view, copies);
    } else if (lun->reservation.seen_type != HF_PR_NONE && view->type == HF_PR_NONE) {
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "the reservation was released, so unregistered hosts can write to the disk");
    }
}

void pr_judge(struct hf_lun *lun, const struct pr_view *view)
{
    if (pr_is_registered(lun))
        judge_registered(lun, view);
    else if (lun->reservation.standing.state == HF_PR_VANISHED && view->type != HF_PR_NONE)
        enter(lun, HF_PR_FENCED, "is gone, and another node has reserved the disk");
    lun->reservation.seen_type = view->type;
}

bool pr_owns_copies(const struct hf_lun *lun, const struct pr_view *view)
{
    const struct hf_pr_standing *standing = &lun->reservation.standing;
    return pr_is_registered(lun) &&
           pr_count_key(view->keys, standing->key) <= standing->notes[NOTE_MADE];
}
