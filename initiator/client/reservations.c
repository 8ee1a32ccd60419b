/* Sends "pr-in" and "pr-out", and reads their results. */
#include "client/reservations.h"

#include "config/reservation_keys.h"

enum hf_status reservations_ask(struct access *access, uint64_t lun, enum hf_pr_query query,
                                json_t **result, struct hf_error *error)
{
    json_auto_t *arguments = json_pack("{s:I, s:i}", "lun", (json_int_t)lun, "query", query);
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

bool result_lists(const json_t *keys_result, uint64_t key)
{
    const json_t *keys = json_object_get(keys_result, "keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        uint64_t listed = 0;
        if (key_from_json(json_array_get(keys, i), &listed) && listed == key)
            return true;
    }
    return false;
}
