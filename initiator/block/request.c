/* The start and the completion of a request. */
#include "block/request.h"

#include <inttypes.h>
#include <stdio.h>

#include "block/internal.h"
#include "block/outcome.h"
#include "block/overlap.h"
#include "block/plan.h"

struct request *request_new(struct lun *lun, enum request_kind kind, uint32_t scratch_size,
                            hf_done_fn *done, void *user)
{
    struct request *request = pool_take_request(lun->pool);
    if (!request)
        return NULL;
    if (request->scratch_size < scratch_size) {
        free(request->scratch);
        request->scratch = malloc(scratch_size);
        request->scratch_size = scratch_size;
        if (!request->scratch) {
            free(request);
            return NULL;
        }
    }
    request->lun = lun;
    request->kind = kind;
    request->done = done;
    request->user = user;
    request->started_at = pool_now(lun->pool);
    request->waiting_since = request->stumbled_since = request->expires_at = NEVER;
    request->fencings = lun->fencings;
    list_init(&request->link);
    list_init(&request->writer_link);
    list_init(&request->timed_link);
    list_init(&request->stoppable.link);
    memcpy(request->task.lun, lun->address, LUN_SIZE);
    request->task.done = outcome_judge;
    lun->queues.requests++;
    lun->pool->requests++;
    return request;
}

bool request_is_cut_off(const struct request *request)
{
    return request->lun->fenced || request->fencings != request->lun->fencings;
}

void request_await_check(struct request *request)
{
    list_append(&request->lun->guards.waiting, &request->link);
    lun_touch(request->lun);
}

void request_start(struct request *request)
{
    if (request->kind == REQUEST_FLUSH && !request->internal && !request->lun->fenced &&
        guards_need_check(request->lun))
        request_await_check(request);
    else
        request_begin(request);
}

void request_begin(struct request *request)
{
    const char *reason;
    const enum hf_status refusal = queue_refusal(request, &reason);
    if (refusal != HF_OK) {
        request_finish_later(request, refusal, reason);
        return;
    }
    request->outages = request->lun->cache.outages;
    if (request->kind == REQUEST_FLUSH)
        cache_flush_begins(request);
    if (!plan_next(request)) {
        request_finish_later(request, HF_OK, NULL);
        return;
    }
    if (request->script && !overlap_enter(request))
        return;
    if (request->modifies) {
        request->exclusive =
            request->partial || guards_overlap(request->lun, request->offset, request->length);
        cache_write_begins(request);
        overlap_enter(request);
        verification_write_begins(request);
        if (request->blockers > 0)
            return;
    }
    if (request->delay > 0)
        queue_delay(request, request->delay);
    else
        queue_submit(request);
}

static void count_success(const struct request *request)
{
    struct hf_lun_info *info = &request->lun->info;
    const uint64_t now = pool_now(request->lun->pool);
    const uint64_t took = now - MIN(now, request->started_at);
    switch (request->kind) {
    case REQUEST_READ:
        info->reads++;
        info->bytes_read += request->length;
        info->read_time_us += took;
        break;
    case REQUEST_WRITE:
    case REQUEST_ZERO:
        info->writes++;
        info->bytes_written += request->length;
        info->write_time_us += took;
        break;
    case REQUEST_DISCARD:
        info->discards++;
        break;
    case REQUEST_FLUSH:
        info->flushes++;
        break;
    default:
        break;
    }
}

void request_finish(struct request *request, const struct hf_error *error)
{
    struct lun *lun = request->lun;
    struct lun_pool *pool = lun->pool;
    struct hf_error lost;
    if (!error && request->kind == REQUEST_FLUSH && !cache_flush_ends(request)) {
        error_set(&lost, HF_ERR_IO,
                  "LUN %" PRIu64 ": flush failed: the target lost writes from its cache; "
                  "check the data written since the last flush",
                  lun->info.number);
        error = &lost;
    }
    if (!list_is_empty(&request->writer_link)) {
        if (!request->script) {
            cache_write_ends(request, !error);
            verification_write_ends(request, !error);
        }
        overlap_leave(request);
    }
    if (!error && !request->internal)
        count_success(request);
    else if (!request->internal)
        lun->info.errors++;

    stoppable_end(&request->stoppable);
    list_remove(&request->timed_link);
    hf_done_fn *done = request->done;
    void *user = request->user;
    pool_put_request(pool, request);
    lun->queues.requests--;
    if (--pool->requests == 0 && pool->state != POOL_OPEN)
        pool->events->settled(lun->user);
    done(user, error);
}

void request_finish_later(struct request *request, enum hf_status status, const char *reason)
{
    request->is_finishing = true;
    request->failure = status;
    request->reason = reason;
    list_append(&request->lun->queues.finished, &request->link);
    lun_touch(request->lun);
}

void requests_finish(struct lun *lun)
{
    /* Those that the callbacks add wait for the next call. */
    struct list batch;
    list_init(&batch);
    list_move_all(&batch, &lun->queues.finished);
    LIST_EACH(request, &batch, struct request, link) {
        list_remove(&request->link);
        struct hf_error error;
        char what[REQUEST_TEXT_SIZE];
        if (request->failure != HF_OK)
            error_set(&error, request->failure, "%s failed: %s", request_describe(request, what),
                      request->reason);
        request_finish(request, request->failure == HF_OK ? NULL : &error);
    }
}

char *request_describe(const struct request *request, char text[REQUEST_TEXT_SIZE])
{
    static const char *const names[] = {
        [REQUEST_READ] = "read",        [REQUEST_WRITE] = "write",
        [REQUEST_ZERO] = "zeroing",     [REQUEST_DISCARD] = "discard",
        [REQUEST_FLUSH] = "flush",      [REQUEST_EXTENTS] = "extent query",
        [REQUEST_RAW] = "SCSI command", [REQUEST_CHECK] = "read",
    };
    const int used = snprintf(text, REQUEST_TEXT_SIZE, "LUN %" PRIu64 ": %s",
                              request->lun->info.number, names[request->kind]);
    if (request->length > 0)
        snprintf(text + used, (size_t)(REQUEST_TEXT_SIZE - used),
                 " of %" PRIu64 " bytes at %" PRIu64, request->length, request->offset);
    return text;
}
