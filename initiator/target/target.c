/* A target's life: from its login to its logout. */
#include "target/target.h"

#include "target/calls.h"
#include "target/lun.h"
#include "target/manage.h"

void target_enter(struct hf_target *target, enum target_state state)
{
    target->state = state;
    target->pool.state = state < TARGET_OPEN     ? POOL_STARTING
                         : state == TARGET_OPEN  ? POOL_OPEN
                         : state < TARGET_CLOSED ? POOL_DRAINING
                                                 : POOL_CLOSED;
    if (state == TARGET_CONNECTING)
        paths_start(&target->paths);
    if (state == TARGET_OPEN)
        paths_serve(&target->paths);
    if (state == TARGET_SCANNING)
        target->first_up_at = target_now(target);
    if (state == TARGET_SCANNING || state == TARGET_DRAINING)
        target->deadline = target_timeout_at(target);
    waker_wake(&target->waker);
}

/* Completes everything but the target's own calls. */
static void shut(struct hf_target *target)
{
    if (target->state == TARGET_CLOSED)
        return;
    target_enter(target, TARGET_CLOSED);
    paths_close(&target->paths);
    EACH_LUN(lun, target) {
        lun_close(lun->block);
        reservation_close(&lun->reservation);
    }
    manage_settle(target);
}

/* The login. */

bool target_is_settled(struct hf_target *target)
{
    EACH_PATH(path, &target->paths) {
        if (scan_is_pending(&target->scans[path->index]))
            return false;
    }
    EACH_LUN(lun, target) {
        if (!lun_is_settled(lun->block))
            return false;
    }
    return true;
}

static bool awaits_disk(struct hf_target *target)
{
    EACH_LUN(lun, target) {
        if (lun_awaits_size(lun->block))
            return true;
    }
    return false;
}

static void follow_connecting(struct hf_target *target)
{
    const struct path_set *paths = &target->paths;
    if (paths->state == PATHS_LOCATING)
        target->failure = paths->failure;
    else if (any_path_has_been_up(paths))
        target_enter(target, TARGET_SCANNING);
    else if (!any_path_is(paths, PATH_CONNECTING))
        target->failure = *paths_best_error(paths);
}

static void warn_of_stragglers(struct hf_target *target)
{
    EACH_PATH(path, &target->paths) {
        if (path->state == PATH_CONNECTING && path->session_number == 1)
            paths_emit(&target->paths, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                       "going on without %s, which has not answered yet", path->portal_text);
    }
}

static void follow_scanning(struct hf_target *target)
{
    bool listed = false;
    bool hopeless = true;
    EACH_PATH(path, &target->paths) {
        const struct scan *scan = &target->scans[path->index];
        listed |= scan->has_succeeded;
        hopeless &= scan->state == SCAN_FAILED && path->error.status == HF_ERR_PROTOCOL;
    }
    const bool late = waker_is_due(&target->waker, target->deadline);
    const bool may_go_on = any_path_is(&target->paths, PATH_UP) && target_is_settled(target) &&
                           !awaits_disk(target) &&
                           (!any_path_is(&target->paths, PATH_CONNECTING) ||
                            waker_is_due(&target->waker, target->first_up_at + STRAGGLER_WAIT));
    if (listed && (may_go_on || (late && target->luns.published.count > 0))) {
        target_enter(target, TARGET_OPEN);
        warn_of_stragglers(target);
        EACH_LUN(lun, target)
            lun_settle(lun->block);
    } else if (!listed && (late || hopeless) && paths_best_error(&target->paths)->status != HF_OK) {
        target->failure = *paths_best_error(&target->paths);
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
        lun_touch(lun->block);
        if (lun_needs_flush(lun->block) &&
            lun_submit_flush(lun->block, false, flushed, target) != HF_OK)
            error_no_memory(&target->failure);
    }
}

