/* The public calls to log in, rescan and log out, and when each is over. */
#include "target/calls.h"

#include "target/lun.h"

enum call_kind {
    CALL_LOGIN,
    CALL_RESCAN,
    CALL_LOGOUT,
};

struct call {
    enum call_kind kind;
    struct hf_target *target;
    uint64_t deadline;
    enum hf_status stopped; /* the wait ends, and what it waited for goes on */
    struct stoppable stoppable;
    hf_done_fn *done;
    void *user;
    struct list link;
};

static bool rescan_is_over(struct hf_target *target, const struct call *call,
                           struct hf_error *error)
{
    if (!any_path_is(&target->paths, PATH_UP))
        return error_set(error, HF_ERR_UNREACHABLE, "no path to the target is up; try again later");
    if (!target_is_settled(target))
        return waker_is_due(&target->waker, call->deadline) &&
               error_set(error, HF_ERR_TIMEOUT, "the target did not describe its LUNs in time");
    EACH_PATH(path, &target->paths) {
        if (path_is_up(path) && target->scans[path->index].state == SCAN_FAILED)
            *error = path->error;
    }
    EACH_LUN(lun, target)
        lun_give_up_if_absent(lun->block);
    return true;
}

static bool call_is_over(struct hf_target *target, const struct call *call, struct hf_error *error)
{
    static const char *const names[] = {"login", "rescan", "logout"};
    if (call->stopped != HF_OK && target->state != TARGET_CLOSED)
        return error_set(error, call->stopped, "the %s was not waited for: %s", names[call->kind],
                         stop_reason(call->stopped));
    if (target->state != TARGET_CLOSED)
        return target->state == TARGET_OPEN &&
               (call->kind == CALL_LOGIN || rescan_is_over(target, call, error));
    if (call->kind != CALL_RESCAN)
        *error = target->failure;
    if (call->kind != CALL_LOGOUT && error->status == HF_OK)
        error_set(error, HF_ERR_CANCELLED, "the target was closed");
    return true;
}

void calls_finish(struct hf_target *target)
{
    struct list batch;
    list_init(&batch);
    list_move_all(&batch, &target->calls);
    LIST_EACH(call, &batch, struct call, link) {
        struct hf_error error = {0};
        list_remove(&call->link);
        if (!call_is_over(target, call, &error)) {
            list_append(&target->calls, &call->link);
            continue;
        }
        stoppable_end(&call->stoppable);
        call->done(call->user, error.status == HF_OK ? NULL : &error);
        free(call);
    }
}

static void stop(struct stoppable *stoppable, enum hf_status why)
{
    struct call *call = CONTAINER_OF(stoppable, struct call, stoppable);
    call->stopped = why;
    waker_wake(&call->target->waker);
}

static enum hf_status add_call(struct hf_target *target, enum call_kind kind, hf_done_fn *done,
                               void *user)
{
    const bool may_be_closed = kind == CALL_LOGOUT && target && done && !target->being_freed;
    const enum hf_status status = may_be_closed ? HF_OK : target_check_call(target, done);
    if (status != HF_OK)
        return status;
    if (kind == CALL_RESCAN && target->state < TARGET_OPEN)
        return call_refuse(target->context, HF_ERR_USAGE, "the target has not logged in yet");
    struct call *call = malloc(sizeof(*call));
    if (!call)
        return call_lacks_memory(target->context);
    *call = (struct call){
        .kind = kind,
        .target = target,
        .deadline = target_timeout_at(target),
        .done = done,
        .user = user,
    };
    stoppable_begin(&call->stoppable, target->context, user, stop);
    list_append(&target->calls, &call->link);
    waker_wake(&target->waker);
    return HF_OK;
}

enum hf_status hf_login_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_LOGIN, done, user);
    if (status == HF_OK && target->state == TARGET_NEW)
        target_enter(target, TARGET_CONNECTING);
    return status;
}

enum hf_status hf_rescan_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_RESCAN, done, user);
    if (status == HF_OK) {
        EACH_PATH(path, &target->paths)
            scan_request(&target->scans[path->index]);
    }
    return status;
}

enum hf_status hf_logout_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_LOGOUT, done, user);
    if (status == HF_OK && target->state == TARGET_OPEN)
        target_enter(target, TARGET_DRAINING);
    else if (status == HF_OK && target->state < TARGET_OPEN)
        target->abandoned = true;
    return status;
}

enum hf_status hf_login(struct hf_target *target, struct hf_error *error)
{
    return WAIT_ON_TARGET(target, error, hf_login_async, target);
}

enum hf_status hf_rescan(struct hf_target *target, struct hf_error *error)
{
    return WAIT_ON_TARGET(target, error, hf_rescan_async, target);
}

enum hf_status hf_logout(struct hf_target *target, struct hf_error *error)
{
    return WAIT_ON_TARGET(target, error, hf_logout_async, target);
}
