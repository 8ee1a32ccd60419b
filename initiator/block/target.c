/* A target's life: from its login to its logout. */
#include "block/target.h"

#include <stdio.h>

#include "block/calls.h"
#include "block/lun.h"
#include "block/manage.h"

/* Wake-ups are rounded up to this, so that many LUNs in trouble share them. */
#define TICK (2 * MILLISECOND)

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

uint64_t target_timeout_at(const struct hf_target *target)
{
    return time_after(target_now(target), target->options.session.login_timeout);
}

void target_enter(struct hf_target *target, enum target_state state)
{
    target->state = state;
    if (state == TARGET_SCANNING)
        target->first_up_at = target_now(target);
    if (state == TARGET_SCANNING || state == TARGET_DRAINING)
        target->deadline = target_timeout_at(target);
    target_touch(target);
}

/* Completes everything but the target's own calls. */
static void shut(struct hf_target *target)
{
    if (target->state == TARGET_CLOSED)
        return;
    target_enter(target, TARGET_CLOSED);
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

bool target_is_settled(struct hf_target *target)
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
            target_enter(target, TARGET_SCANNING);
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
    const bool may_go_on = any_path_is(target, PATH_UP) && target_is_settled(target) &&
                           !awaits_disk(target) &&
                           (!any_path_is(target, PATH_CONNECTING) ||
                            target_is_due(target, target->first_up_at + STRAGGLER_WAIT));
    if (listed && (may_go_on || (late && target->luns.published.count > 0))) {
        target_enter(target, TARGET_OPEN);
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
        target_enter(target, TARGET_FLUSHING);
        flush_all(target);
    } else {
        target_enter(target, TARGET_LEAVING);
        EACH_PATH(path, target)
            path_leave(path);
    }
}

static void settle(struct deferred *deferred)
{
    struct hf_target *target = CONTAINER_OF(deferred, struct hf_target, settle);
    if (target->state == TARGET_LOCATING) {
        topology_settle(target);
        if (target->topology.state == TOPOLOGY_KNOWN) {
            target_enter(target, TARGET_CONNECTING);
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
    calls_finish(target);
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
    calls_finish(target);
    lun_table_free(&target->luns);
    requests_free_spare(target);
    deferred_cancel(&target->settle);
    timer_cancel(&target->timer);
    free(target->zeroes);
    explicit_bzero(&target->options, sizeof(target->options));
    free(target);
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
