/*
 * This initiator's registration with a LUN. Only the program's own REGISTER leads to
 * HF_PR_REGISTERED, which is what keeps a fenced node fenced.
 */
#include <stdio.h>

#include "reservation/job.h"

/*
 * On LIO a second command ends a fenced node's writes (fence/running_writes.c), and would overlook
 * those of a connection that had been closed by then.
 */
#define ABORT_GRACE (2 * SECOND)

bool pr_is_registered(const struct reservation *pr)
{
    return pr->registration.state == HF_PR_REGISTERED;
}

bool pr_is_fenced(const struct reservation *pr)
{
    const struct hf_pr_standing *registration = &pr->registration;
    return registration->state == HF_PR_FENCED ||
           (registration->state == HF_PR_VANISHED && registration->flags & HF_PR_STRICT);
}

bool pr_has_quirk(const struct reservation *pr, enum quirk quirk)
{
    struct inquiry inquiry = {0};
    snprintf(inquiry.vendor, sizeof(inquiry.vendor), "%s", lun_info(pr->lun)->vendor);
    return quirk_applies(quirk, products_of(&inquiry), &pr->options->session.quirks);
}

bool pr_holds(const struct pr_job *job)
{
    return job->view.holder == job->pr->registration.key;
}

bool pr_abort_is_pending(const struct reservation *pr)
{
    for (uint32_t i = 0; i < pr->history.count; i++) {
        if (pr->history.keys[i].unanswered)
            return true;
    }
    return false;
}

uint32_t reservation_findings(const struct reservation *pr)
{
    uint32_t findings = pr->findings;
    for (size_t i = 0; i < ARRAY_SIZE(pr->paths); i++)
        findings |= pr->paths[i].set_aside ? HF_PR_PATH_SET_ASIDE : 0U;
    if (pr_abort_is_pending(pr))
        findings |= HF_PR_ABORT_PENDING;
    return findings;
}

static uint32_t late_register_count(const struct reservation *pr)
{
    return (uint32_t)__builtin_popcount(pr->late_registers);
}

/* The one transition. `why` explains a fencing. */
static void enter(struct reservation *pr, enum hf_pr_state state, const char *why)
{
    struct hf_pr_standing *registration = &pr->registration;
    const uint64_t key = registration->key;
    registration->state = state;
    if (state != HF_PR_REGISTERED)
        pr->findings &= ~(uint32_t)(HF_PR_RESERVATION_GONE | HF_PR_LOCKED_OUT);
    switch (state) {
    case HF_PR_UNREGISTERED:
        *registration = (struct hf_pr_standing){0};
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "unregistered key " KEY_FORMAT, key);
        break;
    case HF_PR_REGISTERED:
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "registered with key " KEY_FORMAT,
                 key);
        break;
    case HF_PR_FENCED:
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_ALARM,
                 "this node is fenced: its key " KEY_FORMAT " %s; writes fail until it is unfenced",
                 key, why);
        break;
    case HF_PR_VANISHED:
        lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_ALARM,
                 "the reservation and all keys vanished, " KEY_FORMAT " among them (a target "
                 "restart without APTPL, or a CLEAR); %s until this node registers again",
                 key,
                 pr_is_fenced(pr) ? "it may have been fenced before that, so writes fail"
                                  : "nothing guards the disk");
        break;
    }
    if (state == HF_PR_FENCED && pr_has_quirk(pr, QUIRK_LIO_ABORT))
        lun_fence_with_grace(pr->lun, ABORT_GRACE);
    else
        lun_set_fenced(pr->lun, pr_is_fenced(pr));
}

void reservation_restore(struct reservation *pr, const struct hf_pr_standing *registration)
{
    if (registration->state == HF_PR_UNREGISTERED)
        return;
    pr->registration = *registration;
    pr->restored = true;
    pr->unproven_paths = registration->notes[NOTE_UNPROVEN] ? UINT32_MAX : 0;
    /* The earlier process may have left its REGISTER on any path that has not logged in since. */
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        const struct nexus *nexus = lun_nexus(pr->lun, i);
        if (registration->notes[NOTE_UNPROVEN] && !nexus_is_identified(nexus))
            pr->late_registers |= path_bit(nexus_path(nexus));
    }
    pr_withdraw_others(pr, NULL);
    enter(pr, registration->state, "was removed earlier");
}

void pr_note_registered(struct reservation *pr, uint64_t key, uint32_t flags)
{
    struct hf_pr_standing *registration = &pr->registration;
    const bool same_key = registration->key == key;
    const uint32_t kept = same_key ? registration->flags & HF_PR_STRICT : 0;
    if (same_key && pr_is_registered(pr)) {
        registration->notes[NOTE_UNPROVEN] = late_register_count(pr);
    } else {
        *registration = (struct hf_pr_standing){.key = key, .notes[NOTE_MADE] = 1};
        pr->late_registers = 0;
    }
    pr->unproven_paths = pr->late_registers;
    registration->flags = kept | (flags & (LASTING_FLAGS | HF_PR_STRICT));
    enter(pr, HF_PR_REGISTERED, NULL);
}

void pr_note_unregistered(struct reservation *pr)
{
    for (size_t i = 0; i < ARRAY_SIZE(pr->paths); i++)
        pr->paths[i].set_aside = pr->paths[i].had_key = pr->paths[i].had_key_parked = false;
    if (pr->registration.state != HF_PR_UNREGISTERED)
        enter(pr, HF_PR_UNREGISTERED, NULL);
}

