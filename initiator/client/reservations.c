/* Sends "pr-in" and "pr-out", and reads their results. */
#include "client/reservations.h"

#include <string.h>

#include "config/reservation_keys.h"

enum hf_status reservations_ask(struct access *access, uint64_t lun, enum hf_pr_query query,
                                json_t **result, struct hf_error *error)
{
    json_auto_t *arguments = json_pack("{s:I, s:i}", "lun", (json_int_t)lun, "query", query);
    return arguments ? access_call(access, "pr-in", arguments, result, error)
                     : error_no_memory(error);
}

enum hf_status reservations_test(struct access *access, uint64_t lun, uint32_t tests,
                                 json_t **result, struct hf_error *error)
{
    json_auto_t *arguments = json_pack("{s:I, s:i, s:i}", "lun", (json_int_t)lun, "query",
                                       HF_PR_READ_KEYS, "tests", (int)tests);
    return arguments ? access_call(access, "pr-in", arguments, result, error)
                     : error_no_memory(error);
}

enum hf_status reservations_change(struct access *access, uint64_t lun,
                                   const struct hf_pr_request *request, json_t **result,
                                   struct hf_error *error)
{
    const enum hf_status status = hf_pr_check(request, error);
    if (status != HF_OK)
        return status;
    json_t *names = json_array();
    for (size_t i = 0; i < request->initiator_count; i++) {
        if (json_array_append_new(names, json_string(request->initiators[i])) < 0)
            json_decrefp(&names);
    }
    json_auto_t *arguments =
        json_pack("{s:I, s:i, s:i, s:o, s:o, s:i, s:i, s:o}", "lun", (json_int_t)lun, "action",
                  request->action, "type", request->type, "key", key_to_json(request->key),
                  "action_key", key_to_json(request->action_key), "flags", (int)request->flags,
                  "relative_port", request->relative_port, "initiators", names);
    return arguments ? access_call(access, "pr-out", arguments, result, error)
                     : error_no_memory(error);
}

uint64_t result_own_key(const json_t *result)
{
    uint64_t key = 0;
    key_from_json(json_object_get(json_object_get(result, "this_node"), "key"), &key);
    return key;
}

enum hf_pr_type result_type(const json_t *reservation_result)
{
    const json_t *reservation = json_object_get(reservation_result, "reservation");
    return (enum hf_pr_type)json_integer_value(json_object_get(reservation, "type"));
}

uint64_t result_holder(const json_t *reservation_result)
{
    uint64_t key = 0;
    key_from_json(json_object_get(json_object_get(reservation_result, "reservation"), "key"), &key);
    return key;
}

size_t result_key_count(const json_t *keys_result)
{
    return json_array_size(json_object_get(keys_result, "keys"));
}

uint64_t result_key_at(const json_t *keys_result, size_t index)
{
    uint64_t key = 0;
    key_from_json(json_array_get(json_object_get(keys_result, "keys"), index), &key);
    return key;
}

bool result_lists(const json_t *keys_result, uint64_t key)
{
    for (size_t i = 0; i < result_key_count(keys_result); i++) {
        if (result_key_at(keys_result, i) == key)
            return true;
    }
    return false;
}

bool result_lists_others(const json_t *keys_result)
{
    for (size_t i = 0; i < result_key_count(keys_result); i++) {
        if (result_key_at(keys_result, i) != result_own_key(keys_result))
            return true;
    }
    return false;
}

bool result_has_quirk(const json_t *result, const char *name)
{
    const json_t *names = json_object_get(result, "quirks");
    for (size_t i = 0; i < json_array_size(names); i++) {
        if (strcmp(json_string_value(json_array_get(names, i)) ?: "", name) == 0)
            return true;
    }
    return false;
}

uint32_t result_findings(const json_t *result)
{
    const json_t *names = json_object_get(result, "findings");
    uint32_t findings = 0;
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i)) ?: "";
        for (uint32_t finding = 1; finding_name(finding); finding <<= 1)
            findings |= strcmp(name, finding_name(finding)) == 0 ? finding : 0;
    }
    return findings;
}
