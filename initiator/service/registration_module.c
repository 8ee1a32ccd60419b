/* Stores each change of this node's registrations, and restores them at login. */
#include "service/registration_module.h"

#include <inttypes.h>
#include <string.h>

#include "config/reservation_keys.h"
#include "net/context.h"
#include "service/background_job.h"

#define RETRY_INTERVAL SECOND

struct registrations {
    struct service *service;
    json_t *stored; /* what the file has, or is about to */
    bool changed;   /* since the last write began */
    bool failed;    /* the last write did */
    bool lasting, released;
    struct list waiters;
    struct timer retry;

    /* The thread has these to itself while it runs. */
    struct background_job writer;
    json_t *written;
    struct hf_error outcome;
};

static struct registrations *state_of(struct service *service)
{
    return service_state(service, &registration_module);
}

struct hf_pr_standing registration_of(struct service *service, struct hf_lun *lun)
{
    const struct hf_pr_standing *live = hf_pr_standing(lun);
    return live->state != HF_PR_UNREGISTERED
               ? *live
               : registrations_get(state_of(service)->stored, hf_lun_info(lun));
}

void registration_restore(struct service *service, struct hf_lun *lun)
{
    if (hf_pr_standing(lun)->state != HF_PR_UNREGISTERED)
        return;
    const struct hf_pr_standing stored = registration_of(service, lun);
    hf_pr_restore(lun, &stored);
}

static bool is_stored(const struct registrations *state, struct hf_lun *lun)
{
    const struct hf_pr_standing stored = registrations_get(state->stored, hf_lun_info(lun));
    return memcmp(hf_pr_standing(lun), &stored, sizeof(stored)) == 0;
}

static enum hf_status gather(struct registrations *state, struct hf_error *error)
{
    struct hf_lun *lun = NULL;
    for (size_t i = 0;
         !state->released && (lun = hf_target_lun_at(service_target(state->service), i)); i++) {
        const struct hf_pr_standing registration = registration_of(state->service, lun);
        if (registration.state != HF_PR_UNREGISTERED &&
            registrations_set(state->stored, hf_lun_info(lun), &registration, hf_pr_history(lun),
                              error) != HF_OK)
            return HF_ERR_SYSTEM;
    }
    return HF_OK;
}

static void write_file(struct background_job *job)
{
    struct registrations *state = CONTAINER_OF(job, struct registrations, writer);
    registrations_store(service_destination(state->service)->id, state->written, &state->outcome);
}

static void report_outcome(struct registrations *state)
{
    const bool failed = state->outcome.status != HF_OK;
    if (failed && !state->failed)
        service_log(state->service, HF_LEVEL_ALARM,
                    "a restart would forget this node's reservation state: %s",
                    state->outcome.message);
    else if (!failed && state->failed)
        service_log(state->service, HF_LEVEL_INFO, "the reservation keys are stored again");
    state->failed = failed;
}

/* After a failure the LUNs go on as well: a full disk must not stop a node from fencing. */
static void end_writing(struct registrations *state)
{
    report_outcome(state);
    struct hf_lun *lun = NULL;
    for (size_t i = 0;
         !state->released && (lun = hf_target_lun_at(service_target(state->service), i)); i++)
        hf_pr_set_storing(lun, false);
    struct loop *loop = context_loop(service_context(state->service));
    timer_set(loop, &state->retry, state->failed ? loop_now(loop) + RETRY_INTERVAL : NEVER);
    LIST_EACH(waiter, &state->waiters, struct save_waiter, link) {
        list_remove(&waiter->link);
        waiter->done(waiter, state->failed ? &state->outcome : NULL);
    }
}

static void save(struct registrations *state)
{
    state->changed = true;
    struct hf_error error = {0};
    gather(state, &error);
    if (state->writer.running)
        return;
    state->changed = false;
    state->outcome = error;
    if (error.status == HF_OK && !(state->written = json_deep_copy(state->stored)))
        error_no_memory(&state->outcome);
    if (state->outcome.status == HF_OK)
        background_job_start(&state->writer, context_loop(service_context(state->service)));
    else
        end_writing(state);
}

static void wrote_file(struct background_job *job)
{
    struct registrations *state = CONTAINER_OF(job, struct registrations, writer);
    json_decrefp(&state->written);
    if (state->changed)
        save(state);
    else
        end_writing(state);
}

static void retry(struct timer *timer)
{
    save(CONTAINER_OF(timer, struct registrations, retry));
}

static bool has_new_history(const struct registrations *state, struct hf_lun *lun)
{
    struct hf_pr_history stored;
    registrations_get_history(state->stored, hf_lun_info(lun), &stored);
    json_auto_t *before = history_to_json(&stored);
    json_auto_t *now = history_to_json(hf_pr_history(lun));
    return registration_of(state->service, lun).state != HF_PR_UNREGISTERED &&
           !json_equal(before, now);
}

void registration_when_saved(struct service *service, struct hf_lun *lun,
                             struct save_waiter *waiter)
{
    struct registrations *state = state_of(service);
    const bool needs_saving = state->failed || has_new_history(state, lun);
    if (!needs_saving && !state->writer.running) {
        waiter->done(waiter, NULL);
        return;
    }
    list_append(&state->waiters, &waiter->link);
    if (needs_saving)
        save(state);
}

