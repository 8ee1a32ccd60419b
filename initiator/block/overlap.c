/* Ordering the writes that share a block with a partial one. */
#include "block/overlap.h"

#include "block/internal.h"

static void set_range(struct request *request)
{
    if (request->kind == REQUEST_RAW) {
        request->end_byte = UINT64_MAX; /* it could write anywhere */
        return;
    }
    const uint64_t mask = request->lun->info.block_size - 1;
    request->first_byte = request->offset & ~mask;
    request->end_byte = (request->offset + request->length + mask) & ~mask;
}

static bool overlaps(const struct request *a, const struct request *b)
{
    return a->first_byte < b->end_byte && b->first_byte < a->end_byte;
}

/* A partial write has to mind all others; any other only the partial ones. */
static void each_rival(struct request *request,
                       void (*visit)(struct request *request, struct request *rival))
{
    struct queues *queues = &request->lun->queues;
    if (request->partial) {
        LIST_EACH(rival, &queues->writers, struct request, writer_link) {
            if (overlaps(request, rival))
                visit(request, rival);
        }
    } else {
        LIST_EACH(rival, &queues->partial_writers, struct request, partial_link) {
            if (overlaps(request, rival))
                visit(request, rival);
        }
    }
}

static void wait_for(struct request *request, struct request *rival)
{
    (void)rival;
    request->blockers++;
}

bool overlap_enter(struct request *request)
{
    struct queues *queues = &request->lun->queues;
    set_range(request);
    request->sequence = queues->next_sequence++;
    each_rival(request, wait_for);
    list_append(&queues->writers, &request->writer_link);
    list_init(&request->partial_link);
    if (request->partial)
        list_append(&queues->partial_writers, &request->partial_link);
    return request->blockers == 0;
}

static void release(struct request *request, struct request *rival)
{
    if (rival->sequence > request->sequence && --rival->blockers == 0)
        queue_submit(rival);
}

void overlap_leave(struct request *request)
{
    list_remove(&request->writer_link);
    list_remove(&request->partial_link);
    each_rival(request, release);
}
