/* Ordering the writes that share a block with an exclusive one. */
#include "block/overlap.h"

#include "block/internal.h"

static void set_range(struct request *request)
{
    if (request->kind == REQUEST_RAW && request->length == 0) {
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

/* An exclusive write has to mind all others; any other only the exclusive ones. */
static void each_rival(struct request *request,
                       void (*visit)(struct request *request, struct request *rival))
{
    struct queues *queues = &request->lun->queues;
    if (request->exclusive) {
        LIST_EACH(rival, &queues->writers, struct request, writer_link) {
            if (overlaps(request, rival))
                visit(request, rival);
        }
    } else {
        LIST_EACH(rival, &queues->exclusive_writers, struct request, exclusive_link) {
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
    list_init(&request->exclusive_link);
    if (request->exclusive)
        list_append(&queues->exclusive_writers, &request->exclusive_link);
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
    list_remove(&request->exclusive_link);
    each_rival(request, release);
}

bool overlap_make_exclusive(struct request *request)
{
    if (request->exclusive)
        return true;
    overlap_leave(request);
    request->exclusive = true;
    overlap_enter(request);
    return request->blockers == 0;
}

bool overlap_has_writer(const struct lun *lun, uint64_t offset, uint64_t length)
{
    LIST_EACH(writer, &lun->queues.writers, struct request, writer_link) {
        if (writer->first_byte < offset + length && offset < writer->end_byte)
            return true;
    }
    return false;
}