static void follow_logout(struct hf_target *target)
{
    const bool late = waker_is_due(&target->waker, target->deadline);
    if (target->state == TARGET_LEAVING) {
        /* With the data safe, a logout that gets no answer is no failure. */
        if (late || !any_path_is(&target->paths, PATH_LEAVING))
            shut(target);
    } else if (late) {
        error_set(&target->failure, HF_ERR_TIMEOUT,
                  "the target did not %s in time, so recent writes may be lost",
                  target->state == TARGET_DRAINING ? "finish the outstanding I/O"
                                                   : "flush its cache");
        shut(target);
    } else if (target->pool.requests > 0 || !list_is_empty(&target->managements)) {
        return;
    } else if (target->state == TARGET_DRAINING) {
        target_enter(target, TARGET_FLUSHING);
        flush_all(target);
    } else {
        target_enter(target, TARGET_LEAVING);
        paths_leave(&target->paths);
    }
}

static void settle(struct waker *waker)
{
    struct hf_target *target = CONTAINER_OF(waker, struct hf_target, waker);
    EACH_PATH(path, &target->paths)
        scan_settle(&target->scans[path->index]);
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

/* What the paths tell. */

static void path_changed(void *user, struct path *path)
{
    struct hf_target *target = user;
    if (path_is_up(path))
        scan_new_session(&target->scans[path->index]);
    EACH_LUN(lun, target)
        lun_path_changed(lun->block, path);
}

static void path_sense(void *user, struct path *path, const uint8_t address[LUN_SIZE],
                       const struct sense *sense)
{
    struct hf_target *target = user;
    struct hf_lun *lun = lun_table_find(&target->luns, address);
    if (lun)
        lun_notice_sense(lun->block, path, sense);
    else
        scan_request(&target->scans[path->index]);
}

static void paths_settled(void *user)
{
    struct hf_target *target = user;
    waker_wake(&target->waker);
}

static void emit(void *user, enum hf_event_type type, enum hf_level level, const char *text)
{
    struct hf_target *target = user;
    const struct hf_event event = {.type = type, .level = level, .target = target};
    context_emit(target->context, event, "%s", text);
}

static const struct path_events path_events = {
    .changed = path_changed,
    .sense = path_sense,
    .settled = paths_settled,
    .emit = emit,
};

enum hf_status hf_target_new(struct hf_context *context, const struct hf_options *options,
                             struct hf_target **target, struct hf_error *error)
{
    if (!context || !options || !target)
        return error_set(error, HF_ERR_USAGE, "a target needs a context and options");
    const enum hf_status status = options_check(options, false, error);
    if (status != HF_OK)
        return status;
    if ((options->session.portal_count + options->portal_url_count) * MAX(options->bind_count, 1) *
            options->sessions >
        MAX_PATHS)
        return error_set(error, HF_ERR_USAGE,
                         "each session to each portal from each source is a path, and the limit "
                         "is %d paths",
                         MAX_PATHS);
    struct hf_target *made = calloc(1, sizeof(*made));
    if (!made)
        return error_no_memory(error);
    made->context = context;
    made->options = *options;
    waker_init(&made->waker, context_loop(context), settle);
    paths_init(&made->paths, context, &made->options, &path_events, made);
    pool_init(&made->pool, &made->paths, &target_lun_events);
    for (size_t i = 0; i < MAX_PATHS; i++)
        scan_init(&made->scans[i], made, &made->paths.paths[i]);
    list_init(&made->calls);
    list_init(&made->notes.disks);
    list_init(&made->managements);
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
    target_notes_free(&target->notes);
    pool_release(&target->pool);
    waker_cancel(&target->waker);
    explicit_bzero(&target->options, sizeof(target->options));
    free(target);
}

enum hf_status hf_target_set_segment_length(struct hf_target *target, uint32_t length)
{
    if (!target || length < 512 || length >= 16 * MIB) /* RFC 7143 13.12 */
        return HF_ERR_USAGE;
    target->options.session.offer.max_recv_data_segment_length = length;
    paths_set_segment_length(&target->paths, length);
    return HF_OK;
}
