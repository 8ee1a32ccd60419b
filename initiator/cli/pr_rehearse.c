/* The steps of a rehearsal, and its report. Each step gives HF_ERR_CONFLICT for a wrong answer. */
#include "cli/pr_rehearse.h"

#include <signal.h>
#include <stdio.h>
#include <strings.h>

#include "cli/output.h"
#include "cli/pr_actor.h"
#include "config/reservation_keys.h"
#include "os/progress.h"

#define VICTIM_NAME "iqn.2026-01.local.holdfast:rehearsal"
/* "rehears" and a number. */
#define SURVIVOR_KEY UINT64_C(0x7265686561727301)
#define VICTIM_KEY   UINT64_C(0x7265686561727302)

struct rehearsal {
    const struct destination *destination;
    struct actor survivor, victim;
    enum harmless_write write;
    bool has_aptpl, lacks_abort;
    json_t *steps;
};

struct listing {
    size_t survivors, victims, others;
    uint64_t other_key, holder;
};

static enum hf_status read_listing(struct rehearsal *rehearsal, struct listing *listing,
                                   struct hf_error *error)
{
    struct hf_pr_report *keys = NULL;
    struct hf_pr_report *reservation = NULL;
    struct hf_lun *lun = rehearsal->survivor.lun;
    const enum hf_status status = hf_pr_in(lun, HF_PR_READ_KEYS, &keys, error)
                                      ?: hf_pr_in(lun, HF_PR_READ_RESERVATION, &reservation, error);
    *listing = (struct listing){0};
    for (size_t i = 0; status == HF_OK && hf_pr_entry(keys, i); i++) {
        const uint64_t key = hf_pr_entry(keys, i)->key;
        listing->survivors += key == SURVIVOR_KEY;
        listing->victims += key == VICTIM_KEY;
        listing->others += key != SURVIVOR_KEY && key != VICTIM_KEY;
        listing->other_key = key;
    }
    if (status == HF_OK && hf_pr_entry(reservation, 0))
        listing->holder = hf_pr_entry(reservation, 0)->key;
    hf_pr_report_free(keys);
    hf_pr_report_free(reservation);
    return status;
}

static enum hf_status check_unused(struct rehearsal *rehearsal, struct hf_error *error)
{
    const struct hf_lun_info *info = hf_lun_info(rehearsal->survivor.lun);
    if (!info->is_disk || info->read_only)
        return error_set(error, HF_ERR_USAGE, "a rehearsal needs a disk that can be written to");
    struct listing listing;
    const enum hf_status status = read_listing(rehearsal, &listing, error);
    if (status != HF_OK || listing.survivors + listing.victims + listing.others == 0)
        return status;
    return error_set(error, HF_ERR_CONFLICT, "the LUN has keys, such as %s; %s",
                     key_format(listing.other_key).text,
                     listing.others ? "rehearse on a LUN of this target that no cluster uses"
                                    : "if no other rehearsal is running, one was cut short: "
                                      "'holdfast pr register' and then 'clear' remove them");
}

static enum hf_status expect_write(struct rehearsal *rehearsal, struct actor *actor, bool refusal,
                                   struct hf_error *error)
{
    bool refused = false;
    const enum hf_status status = actor_try_write(actor, rehearsal->write, &refused, error);
    if (status != HF_OK || refused == refusal)
        return status;
    return error_set(error, HF_ERR_CONFLICT, "the target %s its write",
                     refused ? "refused" : "did not refuse");
}

static enum hf_status reserve(struct rehearsal *rehearsal, struct hf_error *error)
{
    struct actor *survivor = &rehearsal->survivor;
    return actor_reserve_out(survivor, HF_PR_REGISTER_IGNORE, SURVIVOR_KEY, error)
               ?: actor_reserve_out(survivor, HF_PR_RESERVE, 0, error);
}

/*
 * LIO judges all commands that carry data alike, and lets an empty write pass. A COMPARE AND WRITE
 * would not do in its place: refusing one raises a warning in its kernel.
 */
static enum hf_status keep_out_keyless(struct rehearsal *rehearsal, struct hf_error *error)
{
    const enum hf_status status = expect_write(rehearsal, &rehearsal->victim, true, error);
    if (status != HF_ERR_CONFLICT || !actor_is_on_lio(&rehearsal->victim))
        return status;
    rehearsal->write = EMPTY_MODE_SELECT;
    return expect_write(rehearsal, &rehearsal->victim, true, error);
}

/* The victim gets the reservation, so that the fence has to take that away too. */
static enum hf_status let_both_write(struct rehearsal *rehearsal, struct hf_error *error)
{
    struct actor *victim = &rehearsal->victim;
    return actor_reserve_out(victim, HF_PR_REGISTER_IGNORE, VICTIM_KEY, error)
               ?: actor_reserve_out(&rehearsal->survivor, HF_PR_RELEASE, 0, error)
               ?: actor_reserve_out(victim, HF_PR_RESERVE, 0, error)
               ?: expect_write(rehearsal, victim, false, error)
               ?: expect_write(rehearsal, &rehearsal->survivor, false, error);
}

