/*
 * Keeps an exclusive request apart from every other write to its blocks, in order of arrival: a
 * read-modify-write, a write to guarded blocks, or their check. Other writes are not ordered among
 * themselves, and cost nothing while no exclusive one is outstanding.
 */
#pragma once

#include "block/request.h"

/* False when the request must wait; `overlap_leave` of the last one in its way then starts it. */
bool overlap_enter(struct request *request);
void overlap_leave(struct request *request);
/* Puts a write that was under way behind the others to its blocks. False when it must wait. */
bool overlap_make_exclusive(struct request *request);
bool overlap_has_writer(const struct lun *lun, uint64_t offset, uint64_t length);

static inline bool overlap_covers(const struct request *request, uint64_t offset)
{
    return request->first_byte <= offset && offset < request->end_byte;
}