static void note_listing(struct hf_pr_standing *registration, const struct pr_view *view)
{
    registration->notes[NOTE_GENERATION] = view->generation;
    registration->notes[NOTE_COPIES] = pr_count_key(view->keys, registration->key);
}

/* The event lets the program store the doubt, which so outlasts a crash before the proof. */
void pr_note_rejoining(struct pr_job *job)
{
    struct reservation *pr = job->pr;
    struct hf_pr_standing *registration = &pr->registration;
    registration->notes[NOTE_MADE]++;
    registration->notes[NOTE_UNPROVEN] = late_register_count(pr) + 1;
    pr->unproven_paths = pr->late_registers | path_bit(nexus_path(job->nexus));
    note_listing(registration, &job->view);
    lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO,
             "key " KEY_FORMAT " is still listed; registering a new session with it",
             registration->key);
}

/* What is still on its way stays in doubt. */
static void end_doubt(struct reservation *pr, const char *outcome)
{
    struct hf_pr_standing *registration = &pr->registration;
    registration->notes[NOTE_UNPROVEN] = late_register_count(pr);
    pr->unproven_paths = pr->late_registers;
    lun_emit(pr->lun, HF_EVENT_RESERVATION, HF_LEVEL_INFO, "key " KEY_FORMAT " %s",
             registration->key, outcome);
}

void pr_note_not_rejoined(struct reservation *pr)
{
    pr->registration.notes[NOTE_MADE]--;
    end_doubt(pr, "was not registered for the new session");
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

void pr_note_growth(struct reservation *pr, uint32_t generation, const struct pr_view *view)
{
    struct hf_pr_standing *registration = &pr->registration;
    if (pr_lacks_proof(pr, view) && registration->notes[NOTE_GENERATION] == generation)
        note_listing(registration, view);
}

void pr_note_key_passed_on(struct reservation *pr)
{
    pr->registration.notes[NOTE_MADE] = 0;
    enter(pr, HF_PR_FENCED, "was removed, and another node has registered it since");
}

bool pr_lacks_proof(const struct reservation *pr, const struct pr_view *view)
{
    const struct hf_pr_standing *registration = &pr->registration;
    if (!registration->notes[NOTE_UNPROVEN] || !pr_is_registered(pr))
        return false;
    const uint32_t copies = pr_count_key(view->keys, registration->key);
    return copies > 0 && !no_preempt_raced(registration->notes, view, copies);
}

static void judge_doubt(struct reservation *pr, const struct pr_view *view, uint32_t copies)
{
    struct hf_pr_standing *registration = &pr->registration;
    if (!no_preempt_raced(registration->notes, view, copies)) {
        enter(pr, HF_PR_FENCED, "was preempted while a new session registered");
    } else if (registration->notes[NOTE_UNPROVEN] != late_register_count(pr) ||
               registration->notes[NOTE_GENERATION] != view->generation) {
        note_listing(registration, view);
        end_doubt(pr, pr->late_registers
                          ? "has stood so far, with a REGISTER unanswered on a failed path"
                          : "stood throughout: no preempt raced with the new session");
    }
}

static void judge_registered(struct reservation *pr, const struct pr_view *view)
{
    struct hf_pr_standing *registration = &pr->registration;
    const uint32_t copies = pr_count_key(view->keys, registration->key);
    registration->notes[NOTE_MADE] = MIN(registration->notes[NOTE_MADE], copies);
    if (copies == 0) {
        registration->notes[NOTE_UNPROVEN] = late_register_count(pr);
        enter(pr, view->keys->summary.entries ? HF_PR_FENCED : HF_PR_VANISHED,
              "was removed by another node");
    } else if (registration->notes[NOTE_UNPROVEN]) {
        judge_doubt(pr, view, copies);
    }
}

static void judge_reservation(struct reservation *pr, const struct pr_view *view)
{
    const bool is_gone = pr->history.reserved && view->type == HF_PR_NONE;
    if (is_gone && !(pr->findings & HF_PR_RESERVATION_GONE))
        lun_emit(pr->lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
                 "the reservation was released or lost, so a host needs no key to write, even a "
                 "fenced one; reserve the disk again, as 'fence_holdfast -o on' does");
    pr->findings &= ~(uint32_t)HF_PR_RESERVATION_GONE;
    pr->findings |= is_gone ? HF_PR_RESERVATION_GONE : 0U;
    if (view->type == HF_PR_NONE || view->holder != pr->locked_out_by)
        pr->findings &= ~(uint32_t)HF_PR_LOCKED_OUT;
}

void pr_judge(struct reservation *pr, const struct pr_view *view)
{
    if (pr_is_registered(pr))
        judge_registered(pr, view);
    else if (pr->registration.state == HF_PR_VANISHED && view->type != HF_PR_NONE)
        enter(pr, HF_PR_FENCED, "is gone, and another node has reserved the disk");
    if (pr_is_registered(pr) && !view->keys_only)
        judge_reservation(pr, view);
}

bool pr_owns_copies(const struct reservation *pr, const struct pr_view *view)
{
    const struct hf_pr_standing *registration = &pr->registration;
    return pr_is_registered(pr) &&
           pr_count_key(view->keys, registration->key) <= registration->notes[NOTE_MADE];
}

void pr_withdraw_others(struct reservation *pr, const struct nexus *kept)
{
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        if (lun_nexus(pr->lun, i) != kept)
            nexus_readmit(lun_nexus(pr->lun, i));
    }
}
