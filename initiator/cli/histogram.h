/* Percentiles of any number of values in fixed space, to within 1/32 of the value. */
#pragma once

#include <stdint.h>

enum {
    HISTOGRAM_BITS = 5,
    HISTOGRAM_STEPS = 1 << HISTOGRAM_BITS, /* buckets to each doubling */
};

/* Starts as {0}. */
struct histogram {
    uint64_t count, max;
    uint64_t buckets[(64 - HISTOGRAM_BITS + 1) * HISTOGRAM_STEPS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
/* A value that at least `permille` in 1000 do not exceed; 0 when there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned permille);
