/* Keeps the set of byte ranges that have arrived. */
#include "session/ranges.h"

#include <string.h>

static const struct range *runs_of(const struct ranges *set)
{
    return set->heap ? set->heap : set->few;
}

static struct range *writable_runs_of(struct ranges *set)
{
    return set->heap ? set->heap : set->few;
}

void ranges_free(struct ranges *set)
{
    free(set->heap);
    *set = (struct ranges){0};
}

/* The index of the first run that ends after `number`. */
static uint32_t first_ending_after(const struct ranges *set, uint32_t number)
{
    const struct range *runs = runs_of(set);
    uint32_t low = 0;
    uint32_t high = set->count;
    while (low < high) {
        const uint32_t middle = (low + high) / 2;
        if (runs[middle].end > number)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static bool make_room(struct ranges *set, uint32_t count)
{
    const uint32_t capacity = set->heap ? set->capacity : INLINE_RANGES;
    if (count <= capacity)
        return true;
    if (count > MAX_RANGES)
        return false;
    const uint32_t larger = MIN(capacity * 8, MAX_RANGES);
    struct range *heap = malloc(larger * sizeof(*heap));
    if (!heap)
        return false;
    memcpy(heap, runs_of(set), set->count * sizeof(*heap));
    free(set->heap);
    set->heap = heap;
    set->capacity = larger;
    return true;
}

/* Puts `count` runs in the place of those from `first` up to `last`. */
static bool replace(struct ranges *set, uint32_t first, uint32_t last, const struct range *with,
                    uint32_t count)
{
    const uint32_t total = set->count - (last - first) + count;
    if (!make_room(set, total))
        return false;
    struct range *runs = writable_runs_of(set);
    if (last < set->count)
        memmove(runs + first + count, runs + last, (set->count - last) * sizeof(*runs));
    for (uint32_t i = 0; i < count; i++)
        runs[first + i] = with[i];
    set->count = total;
    return true;
}

bool ranges_add(struct ranges *set, uint32_t begin, uint32_t end)
{
    if (begin >= end)
        return true;
    const struct range *runs = runs_of(set);
    const uint32_t first = begin ? first_ending_after(set, begin - 1) : 0;
    struct range merged = {begin, end};
    uint32_t last = first;
    for (; last < set->count && runs[last].begin <= end; last++) {
        merged.begin = MIN(merged.begin, runs[last].begin);
        merged.end = MAX(merged.end, runs[last].end);
    }
    return replace(set, first, last, &merged, 1);
}

bool ranges_remove(struct ranges *set, uint32_t begin, uint32_t end)
{
    const struct range *runs = runs_of(set);
    const uint32_t first = first_ending_after(set, begin);
    uint32_t last = first;
    while (last < set->count && runs[last].begin < end)
        last++;
    if (begin >= end || first == last)
        return true;

    struct range kept[2];
    uint32_t count = 0;
    if (runs[first].begin < begin)
        kept[count++] = (struct range){runs[first].begin, begin};
    if (runs[last - 1].end > end)
        kept[count++] = (struct range){end, runs[last - 1].end};
    return replace(set, first, last, kept, count);
}

void ranges_shift(struct ranges *set, uint32_t distance)
{
    if (set->count == 0)
        return;
    ranges_remove(set, 0, distance); /* splits no run, so cannot fail */
    struct range *runs = writable_runs_of(set);
    for (uint32_t i = 0; i < set->count; i++) {
        runs[i].begin -= distance;
        runs[i].end -= distance;
    }
}

uint32_t ranges_next_absent(const struct ranges *set, uint32_t from)
{
    const uint32_t index = first_ending_after(set, from);
    const struct range *runs = runs_of(set);
    return index < set->count && runs[index].begin <= from ? runs[index].end : from;
}

uint32_t ranges_next_present(const struct ranges *set, uint32_t from)
{
    const uint32_t index = first_ending_after(set, from);
    return index < set->count ? MAX(runs_of(set)[index].begin, from) : UINT32_MAX;
}
