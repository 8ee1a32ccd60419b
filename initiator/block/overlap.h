/*
 * Keeps a read-modify-write apart from every other write to its blocks, in order of arrival.
 * Whole-block writes are not ordered among themselves, and cost nothing while no partial write is
 * outstanding.
 */
#pragma once

#include "block/request.h"

/* False when the request must wait; `overlap_leave` of the last one in its way then starts it. */
bool overlap_enter(struct request *request);
void overlap_leave(struct request *request);

static inline bool overlap_covers(const struct request *request, uint64_t offset)
{
    return request->first_byte <= offset && offset < request->end_byte;
}