static void take_change(struct registrations *state, struct hf_lun *lun)
{
    if (is_stored(state, lun) && !has_new_history(state, lun))
        return;
    if (!is_stored(state, lun) || hf_pr_findings(lun) & HF_PR_ABORT_PENDING)
        hf_pr_set_storing(lun, true);
    if (hf_pr_standing(lun)->state == HF_PR_UNREGISTERED)
        registrations_remove(state->stored, hf_lun_info(lun));
    save(state);
}

static enum hf_status load(struct service *service, struct hf_error *error)
{
    struct registrations *state = state_of(service);
    state->service = service;
    state->writer = (struct background_job){.work = write_file, .done = wrote_file};
    list_init(&state->waiters);
    timer_init(&state->retry, retry);
    return registrations_load(service_destination(service)->id, &state->stored, error);
}

static void restore_history(const struct registrations *state, struct hf_lun *lun)
{
    struct hf_pr_history history;
    registrations_get_history(state->stored, hf_lun_info(lun), &history);
    hf_pr_restore_history(lun, &history);
}

/* Every history comes first, since any change stores them all. */
static enum hf_status restore_all(struct service *service, struct hf_error *error)
{
    (void)error;
    struct registrations *state = state_of(service);
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service_target(service), i)); i++)
        restore_history(state, lun);
    state->lasting = service_nbd(service) != NULL;
    for (size_t i = 0; state->lasting && (lun = hf_target_lun_at(service_target(service), i)); i++)
        registration_restore(service, lun);
    return HF_OK;
}

static void on_event(struct service *service, const struct hf_event *event)
{
    struct registrations *state = state_of(service);
    if (event->type == HF_EVENT_RESERVATION) {
        take_change(state, event->lun);
    } else if (event->type == HF_EVENT_LUN_ADDED &&
               hf_pr_standing(event->lun)->state == HF_PR_UNREGISTERED) {
        restore_history(state, event->lun);
        if (state->lasting)
            registration_restore(service, event->lun);
    }
}

json_t *registration_state_json(const struct hf_pr_standing *registration)
{
    return json_pack("{s:s, s:o}", "state", registration_state_name(registration->state), "key",
                     registration->key ? key_to_json(registration->key) : json_null());
}

/* What follows the key in a line of status. */
static const char *summary_of(const struct hf_pr_standing *registration)
{
    if (registration->state == HF_PR_REGISTERED)
        return "is registered";
    if (registration->state == HF_PR_FENCED)
        return "was removed: this node is fenced, and its writes fail";
    return registration->flags & HF_PR_STRICT
               ? "vanished with the reservation: this node counts as fenced, and its writes fail"
               : "vanished with the reservation: nothing guards the disk";
}

static void add_lun_status(struct service *service, struct hf_lun *lun, json_t *status)
{
    (void)service;
    const struct hf_pr_standing *registration = hf_pr_standing(lun);
    if (registration->state == HF_PR_UNREGISTERED)
        return;
    json_t *reservation = registration_state_json(registration);
    json_object_set_new(
        reservation, "summary",
        json_sprintf("key %s %s", key_format(registration->key).text, summary_of(registration)));
    json_object_set_new(status, "reservation", reservation);
}

static void add_finding_alarms(struct hf_lun *lun, json_t *alarms)
{
    static const struct {
        enum hf_pr_finding finding;
        const char *words;
    } alarming[] = {
        {HF_PR_RESERVATION_GONE, "the reservation is gone, so a host needs no key to write"},
        {HF_PR_LOCKED_OUT, "this node's key is listed, but the target refuses its writes"},
        {HF_PR_PATH_SET_ASIDE, "a path is set aside: it denies the key that another path lists"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(alarming); i++) {
        if (hf_pr_findings(lun) & alarming[i].finding)
            json_array_append_new(
                alarms,
                json_sprintf("LUN %" PRIu64 ": %s", hf_lun_info(lun)->number, alarming[i].words));
    }
}

static void add_alarms(struct service *service, json_t *status)
{
    json_t *alarms = json_object_get(status, "alarms");
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service_target(service), i)) != NULL; i++) {
        const struct hf_pr_standing *registration = hf_pr_standing(lun);
        if (registration->state == HF_PR_FENCED || registration->state == HF_PR_VANISHED)
            json_array_append_new(
                alarms, json_sprintf("LUN %" PRIu64 ": key %s %s", hf_lun_info(lun)->number,
                                     key_format(registration->key).text, summary_of(registration)));
        add_finding_alarms(lun, alarms);
    }
    if (state_of(service)->failed)
        json_array_append_new(alarms, json_string("the reservation keys could not be stored"));
}

static const char *unfinished(struct service *service)
{
    return state_of(service)->writer.running ? "the reservation keys to be stored" : NULL;
}

static void release(struct service *service)
{
    state_of(service)->released = true;
    background_job_finish(&state_of(service)->writer);
    timer_cancel(&state_of(service)->retry);
    json_decref(state_of(service)->stored);
}

const struct service_module registration_module = {
    .state_size = sizeof(struct registrations),
    .before_login = load,
    .after_login = restore_all,
    .on_event = on_event,
    .add_status = add_alarms,
    .add_lun_status = add_lun_status,
    .unfinished = unfinished,
    .release = release,
};
