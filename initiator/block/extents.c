/* Turning GET LBA STATUS data into extents. */
#include "block/extents.h"

#include "block/internal.h"

static uint32_t flags_of(const struct lba_run *run, const struct capacity *capacity)
{
    const bool empty = run->deallocated || run->anchored;
    return (run->deallocated ? HF_EXTENT_HOLE : 0U) |
           (empty && capacity->holes_are_zero ? HF_EXTENT_ZERO : 0U);
}

void extents_fill(struct request *request, const uint8_t *bytes, size_t length)
{
    const struct capacity *capacity = &request->lun->device.capacity;
    const uint64_t end = request->offset + request->length;
    struct hf_extent *extents = request->extents;
    uint64_t at = request->offset;
    size_t count = 0;
    struct lba_run run;
    for (size_t i = 0; at < end && lba_status_run(bytes, length, i, &run); i++) {
        const uint64_t lba = at / capacity->block_size;
        if (run.lba > lba || run.blocks <= lba - run.lba)
            break; /* a gap, or a run out of order: the rest is not to be trusted */
        const uint32_t flags = flags_of(&run, capacity);
        if (count == 0 || extents[count - 1].flags != flags) {
            if (count == *request->extent_count)
                break;
            extents[count++] = (struct hf_extent){.flags = flags};
        }
        const uint64_t run_end = MIN(end, (run.lba + run.blocks) * capacity->block_size);
        extents[count - 1].length += run_end - at;
        at = run_end;
    }
    if (count == 0)
        extents[count++] = (struct hf_extent){.length = request->length};
    *request->extent_count = count;
    request->position = request->length;
}
