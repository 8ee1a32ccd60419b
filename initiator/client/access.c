/* Sends a request to the running login, or runs it on a private one. */
#include "client/access.h"

#include "client/control_client.h"
#include "client/join.h"
#include "os/progress.h"
#include "service/lifecycle.h"
#include "service/request.h"

struct access {
    const struct destination *destination;
    struct login_lock lock;
    struct service *service;
};

/* On the heap, since the caller may stop waiting before the answer comes. */
struct local_request {
    struct request request;
    bool answered, abandoned;
    json_t *result;
    struct hf_error error;
};

static void local_free(struct local_request *local)
{
    json_decref(local->request.arguments);
    json_decref(local->result);
    free(local);
}

static void local_answer(struct request *request, json_t *result, const struct hf_error *error)
{
    struct local_request *local = CONTAINER_OF(request, struct local_request, request);
    local->answered = true;
    local->result = json_incref(result);
    if (error)
        local->error = *error;
    if (local->abandoned)
        local_free(local);
}

static enum hf_status call_locally(struct access *access, const char *name, json_t *arguments,
                                   json_t **result, struct hf_error *error)
{
    const struct request_type *type = request_type_find(name, error);
    if (!type)
        return HF_ERR_UNSUPPORTED;
    struct local_request *local = calloc(1, sizeof(*local));
    if (!local)
        return error_no_memory(error);
    local->request = (struct request){access->service, json_incref(arguments), local_answer};
    type->handle(&local->request);

    struct wait wait = wait_begin(2 * access->destination->timeout);
    while (!local->answered && wait_dispatch(&wait, service_context(access->service),
                                             "the target to answer (%s)", name))
        continue;
    if (!local->answered) {
        local->abandoned = true;
        return error_set(error, HF_ERR_TIMEOUT,
                         "%s did not answer '%s' in time; a longer --timeout may help",
                         access->destination->url, name);
    }

    const enum hf_status status = local->error.status;
    if (status != HF_OK && error)
        *error = local->error;
    if (status == HF_OK && result)
        *result = json_incref(local->result);
    local_free(local);
    return status;
}

static enum hf_status reach(struct access *access, struct hf_error *error)
{
    enum hf_status status = join_or_lock(access->destination, JOIN_BRIEFLY, &access->lock, error);
    if (status != HF_OK || access->lock.fd < 0)
        return status;
    lock_sign(&access->lock, NULL);
    status = service_start(access->destination, SERVICE_PRIVATE, false, &access->service, error);
    if (status != HF_OK)
        lock_give_back(&access->lock);
    return status;
}

enum hf_status access_open(const struct destination *destination, struct access **access,
                           struct hf_error *error)
{
    AUTO_FREE struct access *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->destination = destination;
    made->lock.fd = -1;
    const enum hf_status status = reach(made, error);
    if (status == HF_OK) {
        *access = made;
        made = NULL;
    }
    return status;
}

static json_t *with_default_lun(const struct destination *destination, json_t *arguments)
{
    json_t *all = destination->has_lun ? json_pack("{s:I}", "lun", (json_int_t)destination->lun)
                                       : json_object();
    if (arguments && json_object_update(all, arguments) < 0)
        json_decrefp(&all);
    return all;
}

enum hf_status access_call(struct access *access, const char *request, json_t *arguments,
                           json_t **result, struct hf_error *error)
{
    const struct destination *destination = access->destination;
    json_auto_t *all = with_default_lun(destination, arguments);
    if (!all)
        return error_no_memory(error);

    while (!access->service) {
        bool taken = false;
        enum hf_status status = client_call(destination->id, request, all, 2 * destination->timeout,
                                            result, &taken, error);
        if (taken || status != HF_ERR_NOT_FOUND)
            return status;
        /* The login has ended since it was joined. */
        status = reach(access, error);
        if (status != HF_OK)
            return status;
    }
    return call_locally(access, request, all, result, error);
}

void access_close(struct access **access)
{
    if (!*access)
        return;
    struct hf_error error;
    if ((*access)->service && service_end((*access)->service, &error) != HF_OK)
        notice("%s", error.message);
    lock_give_back(&(*access)->lock);
    free(*access);
    *access = NULL;
}

enum hf_status access_run(const struct destination *destination, const char *request,
                          json_t *arguments, json_t **result, struct hf_error *error)
{
    AUTO_ACCESS struct access *access = NULL;
    const enum hf_status status = access_open(destination, &access, error);
    return access ? access_call(access, request, arguments, result, error) : status;
}
