/* Answers "pr-in" and "pr-out". */
#include "service/reservation_requests.h"

#include <string.h>

#include "config/reservation_keys.h"
#include "service/registration_module.h"

enum {
    MAX_LISTED_INITIATORS = 256, /* above the library's limit, which has the better message */
    LAST_TYPE = HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS,
};

struct pending {
    struct request *request;
    struct hf_lun *lun;
    enum hf_pr_query query;
    struct hf_pr_report *report;
    json_t *result; /* while it waits for the registration to be stored */
    bool is_change;
    struct save_waiter saving;
};

/* Takes both references. NULL when memory ran out, so that no list is ever shown in part. */
static json_t *appended(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) < 0)
        json_decrefp(&array);
    return array;
}

static json_t *key_json(const struct hf_pr_entry *entry)
{
    return key_to_json(entry->key);
}

static json_t *holder_json(const struct hf_pr_entry *entry)
{
    if (!entry)
        return json_null();
    return json_pack("{s:o, s:i, s:s?}", "key", key_json(entry), "type", entry->type, "type_name",
                     hf_pr_type_name(entry->type));
}

static json_t *registration_json(const struct hf_pr_entry *entry)
{
    static const char separator[] = ",i,0x";
    const char *isid = strstr(entry->initiator, separator);
    const size_t name_length = isid ? (size_t)(isid - entry->initiator) : strlen(entry->initiator);
    return json_pack("{s:o, s:s%, s:s?, s:b, s:i, s:b, s:i, s:s?}", "key", key_json(entry),
                     "initiator", entry->initiator, name_length, "isid",
                     isid ? isid + strlen(separator) : NULL, "all_target_ports",
                     entry->all_target_ports, "relative_port", entry->relative_port, "holder",
                     entry->type != HF_PR_NONE, "type", entry->type, "type_name",
                     hf_pr_type_name(entry->type));
}

static json_t *list_json(const struct hf_pr_report *report,
                         json_t *(*item)(const struct hf_pr_entry *entry))
{
    json_t *list = json_array();
    for (size_t i = 0; list && hf_pr_entry(report, i); i++)
        list = appended(list, item(hf_pr_entry(report, i)));
    return list;
}

static json_t *capabilities_json(const struct hf_pr_summary *summary)
{
    json_t *types = summary->types ? json_array() : json_null();
    for (int type = 0; type <= LAST_TYPE; type++) {
        if (summary->types & 1U << type)
            types = appended(types, json_integer(type));
    }
    return json_pack("{s:o, s:b, s:b, s:b, s:b}", "types", types, "aptpl",
                     (summary->flags & HF_PR_APTPL) != 0, "aptpl_active", summary->aptpl_active,
                     "all_tg_pt", (summary->flags & HF_PR_ALL_TG_PT) != 0, "spec_i_pt",
                     (summary->flags & HF_PR_SPEC_I_PT) != 0);
}

static json_t *with_generation(const struct hf_pr_report *report, const char *name, json_t *value)
{
    return json_pack("{s:I, s:o}", "generation", (json_int_t)hf_pr_summary(report)->generation,
                     name, value);
}

static json_t *report_json(enum hf_pr_query query, const struct hf_pr_report *report)
{
    switch (query) {
    case HF_PR_READ_KEYS:
        return with_generation(report, "keys", list_json(report, key_json));
    case HF_PR_READ_RESERVATION:
        return with_generation(report, "reservation", holder_json(hf_pr_entry(report, 0)));
    case HF_PR_FULL_STATUS:
        return with_generation(report, "registrations", list_json(report, registration_json));
    case HF_PR_CAPABILITIES:
        break;
    }
    return capabilities_json(hf_pr_summary(report));
}

static json_t *findings_json(uint32_t findings)
{
    json_t *names = json_array();
    for (uint32_t finding = 1; finding_name(finding); finding <<= 1) {
        if (findings & finding)
            names = appended(names, json_string(finding_name(finding)));
    }
    return names;
}

static json_t *quirks_json(struct hf_target *target)
{
    json_t *names = json_array();
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(target, i)); i++) {
        if (quirk->active)
            names = appended(names, json_string(quirk->name));
    }
    return names;
}

static void saved(struct save_waiter *waiter, const struct hf_error *error)
{
    AUTO_FREE struct pending *pending = CONTAINER_OF(waiter, struct pending, saving);
    if (error && pending->is_change) {
        json_decref(pending->result);
        request_refuse(pending->request, error->status,
                       "the device took the command, but this node's key was not stored: %s",
                       error->message);
    } else {
        request_reply(pending->request, pending->result);
    }
}

/*
 * Every result says which device it is about, and what this node knows of it. That is stored
 * before anybody is told. Frees `pending`.
 */
static void reply(struct pending *pending, json_t *result)
{
    struct hf_lun *lun = pending->lun;
    const struct hf_pr_standing registration = registration_of(pending->request->service, lun);
    if (json_object_set_new(result, "wwid", json_string(hf_lun_info(lun)->wwid)) < 0 ||
        json_object_set_new(result, "this_node", registration_state_json(&registration)) < 0 ||
        json_object_set_new(result, "findings", findings_json(hf_pr_findings(lun))) < 0 ||
        json_object_set_new(result, "quirks",
                            quirks_json(service_target(pending->request->service))) < 0 ||
        json_object_set_new(result, "history", history_to_json(hf_pr_history(lun))) < 0)
        json_decrefp(&result);
    pending->result = result;
    pending->saving.done = saved;
    registration_when_saved(pending->request->service, lun, &pending->saving);
}

