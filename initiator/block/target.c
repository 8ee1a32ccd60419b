/* A target's life: its login, rescans and logout. */
#include "block/target.h"

#include <stdio.h>

#include "block/lun.h"
#include "block/manage.h"

/* Wake-ups are rounded up to this, so that many LUNs in trouble share them. */
#define TICK (2 * MILLISECOND)

enum call_kind {
    CALL_LOGIN,
    CALL_RESCAN,
    CALL_LOGOUT,
};

struct call {
    enum call_kind kind;
    uint64_t deadline;
    hf_done_fn *done;
    void *user;
    struct list link;
};

bool target_is_open(const struct hf_target *target)
{
    return target->state <= TARGET_OPEN;
}

void target_touch(struct hf_target *target)
{
    loop_defer(target->loop, &target->settle);
}

void target_wake_at(struct hf_target *target, uint64_t when)
{
    when = time_after(when - when % TICK, TICK);
    if (when < target->timer.when)
        timer_set(target->loop, &target->timer, when);
}

bool target_is_due(struct hf_target *target, uint64_t when)
{
    if (when == NEVER)
        return false;
    if (when <= target_now(target))
        return true;
    target_wake_at(target, when);
    return false;
}

void target_emit(struct hf_target *target, enum hf_event_type type, enum hf_level level,
                 const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    context_emit(target->context, (struct hf_event){.type = type, .level = level, .target = target},
                 "%s", text);
}

static uint64_t after_timeout(const struct hf_target *target)
{
    return time_after(target_now(target), target->options.session.login_timeout);
}

static void enter(struct hf_target *target, enum target_state state)
{
    target->state = state;
    if (state == TARGET_SCANNING)
        target->first_up_at = target_now(target);
    if (state == TARGET_SCANNING || state == TARGET_DRAINING)
        target->deadline = after_timeout(target);
    target_touch(target);
}

/* Completes everything but the target's own calls. */
static void shut(struct hf_target *target)
{
    if (target->state == TARGET_CLOSED)
        return;
    enter(target, TARGET_CLOSED);
    topology_cancel(target);
    EACH_PATH(path, target)
        path_close(path);
    EACH_LUN(lun, target) {
        while (lun->queues.requests > 0)
            lun_settle(lun); /* each round releases the writes that overlapped the last */
        reservation_close(lun);
    }
    manage_settle(target);
}

/* The login. */

static bool any_path_is(const struct hf_target *target, enum path_state state)
{
    for (size_t i = 0; i < target->path_count; i++) {
        if (target->paths[i].state == state)
            return true;
    }
    return false;
}

static bool is_settled(struct hf_target *target)
{
    EACH_PATH(path, target) {
        if (scan_is_pending(path))
            return false;
    }
    EACH_LUN(lun, target) {
        EACH_NEXUS(nexus, lun) {
            if (nexus_is_unsettled(nexus))
                return false;
        }
    }
    return true;
}

/* A disk of unknown size, which waiting may yet bring. */
static bool awaits_disk(struct hf_target *target)
{
    const bool connecting = any_path_is(target, PATH_CONNECTING);
    EACH_LUN(lun, target) {
        if (lun->info.is_disk || lun->info.device_type != DEVICE_DISK)
            continue;
        EACH_NEXUS(nexus, lun) {
            if (nexus->transient || (connecting && nexus->state == NEXUS_PARKED))
                return true;
        }
    }
    return false;
}

static void follow_connecting(struct hf_target *target)
{
    EACH_PATH(path, target) {
        if (path->has_been_up) {
            enter(target, TARGET_SCANNING);
            return;
        }
    }
    if (!any_path_is(target, PATH_CONNECTING))
        target->failure = *paths_best_error(target);
}