static enum hf_status fence(struct rehearsal *rehearsal, struct hf_error *error)
{
    struct actor *survivor = &rehearsal->survivor;
    enum hf_status status = actor_reserve_out(survivor, HF_PR_PREEMPT_ABORT, VICTIM_KEY, error);
    rehearsal->lacks_abort = status == HF_ERR_UNSUPPORTED;
    if (rehearsal->lacks_abort)
        status = actor_reserve_out(survivor, HF_PR_PREEMPT, VICTIM_KEY, error);
    struct listing listing;
    if (status == HF_OK)
        status = read_listing(rehearsal, &listing, error);
    if (status != HF_OK || (listing.victims == 0 && listing.holder == SURVIVOR_KEY))
        return status;
    return error_set(error, HF_ERR_CONFLICT, "%s",
                     listing.victims ? "the victim's key is still listed"
                                     : "the survivor does not hold the reservation");
}

static enum hf_status stop_victim(struct rehearsal *rehearsal, struct hf_error *error)
{
    return expect_write(rehearsal, &rehearsal->victim, true, error);
}

static enum hf_status stop_revenge(struct rehearsal *rehearsal, struct hf_error *error)
{
    const enum hf_status status =
        actor_reserve_out(&rehearsal->victim, HF_PR_PREEMPT, SURVIVOR_KEY, error);
    if (status == HF_OK)
        return error_set(error, HF_ERR_CONFLICT, "the target took its PREEMPT");
    return status == HF_ERR_CONFLICT || status == HF_ERR_UNSUPPORTED ? HF_OK : status;
}

static enum hf_status stop_new_logins(struct rehearsal *rehearsal, struct hf_error *error)
{
    const struct hf_path_info *path = NULL;
    for (size_t i = 0; (path = hf_target_path(rehearsal->survivor.target, i)); i++) {
        char portal[512];
        snprintf(portal, sizeof(portal), "%s", path->portal);
        const enum hf_status status =
            actor_log_in(&rehearsal->victim, rehearsal->destination, portal, error)
                ?: stop_victim(rehearsal, error);
        if (status != HF_OK)
            return error_set(error, status, "through %s: %s", portal, error->message);
    }
    return HF_OK;
}

static enum hf_status spare_survivor(struct rehearsal *rehearsal, struct hf_error *error)
{
    return expect_write(rehearsal, &rehearsal->survivor, false, error);
}

static const struct step {
    const char *name, *claim;
    enum hf_status (*run)(struct rehearsal *rehearsal, struct hf_error *error);
} steps[] = {
    {"reserve", "a node can register and reserve", reserve},
    {"keyless", "a node without a key cannot write", keep_out_keyless},
    {"registered", "two registered nodes can write", let_both_write},
    {"fence", "the survivor takes the victim's key and reservation", fence},
    {"victim", "the victim cannot write", stop_victim},
    {"revenge", "the victim cannot fence the survivor", stop_revenge},
    {"relogin", "the victim cannot write after a new login, on any portal", stop_new_logins},
    {"survivor", "the survivor can write", spare_survivor},
};

/* Up to the first step that fails. Sets `passed` unless the target could not be asked. */
static enum hf_status run_steps(struct rehearsal *rehearsal, bool *passed, struct hf_error *error)
{
    *passed = true;
    for (const struct step *step = steps; step < steps + ARRAY_SIZE(steps) && *passed; step++) {
        const enum hf_status status = step->run(rehearsal, error);
        *passed = status == HF_OK;
        if (!*passed && status != HF_ERR_CONFLICT && status != HF_ERR_UNSUPPORTED)
            return status;
        json_t *result =
            json_pack("{s:s, s:s, s:b, s:s?}", "step", step->name, "claim", step->claim, "passed",
                      *passed, "problem", *passed ? NULL : error->message);
        if (json_array_append_new(rehearsal->steps, result) < 0)
            return error_no_memory(error);
    }
    return HF_OK;
}

/* A session that has ended cannot unregister. CLEAR does it, unless another host has come. */
static void clean_up(struct rehearsal *rehearsal)
{
    struct actor *survivor = &rehearsal->survivor;
    struct hf_error error = {.message = "the target still lists them"};
    struct listing listing;
    if (rehearsal->victim.lun)
        actor_reserve_out(&rehearsal->victim, HF_PR_REGISTER_IGNORE, 0, NULL);
    if (read_listing(rehearsal, &listing, NULL) == HF_OK && listing.others == 0 &&
        listing.survivors + listing.victims > 0) {
        actor_reserve_out(survivor, HF_PR_REGISTER_IGNORE, SURVIVOR_KEY, NULL);
        actor_reserve_out(survivor, HF_PR_CLEAR, 0, NULL);
    }
    actor_reserve_out(survivor, HF_PR_REGISTER_IGNORE, 0, NULL);
    if (read_listing(rehearsal, &listing, &error) != HF_OK ||
        listing.survivors + listing.victims > 0)
        notice("the rehearsal's keys may remain, and keep every host from writing: %s; 'holdfast "
               "pr register' and then 'clear' remove them",
               error.message);
}

