/* Counts values in buckets, and finds percentiles. */
#include "cli/histogram.h"

#include "base/util.h"

static size_t bucket_of(uint64_t value)
{
    const int shift = 63 - __builtin_clzll(value | HISTOGRAM_STEPS) - HISTOGRAM_BITS;
    return (size_t)shift * HISTOGRAM_STEPS + (size_t)(value >> shift);
}

static uint64_t largest_in(size_t bucket)
{
    const size_t shift = MAX(bucket / HISTOGRAM_STEPS, 1) - 1;
    return ((uint64_t)(bucket - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}

void histogram_add(struct histogram *histogram, uint64_t value)
{
    histogram->buckets[bucket_of(value)]++;
    histogram->count++;
    histogram->max = MAX(histogram->max, value);
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned permille)
{
    const uint64_t rank = (histogram->count * permille + 999) / 1000;
    uint64_t seen = 0;
    for (size_t bucket = 0; bucket < ARRAY_SIZE(histogram->buckets); bucket++) {
        seen += histogram->buckets[bucket];
        if (seen >= rank)
            return MIN(largest_in(bucket), histogram->max);
    }
    return histogram->max;
}