static void follow_scanning(struct hf_target *target)
{
    bool listed = false;
    bool hopeless = true;
    EACH_PATH(path, target) {
        listed |= path->scan.has_succeeded;
        hopeless &= path->scan.state == SCAN_FAILED && path->error.status == HF_ERR_PROTOCOL;
    }
    const bool late = target_is_due(target, target->deadline);
    const bool may_go_on = any_path_is(target, PATH_UP) && is_settled(target) &&
                           !awaits_disk(target) &&
                           (!any_path_is(target, PATH_CONNECTING) ||
                            target_is_due(target, target->first_up_at + STRAGGLER_WAIT));
    if (listed && (may_go_on || (late && target->luns.published.count > 0))) {
        enter(target, TARGET_OPEN);
        EACH_LUN(lun, target)
            lun_settle(lun);
    } else if (!listed && (late || hopeless) && paths_best_error(target)->status != HF_OK) {
        target->failure = *paths_best_error(target);
    } else if (late) {
        error_set(&target->failure, HF_ERR_TIMEOUT,
                  "logged in, but the target did not describe its LUNs in time");
    }
}

/* The logout. */

static void flushed(void *user, const struct hf_error *error)
{
    struct hf_target *target = user;
    if (error && target->failure.status == HF_OK)
        target->failure = *error;
}

static void flush_all(struct hf_target *target)
{
    EACH_LUN(lun, target) {
        if (!cache_is_dirty(&lun->cache) || lun->fenced || lun->stopped || lun->removed)
            continue;
        struct request *request = request_new(lun, REQUEST_FLUSH, 0, flushed, target);
        if (request)
            request_start(request);
        else
            error_no_memory(&target->failure);
    }
}

static void follow_logout(struct hf_target *target)
{
    const bool late = target_is_due(target, target->deadline);
    if (target->state == TARGET_LEAVING) {
        /* With the data safe, a logout that gets no answer is no failure. */
        if (late || !any_path_is(target, PATH_LEAVING))
            shut(target);
    } else if (late) {
        error_set(&target->failure, HF_ERR_TIMEOUT,
                  "the target did not %s in time, so recent writes may be lost",
                  target->state == TARGET_DRAINING ? "finish the outstanding I/O"
                                                   : "flush its cache");
        shut(target);
    } else if (target->requests > 0 || !list_is_empty(&target->managements)) {
        return;
    } else if (target->state == TARGET_DRAINING) {
        enter(target, TARGET_FLUSHING);
        flush_all(target);
    } else {
        enter(target, TARGET_LEAVING);
        EACH_PATH(path, target)
            path_leave(path);
    }
}

/* Calls that wait. */

static bool rescan_is_over(struct hf_target *target, const struct call *call,
                           struct hf_error *error)
{
    if (!any_path_is(target, PATH_UP))
        return error_set(error, HF_ERR_UNREACHABLE, "no path to the target is up; try again later");
    if (!is_settled(target))
        return target_is_due(target, call->deadline) &&
               error_set(error, HF_ERR_TIMEOUT, "the target did not describe its LUNs in time");
    EACH_PATH(path, target) {
        if (path_is_up(path) && path->scan.state == SCAN_FAILED)
            *error = path->error;
    }
    EACH_LUN(lun, target) {
        lun->removed |= lun_is_absent(lun);
        lun_settle(lun);
    }
    return true;
}

static bool call_is_over(struct hf_target *target, const struct call *call, struct hf_error *error)
{
    if (target->state != TARGET_CLOSED)
        return target->state == TARGET_OPEN &&
               (call->kind == CALL_LOGIN || rescan_is_over(target, call, error));
    if (call->kind != CALL_RESCAN)
        *error = target->failure;
    if (call->kind != CALL_LOGOUT && error->status == HF_OK)
        error_set(error, HF_ERR_CANCELLED, "the target was closed");
    return true;
}

static void finish_calls(struct hf_target *target)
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
        call->done(call->user, error.status == HF_OK ? NULL : &error);
        free(call);
    }
}

static void settle(struct deferred *deferred)
{
    struct hf_target *target = CONTAINER_OF(deferred, struct hf_target, settle);
    if (target->state == TARGET_LOCATING) {
        topology_settle(target);
        if (target->topology.state == TOPOLOGY_KNOWN) {
            enter(target, TARGET_CONNECTING);
            EACH_PATH(path, target)
                path_start(path);
        }
    }
    if (target->state > TARGET_LOCATING && target->state < TARGET_LEAVING) {
        EACH_PATH(path, target)
            path_settle(path);
    }
    if (target->state == TARGET_CONNECTING)
        follow_connecting(target);
    else if (target->state == TARGET_SCANNING)
        follow_scanning(target);
    else if (target->state > TARGET_OPEN && target->state < TARGET_CLOSED)
        follow_logout(target);
    if (target->state < TARGET_OPEN && (target->failure.status != HF_OK || target->abandoned))
        shut(target);
    manage_settle(target);
    finish_calls(target);
    if (target->state == TARGET_CLOSED)
        target->failure.status = HF_OK; /* it has been reported; a repeated logout succeeds */
}