/* An interruption waits until the reservation is gone again. */
static enum hf_status perform(struct rehearsal *rehearsal, bool *passed, struct hf_error *error)
{
    sigset_t interruptions;
    sigset_t before;
    sigemptyset(&interruptions);
    sigaddset(&interruptions, SIGINT);
    sigaddset(&interruptions, SIGTERM);
    sigaddset(&interruptions, SIGHUP);
    sigprocmask(SIG_BLOCK, &interruptions, &before);
    const enum hf_status status = run_steps(rehearsal, passed, error);
    clean_up(rehearsal);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return status;
}

static enum hf_status prepare(struct rehearsal *rehearsal, struct hf_error *error)
{
    const struct destination *destination = rehearsal->destination;
    enum hf_status status = actor_log_in(&rehearsal->survivor, destination, NULL, error)
                                ?: check_unused(rehearsal, error);
    if (status != HF_OK)
        return status;
    struct hf_pr_report *report = NULL;
    if (hf_pr_in(rehearsal->survivor.lun, HF_PR_CAPABILITIES, &report, NULL) == HF_OK)
        rehearsal->has_aptpl = hf_pr_summary(report)->flags & HF_PR_APTPL;
    hf_pr_report_free(report);
    status = actor_log_in(&rehearsal->victim, destination, destination->portal, error);
    if (status == HF_ERR_AUTH || status == HF_ERR_NOT_FOUND)
        return error_set(error, status,
                         "the second node needs a name that the target admits, so give another "
                         "node's with --victim-name: %s",
                         error->message);
    return status;
}

static void print_report(const struct rehearsal *rehearsal, bool passed)
{
    for (size_t i = 0; i < json_array_size(rehearsal->steps); i++) {
        const json_t *step = json_array_get(rehearsal->steps, i);
        const bool ok = flag_at(step, "passed");
        printf("%-7s %s%s%s\n", ok ? "ok" : "FAILED", text_at(step, "claim"), ok ? "" : ": ",
               text_at(step, "problem"));
    }
    if (!passed) {
        puts("This target was not seen to stop a fenced node. Do not rely on it for fencing.");
        return;
    }
    puts("This target stops a fenced node.");
    if (rehearsal->lacks_abort)
        puts("It lacks PREEMPT AND ABORT, so fence_holdfast needs plain_preempt=1, and a write\n"
             "that the target has already accepted can land after the fence.");
    if (!rehearsal->has_aptpl)
        puts("It lacks APTPL, so it forgets every key when it restarts.");
}

static enum hf_status report(const struct rehearsal *rehearsal, bool passed, bool json,
                             struct hf_error *error)
{
    if (json) {
        json_auto_t *result =
            json_pack("{s:b, s:o, s:b, s:O}", "stops_fenced_node", passed, "preempt_and_abort",
                      passed ? json_boolean(!rehearsal->lacks_abort) : json_null(), "aptpl",
                      rehearsal->has_aptpl, "steps", rehearsal->steps);
        const enum hf_status status = print_json(result, error);
        if (status != HF_OK)
            return status;
    } else {
        print_report(rehearsal, passed);
    }
    return passed ? HF_OK : error_set(error, HF_ERR_UNSUPPORTED, "%s", "");
}

enum hf_status pr_rehearse(const struct destination *destination, const char *victim_name,
                           bool json, struct hf_error *error)
{
    if (victim_name && strcasecmp(victim_name, destination->initiator_name) == 0)
        return error_set(error, HF_ERR_USAGE,
                         "--victim-name must be another name than this host's");
    struct hf_context *context = NULL;
    enum hf_status status = hf_context_new(&context, error);
    if (status != HF_OK)
        return status;
    struct rehearsal rehearsal = {
        .destination = destination,
        .survivor = {.context = context, .name = destination->initiator_name, .key = SURVIVOR_KEY},
        .victim = {.context = context, .name = victim_name ?: VICTIM_NAME, .key = VICTIM_KEY},
        .steps = json_array(),
    };
    bool passed = false;
    status = prepare(&rehearsal, error) ?: perform(&rehearsal, &passed, error);
    if (status == HF_OK)
        status = report(&rehearsal, passed, json, error);
    actor_log_out(&rehearsal.victim);
    actor_log_out(&rehearsal.survivor);
    hf_context_free(context);
    json_decref(rehearsal.steps);
    return status;
}
