/* Answers a control request, and reads its LUN. */
#include "service/request.h"

#include <inttypes.h>

void request_fail(struct request *request, const struct hf_error *error)
{
    request->answer(request, NULL, error);
}

void request_refuse(struct request *request, enum hf_status status, const char *format, ...)
{
    struct hf_error error;
    va_list arguments;
    va_start(arguments, format);
    error_setv(&error, status, format, arguments);
    va_end(arguments);
    request_fail(request, &error);
}

void request_reply(struct request *request, json_t *result)
{
    if (result)
        request->answer(request, result, NULL);
    else
        request_refuse(request, HF_ERR_SYSTEM, "out of memory");
    json_decref(result);
}

void request_done(void *request, const struct hf_error *error)
{
    if (error)
        request_fail(request, error);
    else
        request_reply(request, json_object());
}

void request_started(struct request *request, enum hf_status status)
{
    if (status != HF_OK)
        request_fail(request, hf_context_refusal(service_context(request->service)));
}

struct hf_lun *request_lun(struct request *request)
{
    const json_t *argument = json_object_get(request->arguments, "lun");
    if (!json_is_integer(argument)) {
        request_refuse(request, HF_ERR_USAGE, "the request names no LUN");
        return NULL;
    }
    const uint64_t number = (uint64_t)json_integer_value(argument);
    struct hf_lun *lun = hf_target_find_lun(service_target(request->service), number);
    if (lun && hf_lun_info(lun)->state != HF_LUN_REMOVED)
        return lun;
    request_refuse(request, HF_ERR_NOT_FOUND,
                   "%s has no LUN %" PRIu64 " for this initiator; 'holdfast luns' lists what it "
                   "has, and 'holdfast rescan' looks again",
                   service_destination(request->service)->target_name, number);
    return NULL;
}