static void timer_expired(struct timer *timer)
{
    struct hf_target *target = CONTAINER_OF(timer, struct hf_target, timer);
    target_touch(target);
    EACH_LUN(lun, target) {
        if (target_is_due(target, lun->wake_at))
            lun_touch(lun);
    }
}

enum hf_status hf_target_new(struct hf_context *context, const struct hf_options *options,
                             struct hf_target **target, struct hf_error *error)
{
    if (!context || !options || !target)
        return error_set(error, HF_ERR_USAGE, "a target needs a context and options");
    const enum hf_status status = options_check(options, false, error);
    if (status != HF_OK)
        return status;
    if (options->session.portal_count * options->bind_count > MAX_PATHS)
        return error_set(error, HF_ERR_USAGE,
                         "each portal with each source makes a path, and the limit is %d paths",
                         MAX_PATHS);
    struct hf_target *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->context = context;
    made->loop = context_loop(context);
    made->options = *options;
    deferred_init(&made->settle, settle);
    timer_init(&made->timer, timer_expired);
    list_init(&made->calls);
    list_init(&made->managements);
    list_init(&made->spare_requests);
    list_init(&made->luns.expectations);
    *target = made;
    return HF_OK;
}

void hf_target_free(struct hf_target *target)
{
    if (!target)
        return;
    if (target->state != TARGET_CLOSED)
        error_set(&target->failure, HF_ERR_CANCELLED, "the target was closed");
    target->being_freed = true;
    shut(target);
    finish_calls(target);
    lun_table_free(&target->luns);
    requests_free_spare(target);
    deferred_cancel(&target->settle);
    timer_cancel(&target->timer);
    free(target->zeroes);
    explicit_bzero(&target->options, sizeof(target->options));
    free(target);
}

static enum hf_status add_call(struct hf_target *target, enum call_kind kind, hf_done_fn *done,
                               void *user)
{
    if (!target || !done || (kind == CALL_RESCAN && target->state < TARGET_OPEN))
        return HF_ERR_USAGE;
    if (target->being_freed || (kind != CALL_LOGOUT && !target_is_open(target)))
        return HF_ERR_CANCELLED;
    struct call *call = malloc(sizeof(*call));
    if (!call)
        return HF_ERR_SYSTEM;
    *call = (struct call){kind, after_timeout(target), done, user, {NULL, NULL}};
    list_append(&target->calls, &call->link);
    target_touch(target);
    return HF_OK;
}

enum hf_status hf_login_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_LOGIN, done, user);
    if (status == HF_OK && target->state == TARGET_NEW)
        enter(target, TARGET_LOCATING);
    return status;
}

enum hf_status hf_rescan_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_RESCAN, done, user);
    if (status == HF_OK) {
        EACH_PATH(path, target)
            scan_request(path);
    }
    return status;
}

enum hf_status hf_logout_async(struct hf_target *target, hf_done_fn *done, void *user)
{
    const enum hf_status status = add_call(target, CALL_LOGOUT, done, user);
    if (status == HF_OK && target->state == TARGET_OPEN)
        enter(target, TARGET_DRAINING);
    else if (status == HF_OK && target->state < TARGET_OPEN)
        target->abandoned = true;
    return status;
}

enum hf_status hf_target_set_segment_length(struct hf_target *target, uint32_t length)
{
    if (!target || length < 512 || length >= 16 * MIB) /* RFC 7143 13.12 */
        return HF_ERR_USAGE;
    target->options.session.offer.max_recv_data_segment_length = length;
    EACH_PATH(path, target) {
        if (path->session)
            session_set_segment_length(path->session, length);
    }
    return HF_OK;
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
