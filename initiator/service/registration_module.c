/* Stores each change of this node's registrations, and restores them at login. */
#include "service/registration_module.h"

#include <inttypes.h>
#include <string.h>

#include "config/reservation_keys.h"
#include "net/context.h"

#define RETRY_INTERVAL SECOND

struct registrations {
    struct service *service;
    json_t *stored;
    bool unsaved;
    struct timer retry;
    bool lasting;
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

static enum hf_status store_all(struct service *service, struct hf_error *error)
{
    json_t *stored = state_of(service)->stored;
    struct hf_lun *lun = NULL;
    for (size_t i = 0; (lun = hf_target_lun_at(service_target(service), i)) != NULL; i++) {
        const struct hf_pr_standing registration = registration_of(service, lun);
        if (registration.state != HF_PR_UNREGISTERED &&
            registrations_set(stored, hf_lun_info(lun), &registration, error) != HF_OK)
            return HF_ERR_SYSTEM;
    }
    return registrations_store(service_destination(service)->id, stored, error);
}

enum hf_status registrations_saved(struct service *service, struct hf_error *error)
{
    struct registrations *state = state_of(service);
    if (!state->unsaved)
        return HF_OK;
    const enum hf_status status = store_all(service, error);
    state->unsaved = status != HF_OK;
    struct loop *loop = context_loop(service_context(service));
    timer_set(loop, &state->retry, state->unsaved ? loop_now(loop) + RETRY_INTERVAL : NEVER);
    return status;
}

static void retry(struct timer *timer)
{
    struct service *service = CONTAINER_OF(timer, struct registrations, retry)->service;
    if (registrations_saved(service, NULL) == HF_OK)
        service_log(service, HF_LEVEL_INFO, "the reservation keys are stored again");
}

/* This blocks, but only when a registration changes, and the change must be durable before I/O. */
static void save(struct service *service, struct hf_lun *lun)
{
    struct registrations *state = state_of(service);
    const struct hf_pr_standing *live = hf_pr_standing(lun);
    const struct hf_pr_standing stored = registrations_get(state->stored, hf_lun_info(lun));
    if (memcmp(live, &stored, sizeof(stored)) == 0)
        return;
    struct hf_error error;
    state->unsaved = true;
    if (live->state == HF_PR_UNREGISTERED)
        registrations_remove(state->stored, hf_lun_info(lun));
    if (registrations_saved(service, &error) != HF_OK)
        service_log(service, HF_LEVEL_ALARM,
                    "LUN %" PRIu64 ": a restart would forget its reservation state: %s",
                    hf_lun_info(lun)->number, error.message);
}

static enum hf_status load(struct service *service, struct hf_error *error)
{
    state_of(service)->service = service;
    timer_init(&state_of(service)->retry, retry);
    return registrations_load(service_destination(service)->id, &state_of(service)->stored, error);
}

static enum hf_status restore_all(struct service *service, struct hf_error *error)
{
    (void)error;
    state_of(service)->lasting = service_nbd(service) != NULL;
    struct hf_lun *lun = NULL;
    for (size_t i = 0;
         state_of(service)->lasting && (lun = hf_target_lun_at(service_target(service), i)) != NULL;
         i++)
        registration_restore(service, lun);
    return HF_OK;
}

static void on_event(struct service *service, const struct hf_event *event)
{
    if (event->type == HF_EVENT_RESERVATION)
        save(service, event->lun);
    else if (event->type == HF_EVENT_LUN_ADDED && state_of(service)->lasting)
        registration_restore(service, event->lun);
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
    }
    if (state_of(service)->unsaved)
        json_array_append_new(alarms, json_string("the reservation keys could not be stored"));
}

static void release(struct service *service)
{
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
    .release = release,
};
