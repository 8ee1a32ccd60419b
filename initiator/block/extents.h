/* Which parts of a range are allocated. */
#pragma once

#include "block/request.h"

/* Fills the request's extents from GET LBA STATUS data; as all data when that says nothing. */
void extents_fill(struct request *request, const uint8_t *bytes, size_t length);