static void fail(struct pending *pending, const struct hf_error *error)
{
    request_fail(pending->request, error);
    free(pending);
}

static struct pending *pending_new(struct request *request)
{
    struct hf_lun *lun = request_lun(request);
    if (!lun)
        return NULL;
    struct pending *pending = calloc(1, sizeof(*pending));
    if (pending)
        *pending = (struct pending){.request = request, .lun = lun};
    else
        request_started(request, HF_ERR_SYSTEM);
    return pending;
}

static void pending_started(struct pending *pending, enum hf_status status)
{
    if (status == HF_OK)
        return;
    request_started(pending->request, status);
    free(pending);
}

/* A private login leaves the stored key alone, unless the list shows that it is gone. */
static bool has_unnoticed_loss(const struct pending *pending)
{
    const struct hf_pr_standing stored = registration_of(pending->request->service, pending->lun);
    if (pending->query != HF_PR_READ_KEYS || stored.state != HF_PR_REGISTERED ||
        hf_pr_standing(pending->lun)->state != HF_PR_UNREGISTERED)
        return false;
    for (size_t i = 0; hf_pr_entry(pending->report, i); i++) {
        if (hf_pr_entry(pending->report, i)->key == stored.key)
            return false;
    }
    return true;
}

static void start_reading(struct pending *pending);

static void read_done(void *user, const struct hf_error *error)
{
    struct pending *pending = user;
    if (!error && has_unnoticed_loss(pending)) {
        hf_pr_report_free(pending->report);
        registration_restore(pending->request->service, pending->lun);
        start_reading(pending);
        return;
    }
    if (error) {
        fail(pending, error);
        return;
    }
    json_t *result = report_json(pending->query, pending->report);
    hf_pr_report_free(pending->report);
    reply(pending, result);
}

static void start_reading(struct pending *pending)
{
    pending_started(pending, hf_pr_in_async(pending->lun, pending->query, &pending->report,
                                            read_done, pending));
}

static void tested(void *user, const struct hf_error *error)
{
    if (error)
        fail(user, error);
    else
        start_reading(user);
}

void handle_pr_in(struct request *request)
{
    int query = 0;
    int tests = 0;
    if (json_unpack(request->arguments, "{s:i, s?i}", "query", &query, "tests", &tests) < 0) {
        request_refuse(request, HF_ERR_USAGE, "the request names no query");
        return;
    }
    struct pending *pending = pending_new(request);
    if (!pending)
        return;
    pending->query = (enum hf_pr_query)query;
    if (tests & HF_PR_TEST_ACCESS)
        registration_restore(request->service, pending->lun);
    if (tests)
        pending_started(pending, hf_pr_test_async(pending->lun, (uint32_t)tests, tested, pending));
    else
        start_reading(pending);
}

static void change_done(void *user, const struct hf_error *error)
{
    if (error)
        fail(user, error);
    else
        reply(user, json_object());
}

static bool parse_change(json_t *arguments, struct hf_pr_request *change, const char **initiators)
{
    int action = 0;
    int type = 0;
    int flags = 0;
    int port = 0;
    json_t *key = NULL;
    json_t *action_key = NULL;
    json_t *names = NULL;
    if (json_unpack(arguments, "{s:i, s:i, s:o, s:o, s:i, s:i, s:o}", "action", &action, "type",
                    &type, "key", &key, "action_key", &action_key, "flags", &flags, "relative_port",
                    &port, "initiators", &names) < 0 ||
        json_array_size(names) > MAX_LISTED_INITIATORS || port < 0 || port > UINT16_MAX)
        return false;
    *change = (struct hf_pr_request){
        .size = sizeof(*change),
        .action = (enum hf_pr_action)action,
        .type = (enum hf_pr_type)type,
        .flags = (uint32_t)flags,
        .initiators = initiators,
        .initiator_count = json_array_size(names),
        .relative_port = (uint16_t)port,
    };
    for (size_t i = 0; i < change->initiator_count; i++) {
        initiators[i] = json_string_value(json_array_get(names, i));
        if (!initiators[i])
            return false;
    }
    return key_from_json(key, &change->key) && key_from_json(action_key, &change->action_key);
}

void handle_pr_out(struct request *request)
{
    const char *initiators[MAX_LISTED_INITIATORS];
    struct hf_pr_request change;
    struct hf_error error;
    if (!parse_change(request->arguments, &change, initiators)) {
        request_refuse(request, HF_ERR_USAGE, "the reservation request is malformed");
        return;
    }
    if (hf_pr_check(&change, &error) != HF_OK) {
        request_fail(request, &error);
        return;
    }
    struct pending *pending = pending_new(request);
    if (!pending)
        return;
    pending->is_change = true;
    registration_restore(request->service, pending->lun);
    pending_started(pending, hf_pr_out_async(pending->lun, &change, change_done, pending));
}
