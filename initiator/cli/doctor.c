/* holdfast doctor: why a target fails, or what a user will get from it. */
#include "cli/doctor.h"

#include <inttypes.h>
#include <string.h>

#include "cli/command.h"
#include "cli/own_session.h"
#include "os/progress.h"

enum {
    MAX_SUGGESTED_TARGETS = 5
};

static void doctor_free(struct doctor **doctor)
{
    if (!*doctor)
        return;
    if ((*doctor)->target)
        hf_target_free((*doctor)->target);
    hf_pr_report_free((*doctor)->report);
    hf_context_free((*doctor)->context);
    hf_options_free((*doctor)->options);
    json_decref((*doctor)->findings);
    free(*doctor);
}

void doctor_done(void *user, const struct hf_error *error)
{
    struct doctor *doctor = user;
    doctor->outstanding = false;
    doctor->outcome = error ? *error : (struct hf_error){HF_OK, ""};
}

enum hf_status doctor_wait(struct doctor *doctor, enum hf_status started, const char *for_what)
{
    if (started != HF_OK)
        return error_set(&doctor->outcome, started, "could not ask for %s (%s)", for_what,
                         hf_status_name(started));
    doctor->outstanding = true;
    struct wait wait = wait_begin(doctor->destination->timeout);
    while (doctor->outstanding && wait_dispatch(&wait, doctor->context, "%s", for_what))
        continue;
    if (doctor->outstanding)
        error_set(&doctor->outcome, HF_ERR_TIMEOUT,
                  "waited in vain for %s; see the target's log, or try a longer --timeout",
                  for_what);
    return doctor->outcome.status;
}

/* The session's own messages would alarm, since the doctor provokes faults. */
static void show_trace(void *user, const struct hf_event *event)
{
    (void)user;
    if (event->level == HF_LEVEL_TRACE)
        notice("%s", event->message);
}

/* The options give a random ISID, which evicts no login and holds no registration. */
static enum hf_status prepare(struct doctor *doctor, struct hf_error *error)
{
    enum hf_status status = destination_options(doctor->destination, &doctor->options, error);
    if (status == HF_OK)
        status = hf_options_set(doctor->options, "probe-snack", "yes", error);
    /* A hung command is to be reported, and not aborted. */
    if (status == HF_OK)
        status = hf_options_set(doctor->options, "command-timeout", "86400", error);
    if (status == HF_OK)
        status = hf_context_new(&doctor->context, error);
    if (status == HF_OK)
        status = hf_target_new(doctor->context, doctor->options, &doctor->target, error);
    if (status == HF_OK)
        hf_context_on_event(doctor->context, show_trace, NULL);
    return status;
}

struct hf_discovery *doctor_discover(const struct doctor *doctor)
{
    struct hf_discovery *found = NULL;
    struct hf_error ignored;
    own_session_discover(doctor->destination, doctor->context, doctor->options, &found, &ignored);
    return found;
}

static void suggest_targets(struct doctor *doctor)
{
    struct hf_discovery *found = doctor_discover(doctor);
    const char *last = "";
    size_t count = 0;
    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; count < MAX_SUGGESTED_TARGETS && (entry = hf_discovery_entry(found, i));
         i++) {
        if (strcmp(entry->target_name, last) == 0)
            continue;
        doctor_find(doctor, "discovery", VERDICT_NOTE, NULL, "the portal lists %s", entry->url);
        last = entry->target_name;
        count++;
    }
    hf_discovery_free(found);
}

static void explain_login_failure(struct doctor *doctor, const struct hf_error *why)
{
    if (why->status == HF_ERR_UNREACHABLE || why->status == HF_ERR_TIMEOUT) {
        doctor_find_error(doctor, "reachability", VERDICT_FAILED, why);
        return;
    }
    if (why->status == HF_ERR_AUTH || why->status == HF_ERR_NOT_FOUND || why->status == HF_ERR_BUSY)
        doctor_find(doctor, "reachability", VERDICT_OK, NULL, "an iSCSI target answers");
    doctor_find_error(doctor, why->status == HF_ERR_AUTH ? "authentication" : "login",
                      VERDICT_FAILED, why);
    if (why->status == HF_ERR_NOT_FOUND)
        suggest_targets(doctor);
}

static enum hf_status check_luns(struct doctor *doctor, struct hf_error *error)
{
    const struct destination *destination = doctor->destination;
    struct hf_lun *disk = NULL;
    struct hf_lun *lun = NULL;
    size_t count = 0;
    bool explained = false;
    for (size_t i = 0; (lun = hf_target_lun_at(doctor->target, i)); i++) {
        if (destination->has_lun && hf_lun_info(lun)->number != destination->lun)
            continue;
        doctor_check_lun(doctor, lun);
        count++;
        explained |= *hf_lun_info(lun)->problem != '\0';
        if (!disk && hf_lun_info(lun)->is_disk)
            disk = lun;
    }
    if (count == 0 && destination->has_lun) {
        error_set(error, HF_ERR_NOT_FOUND,
                  "there is no LUN %" PRIu64 "; list them with: holdfast luns %s", destination->lun,
                  destination->url);
        doctor_find_error(doctor, "luns", VERDICT_FAILED, error);
        return HF_ERR_NOT_FOUND;
    }
    if (!disk && !explained && !destination->has_lun)
        doctor_find(doctor, "luns", VERDICT_WARNING, "map a disk to this initiator on the target",
                    "the target shows no disk to %s", destination->initiator_name);
    doctor_check_recovery(doctor, disk);
    return HF_OK;
}

static enum hf_status examine(struct doctor *doctor, struct hf_error *error)
{
    enum hf_status status =
        own_session_log_in(doctor->destination, doctor->context, doctor->target, error);
    if (status != HF_OK) {
        explain_login_failure(doctor, error);
        return status;
    }
    doctor_check_session(doctor);
    doctor_check_quirks(doctor);
    status = check_luns(doctor, error);
    if (!doctor->outstanding)
        hf_logout(doctor->target, NULL);
    return status;
}

static enum hf_status report(const struct doctor *doctor, bool json, struct hf_error *error)
{
    if (doctor->incomplete)
        return error_no_memory(error);
    if (!json)
        return doctor_print(doctor, error);
    json_auto_t *whole =
        json_pack("{ss sO}", "url", doctor->destination->url, "findings", doctor->findings);
    return print_json(whole, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    enum hf_status status =
        operand_destination(invocation, 0, DESTINATION_TARGET, &destination, error);
    if (status != HF_OK)
        return status;
    CLEANUP(doctor_free) struct doctor *doctor = calloc(1, sizeof(*doctor));
    if (!doctor)
        return error_no_memory(error);
    doctor->destination = &destination;
    doctor->findings = json_array();
    status = prepare(doctor, error);
    if (status != HF_OK)
        return status;

    status = examine(doctor, error);
    const enum hf_status reported = report(doctor, invocation->json, error);
    if (reported != HF_OK)
        return reported;
    error->message[0] = '\0'; /* the report has said it */
    return status;
}

const struct command doctor_command = {
    .name = "doctor",
    .operands = "TARGET|LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "tell why a target fails, or what it can do",
    .description = "Checks reachability, authentication, the recovery level, digests, whether\n"
                   "SNACK really works, the target's known flaws, paths, thin provisioning and\n"
                   "fitness for fencing, and gives a remedy for each finding. It uses a session\n"
                   "of its own, writes nothing and leaves a running login alone. It fails only\n"
                   "where a login would.\n",
    .examples = "holdfast doctor iscsi://nas/iqn.2026-01.com.example:store\n"
                "holdfast doctor --json store/1\n",
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
