/* Issues and times the requests of a benchmark. */
#include "cli/workload.h"

#include <string.h>

#include "os/progress.h"

struct workload_slot {
    struct workload *workload;
    uint8_t *buffer;
    uint64_t started;
};

/* Marsaglia's xorshift. */
static uint64_t next_random(struct workload *workload)
{
    uint64_t state = workload->random_state;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return workload->random_state = state;
}

static void fail(struct workload *workload, enum hf_status status, const char *message)
{
    if (workload->failure.status == HF_OK)
        error_set(&workload->failure, status, "a %s failed: %s",
                  workload->shape.writes ? "write" : "read", message);
    workload->stopping = true;
}

static hf_done_fn completed;

static void submit(struct workload_slot *slot, uint64_t now)
{
    struct workload *workload = slot->workload;
    const size_t size = workload->shape.size;
    const uint64_t position =
        workload->shape.sequential ? workload->next_position++ : next_random(workload);
    const uint64_t offset = position % workload->positions * size;
    slot->started = now;
    const enum hf_status status =
        workload->shape.writes
            ? hf_write_async(workload->lun, slot->buffer, size, offset, 0, completed, slot)
            : hf_read_async(workload->lun, slot->buffer, size, offset, completed, slot);
    if (status == HF_OK)
        workload->in_flight++;
    else
        fail(workload, status, hf_status_name(status));
}

static void completed(void *user, const struct hf_error *error)
{
    struct workload_slot *slot = user;
    struct workload *workload = slot->workload;
    const uint64_t now = clock_now();
    workload->in_flight--;
    if (error)
        fail(workload, error->status, error->message);
    else
        histogram_add(&workload->latency, now - slot->started);
    if (!workload->stopping)
        submit(slot, now);
}

/* Random, so that a target which compresses has real work to do. */
static void fill_buffers(struct workload *workload, size_t length)
{
    for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
        const uint64_t bytes = next_random(workload);
        memcpy(workload->buffers + at, &bytes, MIN(sizeof(bytes), length - at));
    }
}

enum hf_status workload_start(struct workload *workload, struct hf_lun *lun,
                              const struct workload_shape *shape, struct hf_error *error)
{
    workload->shape = *shape;
    workload->lun = lun;
    workload->positions = hf_lun_info(lun)->size / shape->size;
    workload->random_state = clock_now() | 1; /* a second run must not hit the first one's cache */
    workload->slots = calloc(shape->depth, sizeof(*workload->slots));
    workload->buffers = calloc(shape->depth, shape->size);
    if (!workload->slots || !workload->buffers)
        return error_no_memory(error);
    fill_buffers(workload, shape->depth * shape->size);
    for (size_t i = 0; i < shape->depth && !workload->stopping; i++) {
        workload->slots[i] =
            (struct workload_slot){workload, workload->buffers + i * shape->size, 0};
        submit(&workload->slots[i], clock_now());
    }
    return HF_OK;
}

void workload_release(struct workload *workload)
{
    free(workload->slots);
    free(workload->buffers);
}
